"""Counts, means and exact quantiles by group, from a stream that can be read again, in flat memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Floats
from sweep.results.queries.bins import Classes

Stream = Callable[[], Iterator[tuple[Classes, Floats]]]  # each value's group, and the values
Whole = NDArray[np.int64]
Keys = NDArray[np.uint64]

MOST_HELD = 1 << 22  # values; with more, quantiles take further passes
_MOST_CELLS = 1 << 21
_TOP_BIT = np.uint64(1 << 63)


@dataclass(frozen=True)
class Statistics:
    """Of the values that are not NaN. Quantiles interpolate linearly, and are shaped (probability, group)."""

    count: Whole
    mean: Floats
    quantiles: Floats


def statistics(stream: Stream, groups: int, probabilities: Sequence[float] = ()) -> Statistics:
    count, total = np.zeros(groups, np.int64), np.zeros(groups)
    held: list[tuple[Classes, Floats]] = []
    with np.errstate(invalid="ignore", over="ignore"):
        for classes, values in _defined(stream):
            count += np.bincount(classes, minlength=groups)
            total += np.bincount(classes, values, groups)
            held = [*held, (classes, values)] if len(probabilities) and count.sum() <= MOST_HELD else []
        mean = total / count
    if not len(probabilities) or not count.any():
        return Statistics(count, mean, np.full((len(probabilities), groups), np.nan))
    place = np.multiply.outer(probabilities, np.maximum(count - 1, 0))
    ranks = np.concatenate([np.floor(place), np.ceil(place)]).astype(np.int64)
    below, above = np.split(_by_sorting(held, count, ranks) if held else _by_narrowing(stream, count, ranks), 2)
    with np.errstate(invalid="ignore"):
        between = np.where(np.isinf(below), below, below + (above - below) * (place % 1))
    return Statistics(count, mean, np.where(count > 0, np.where(below == above, below, between), np.nan))


def _defined(stream: Stream) -> Iterator[tuple[Classes, Floats]]:
    for classes, values in stream():
        undefined = np.isnan(values)
        yield (classes[~undefined], values[~undefined]) if undefined.any() else (classes, values)


def _by_sorting(held: list[tuple[Classes, Floats]], count: Whole, ranks: Whole) -> Floats:
    classes, values = (np.concatenate(parts) for parts in zip(*held, strict=True))
    values = values[np.argsort(classes.astype(np.min_scalar_type(len(count))), kind="stable")]
    starts = np.cumsum(count) - count
    for start, length in zip(starts, count, strict=True):
        values[start : start + length].sort()
    return values[np.minimum(starts + ranks, len(values) - 1)]


def _by_narrowing(stream: Stream, count: Whole, ranks: Whole) -> Floats:
    """Each pass divides the interval known to hold a wanted value into cells, and keeps the cell that holds it."""
    cells = int(np.clip(_MOST_CELLS // ranks.size, 16, 1 << 16))
    low, high = np.zeros(ranks.shape, np.uint64), np.full(ranks.shape, np.iinfo(np.uint64).max)
    high[:, count == 0] = 0
    while (low < high).any():
        # Wanted values often share their intervals: all do at first, and neighbours nearly to the end.
        distinct, which = np.unique(np.hstack([low, high]), axis=0, return_inverse=True)
        tallies = [_Tally(ends[: len(count)], ends[len(count) :], cells) for ends in distinct]
        for classes, values in _defined(stream):
            keys = _ordered_bits(values)
            for tally in tallies:
                tally.add(classes, keys)
        for row, index in enumerate(which.ravel()):
            low[row], high[row], ranks[row] = tallies[index].narrowed(ranks[row])
    return np.where(low & _TOP_BIT, low ^ _TOP_BIT, ~low).view(np.float64)


def _ordered_bits(values: Floats) -> Keys:
    """Whole numbers in the order of the values, so that cells are as fine near 0 as near 1e300."""
    bits = np.ascontiguousarray(values).view(np.int64)
    return (bits ^ (bits >> 63 | np.iinfo(np.int64).min)).view(np.uint64)


class _Tally:
    """The number, least and greatest of the keys in each cell of each group's interval."""

    def __init__(self, low: Keys, high: Keys, cells: int) -> None:
        self.low, self.span, self.cells = low, high - low, cells
        self.width = self.span // np.uint64(cells) + np.uint64(1)
        self.count = np.zeros(len(low) * cells, np.int64)
        self.least = np.full(len(low) * cells, np.iinfo(np.uint64).max)
        self.greatest = np.zeros(len(low) * cells, np.uint64)

    def add(self, classes: Classes, keys: Keys) -> None:
        offsets = keys - self.low[classes]  # keys below the interval wrap round to beyond it
        inside = np.flatnonzero(offsets <= self.span[classes])
        classes, keys = classes[inside], keys[inside]
        cell = classes * self.cells + (offsets[inside] // self.width[classes]).astype(np.intp)
        np.add.at(self.count, cell, 1)
        np.minimum.at(self.least, cell, keys)
        np.maximum.at(self.greatest, cell, keys)

    def narrowed(self, rank: Whole) -> tuple[Keys, Keys, Whole]:
        """The ends of the cell that holds each group's `rank`, and the rank within that cell."""
        count = self.count.reshape(-1, self.cells)
        running, groups = count.cumsum(axis=1), np.arange(len(count))
        cell = (running > rank[:, None]).argmax(axis=1)
        flat = groups * self.cells + cell
        greatest = self.greatest[flat]
        return np.minimum(self.least[flat], greatest), greatest, rank - (running - count)[groups, cell]
