"""What every design offers."""

from typing import Protocol

import numpy as np

from sweep.analyses.base import Space
from sweep.arrays import Floats


class Design(Protocol):
    space: Space

    def block(self, start: int, stop: int) -> Floats:
        """The values of samples `start` to `stop`, shaped (parameter, sample)."""
        ...


def some_rows(design: Design) -> tuple[tuple[float, ...], ...]:
    """A few hundred, from the first to the last."""
    rows = np.unique(np.linspace(0, design.space.samples - 1, 200).astype(int)).tolist()
    return tuple(tuple(design.block(row, row + 1)[:, 0].tolist()) for row in rows)


def covering(start: int, stop: int, size: int) -> tuple[int, int, slice]:
    """For rows that come `size` at a time: the range of such sets that covers them, and their place in it."""
    first = start // size
    return first, -(-stop // size), slice(start - first * size, stop - first * size)
