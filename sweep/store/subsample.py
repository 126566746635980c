"""Random subsamples that do not depend on the chunks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Floats
from sweep.numerics.random import splitmix


def random_keys(samples: NDArray[Any], seed: int = 0) -> Floats:
    """A uniform number in [0, 1) from each sample's number alone, so that a subsample does not depend on the chunks."""
    key = np.random.SeedSequence(seed).generate_state(1, np.uint64).astype(np.uint64)
    return (splitmix(key, samples) >> np.uint64(11)) / 2.0**53


def lowest(most: int, *tables: Floats) -> Floats:
    """Of tables with random keys in their first row, the `most` columns with the lowest, in their order."""
    joined = np.hstack(tables)
    if joined.shape[1] > most:
        joined = joined[:, np.argpartition(joined[0], most)[:most]]
    return joined[:, np.argsort(joined[0])]
