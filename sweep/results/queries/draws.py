"""Random choices of samples that depend on their numbers alone, and so not on the chunks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Floats


def lots(samples: NDArray[Any], seed: int = 0) -> Floats:
    """A number from 0 up to 1 for each sample, by the SplitMix64 hash of Steele, Lea and Flood."""
    key = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    bits = samples.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + key
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return ((bits ^ bits >> np.uint64(31)) >> np.uint64(11)) / 2.0**53
