"""Exact quantiles by group, in flat memory, for queries and figures. A long stream is read several times.

`sweep.info` cannot read anything twice, or at all, and has `numerics.sketch` instead.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Floats, Integers
from sweep.results.queries.selection import Selection
from sweep.results.statistics.bins import Classes

Stream = Callable[[Selection], Iterator[tuple[Classes, Floats]]]  # of a part: each value's group, and the values
Keys = NDArray[np.uint64]

MOST_HELD = 1 << 22  # values, 64 MB with their groups; with more, exact quantiles take further passes
_MOST_CELLS = 1 << 21  # of all the histograms of one pass: 48 MB
_TOP_BIT = np.uint64(1 << 63)


@dataclass(frozen=True)
class Statistics:
    """Of the values that are not NaN. Quantiles interpolate linearly, and are shaped (probability, group)."""

    count: Integers
    mean: Floats
    quantiles: Floats


class _Totals(NamedTuple):
    sizes: Integers
    sums: Floats
    held: list[tuple[Classes, Floats]] | None  # every value, if they are few

    def merged(self, other: "_Totals", most_held: float) -> "_Totals":
        sizes, held = self.sizes + other.sizes, None
        if self.held is not None and other.held is not None and sizes.sum() <= most_held:
            held = self.held + other.held
        with np.errstate(invalid="ignore", over="ignore"):
            return _Totals(sizes, self.sums + other.sums, held)


def statistics(selection: Selection, stream: Stream, groups: int, probabilities: Sequence[float] = ()) -> Statistics:
    """The count, mean and exact quantiles of each group; the quantiles are type 7 of Hyndman and Fan (1996)."""
    most = MOST_HELD if len(probabilities) else 0
    most_of_part = min(most, 4 * most / len(selection.parts))  # so that the workers send little in vain

    def of_part(part: Selection) -> _Totals:
        totals = _Totals(np.zeros(groups, np.int64), np.zeros(groups), [])
        for classes, values in _defined(stream(part)):
            sizes, sums = np.bincount(classes, minlength=groups), np.bincount(classes, values, groups).astype(float)
            totals = totals.merged(_Totals(sizes, sums, [(classes, values)]), most_of_part)
        return totals

    count, total, held = selection.map_reduce(of_part, lambda a, b: a.merged(b, most))
    with np.errstate(invalid="ignore"):
        mean = total / count
    if not len(probabilities) or not count.any():
        return Statistics(count, mean, np.full((len(probabilities), groups), np.nan))
    rank = np.multiply.outer(probabilities, np.maximum(count - 1, 0))
    ranks = np.concatenate([np.floor(rank), np.ceil(rank)]).astype(np.int64)
    found = _by_sorting(held, count, ranks) if held else _by_selection(selection, stream, count, ranks)
    below, above = np.split(found, 2)
    with np.errstate(invalid="ignore"):
        between = np.where(np.isinf(below), below, below + (above - below) * (rank % 1))
    return Statistics(count, mean, np.where(count > 0, np.where(below == above, below, between), np.nan))


def _defined(pairs: Iterator[tuple[Classes, Floats]]) -> Iterator[tuple[Classes, Floats]]:
    for classes, values in pairs:
        undefined = np.isnan(values)
        yield (classes[~undefined], values[~undefined]) if undefined.any() else (classes, values)


def _by_sorting(held: list[tuple[Classes, Floats]], count: Integers, ranks: Integers) -> Floats:
    classes, values = (np.concatenate(parts) for parts in zip(*held, strict=True))
    values = values[np.argsort(classes.astype(np.min_scalar_type(len(count))), kind="stable")]
    starts = np.cumsum(count) - count
    for start, length, wanted in zip(starts, count, ranks.T, strict=True):
        if length:  # only the wanted ranks need be in place, which takes a third of the time
            values[start : start + length].partition(wanted)
    return values[np.minimum(starts + ranks, len(values) - 1)]


def _by_selection(selection: Selection, stream: Stream, count: Integers, ranks: Integers) -> Floats:
    """Order statistics by multi-pass selection (after Munro and Paterson 1980), on the bits of the values.

    Each pass divides the interval known to hold a wanted value into cells, and keeps the cell that holds it.
    """
    cells = int(np.clip(_MOST_CELLS // ranks.size, 16, 1 << 16))
    low, high = np.zeros(ranks.shape, np.uint64), np.full(ranks.shape, np.iinfo(np.uint64).max)
    high[:, count == 0] = 0
    while (low < high).any():
        # Wanted values often share their intervals: all do at first, and neighbours nearly to the end.
        distinct, which = np.unique(np.hstack([low, high]), axis=0, return_inverse=True)
        histograms = selection.map_reduce(
            partial(_histograms, stream, distinct, cells), lambda a, b: list(map(_Histogram.merged, a, b))
        )
        for row, index in enumerate(which.ravel()):
            low[row], high[row], ranks[row] = histograms[index].narrowed(ranks[row])
    return np.where(low & _TOP_BIT, low ^ _TOP_BIT, ~low).view(np.float64)


def _histograms(stream: Stream, intervals: Keys, cells: int, part: Selection) -> list["_Histogram"]:
    histograms = [_Histogram(low, high, cells) for low, high in intervals.reshape(len(intervals), 2, -1)]
    for classes, values in _defined(stream(part)):
        keys = _ordered_bits(values)
        for histogram in histograms:
            histogram.add(classes, keys)
    return histograms


def _ordered_bits(values: Floats) -> Keys:
    """Whole numbers in the order of the values, so that cells are as fine near 0 as near 1e300."""
    bits = np.ascontiguousarray(values).view(np.int64)
    return (bits ^ (bits >> 63 | np.iinfo(np.int64).min)).view(np.uint64)


class _Histogram:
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

    def merged(self, other: "_Histogram") -> "_Histogram":
        self.count += other.count
        np.minimum(self.least, other.least, out=self.least)
        np.maximum(self.greatest, other.greatest, out=self.greatest)
        return self

    def narrowed(self, rank: Integers) -> tuple[Keys, Keys, Integers]:
        """The ends of the cell that holds each group's `rank`, and the rank within that cell."""
        count = self.count.reshape(-1, self.cells)
        running, groups = count.cumsum(axis=1), np.arange(len(count))
        cell = (running > rank[:, None]).argmax(axis=1)
        flat = groups * self.cells + cell
        greatest = self.greatest[flat]
        return np.minimum(self.least[flat], greatest), greatest, rank - (running - count)[groups, cell]
