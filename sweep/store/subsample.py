"""Random subsamples that do not depend on the chunks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Floats


def random_keys(samples: NDArray[Any], seed: int = 0) -> Floats:
    """A uniform number in [0, 1) from each sample's number alone, so that a subsample does not depend on the chunks.

    The hash and its constants are SplitMix64 (Steele, Lea and Flood 2014).
    """
    key = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    bits = samples.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + key
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return ((bits ^ bits >> np.uint64(31)) >> np.uint64(11)) / 2.0**53


def lowest(most: int, *tables: Floats) -> Floats:
    """Of tables with random keys in their first row, the `most` columns with the lowest, in their order."""
    joined = np.hstack(tables)
    if joined.shape[1] > most:
        joined = joined[:, np.argpartition(joined[0], most)[:most]]
    return joined[:, np.argsort(joined[0])]
