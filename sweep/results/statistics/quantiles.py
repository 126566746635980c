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
from sweep.numerics.jit import inlined, kernel
from sweep.results.queries.selection import Selection
from sweep.results.statistics.bins import Classes

Stream = Callable[[Selection], Iterator[tuple[Classes, Floats]]]  # of a part: each value's group, and the values
Keys = NDArray[np.uint64]

MOST_HELD = 1 << 21  # values, 32 MB with their groups; with more, exact quantiles take further passes
_MOST_CELLS = 1 << 18  # of all the histograms of one pass: 6 MB
_TOP_BIT, _ALL_BITS = np.uint64(1 << 63), np.uint64(2**64 - 1)


@dataclass(frozen=True)
class Statistics:
    """Of the values that are not NaN. Quantiles interpolate linearly, and are shaped (probability, group)."""

    count: Integers
    mean: Floats
    quantiles: Floats


class Totals(NamedTuple):
    """What a first pass learns of each group."""

    sizes: Integers
    sums: Floats
    held: list[tuple[Classes, Floats]] | None  # every value, if they are few

    @staticmethod
    def of(classes: Classes, values: Floats, groups: int, *, hold: bool) -> "Totals":
        totals = Totals(np.zeros(groups, np.int64), np.zeros(groups), [(classes, values)] if hold else None)
        _add_up(classes, values, totals.sizes, totals.sums)
        return totals

    def merged(self, other: "Totals", most_held: float = np.inf) -> "Totals":
        held = None if self.held is None or other.held is None else self.held + other.held
        if held and sum(len(values) for _, values in held) > most_held:
            held = None
        with np.errstate(invalid="ignore", over="ignore"):
            return Totals(self.sizes + other.sizes, self.sums + other.sums, held)

    @property
    def means(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return self.sums / self.sizes

    def quantiles(self, probabilities: Sequence[float], selection: Selection, stream: Stream) -> Floats:
        """Type 7 of Hyndman and Fan (1996). Unless the values are held, `stream` must give them again."""
        count = self.sizes
        if not len(probabilities) or not count.any():
            return np.full((len(probabilities), len(count)), np.nan)
        rank = np.multiply.outer(probabilities, np.maximum(count - 1, 0))
        ranks = np.concatenate([np.floor(rank), np.ceil(rank)]).astype(np.int64)
        found = _by_sorting(self.held, count, ranks) if self.held else _by_selection(selection, stream, count, ranks)
        below, above = np.split(found, 2)
        with np.errstate(invalid="ignore"):
            between = np.where(np.isinf(below), below, below + (above - below) * (rank % 1))
        return np.where(count > 0, np.where(below == above, below, between), np.nan)


def statistics(selection: Selection, stream: Stream, groups: int, probabilities: Sequence[float] = ()) -> Statistics:
    """The count, mean and exact quantiles of each group."""
    most = MOST_HELD if len(probabilities) else 0
    most_of_part = min(most, 4 * most / len(selection.parts))  # so that the workers send little in vain

    def of_part(part: Selection) -> Totals:
        totals = Totals(np.zeros(groups, np.int64), np.zeros(groups), [])
        for classes, values in stream(part):
            totals = totals.merged(Totals.of(classes, values, groups, hold=True), most_of_part)
        return totals

    totals = selection.map_reduce(of_part, lambda a, b: a.merged(b, most))
    return Statistics(totals.sizes, totals.means, totals.quantiles(probabilities, selection, stream))


@kernel
def _add_up(classes: Classes, values: Floats, sizes: Integers, sums: Floats) -> None:
    for row in range(len(values)):
        if not np.isnan(values[row]):
            sizes[classes[row]] += 1
            sums[classes[row]] += values[row]


def _by_sorting(held: list[tuple[Classes, Floats]], count: Integers, ranks: Integers) -> Floats:
    """A bucket sort that fills only the buckets which hold a wanted rank, which is faster than to partition all."""
    buckets = _buckets_for(held, count)
    sizes = np.zeros(len(count) * buckets.each, np.int64)
    for classes, values in held:
        _measure(classes, values, buckets, sizes)
    ends = np.cumsum(sizes)
    overall = np.minimum(np.cumsum(count) - count + ranks, ends[-1] - 1)  # an empty group borrows a value
    wanted = np.searchsorted(ends, overall, side="right")
    kept = np.zeros_like(sizes)
    kept[wanted] = sizes[wanted]
    starts, dealt = np.cumsum(kept) - kept, np.empty(kept.sum())
    places = np.where(kept > 0, starts, -1)
    for classes, values in held:
        _deal(classes, values, buckets, places, dealt)
    positions = starts[wanted] + overall - (ends - sizes)[wanted]
    firsts = np.append(starts[:: buckets.each], len(dealt))
    for group in np.flatnonzero(count):
        dealt[firsts[group] : firsts[group + 1]].partition(positions[:, group] - firsts[group])
    return dealt[positions]


class _Buckets(NamedTuple):
    """Of equal width, but the outer two go on for ever. Where they lie changes the speed and not the answer."""

    low: float
    slope: float
    each: int  # for a group


def _buckets_for(held: list[tuple[Classes, Floats]], count: Integers) -> _Buckets:
    each = int(np.clip(count.mean() / 16, 1, 1024))
    few = np.concatenate([values[::997] for _, values in held])
    finite = np.sort(few[np.isfinite(few)]).tolist() or [0.0]
    low, high = finite[len(finite) // 50], finite[-1 - len(finite) // 50]
    return _Buckets(low, each / (high - low) if high > low else 0.0, each)


@inlined
def _bucket(group: int, value: float, buckets: _Buckets) -> int:
    place = (value - buckets.low) * buckets.slope
    return group * buckets.each + (int(min(place, buckets.each - 1)) if place > 0 else 0)


@kernel
def _measure(classes: Classes, values: Floats, buckets: _Buckets, sizes: Integers) -> None:
    for row in range(len(values)):
        if not np.isnan(values[row]):
            sizes[_bucket(int(classes[row]), values[row], buckets)] += 1


@kernel
def _deal(classes: Classes, values: Floats, buckets: _Buckets, places: Integers, dealt: Floats) -> None:
    """Put each value in the next free place of its bucket, if that has any."""
    for row in range(len(values)):
        bucket = _bucket(int(classes[row]), values[row], buckets)
        if places[bucket] >= 0 and not np.isnan(values[row]):
            dealt[places[bucket]] = values[row]
            places[bucket] += 1


def _by_selection(selection: Selection, stream: Stream, count: Integers, ranks: Integers) -> Floats:
    """Order statistics by multi-pass selection (after Munro and Paterson 1980), on the bits of the values.

    Each pass divides the interval known to hold a wanted value into cells, and keeps the cell that holds it.
    """
    low, high = np.zeros(ranks.shape, np.uint64), np.full(ranks.shape, _ALL_BITS)
    high[:, count == 0] = 0
    while (low < high).any():
        # Wanted values often share their intervals: all do at first, and neighbours nearly to the end.
        distinct, which = np.unique(np.hstack([low, high]), axis=0, return_inverse=True)
        histograms = selection.map_reduce(
            partial(_histograms, stream, distinct), lambda a, b: list(map(_Histogram.merged, a, b))
        )
        for row, index in enumerate(which.ravel()):
            low[row], high[row], ranks[row] = histograms[index].narrowed(ranks[row])
    return np.where(low & _TOP_BIT, low ^ _TOP_BIT, ~low).view(np.float64)


def _histograms(stream: Stream, intervals: Keys, part: Selection) -> list["_Histogram"]:
    cells = int(np.clip(2 * _MOST_CELLS // intervals.size, 16, 1 << 16))
    histograms = [_Histogram.empty(low, high, cells) for low, high in intervals.reshape(len(intervals), 2, -1)]
    for classes, values in stream(part):
        for histogram in histograms:
            _enter(classes, values, histogram)
    return histograms


class _Histogram(NamedTuple):
    """The number, least and greatest of the keys in each cell of each group's interval."""

    low: Keys
    span: Keys
    width: Keys  # of a cell
    sizes: Integers  # this and the rest are shaped (group, cell)
    least: Keys
    greatest: Keys

    @staticmethod
    def empty(low: Keys, high: Keys, cells: int) -> "_Histogram":
        shape, width = (len(low), cells), (high - low) // np.uint64(cells) + np.uint64(1)
        filled = np.zeros(shape, np.int64), np.full(shape, _ALL_BITS), np.zeros(shape, np.uint64)
        return _Histogram(low, high - low, width, *filled)

    def merged(self, other: "_Histogram") -> "_Histogram":
        np.add(self.sizes, other.sizes, out=self.sizes)
        np.minimum(self.least, other.least, out=self.least)
        np.maximum(self.greatest, other.greatest, out=self.greatest)
        return self

    def narrowed(self, rank: Integers) -> tuple[Keys, Keys, Integers]:
        """The ends of the cell that holds each group's `rank`, and the rank within that cell."""
        running = self.sizes.cumsum(axis=1)
        cell = np.arange(len(rank)), (running > rank[:, None]).argmax(axis=1)
        greatest = self.greatest[cell]
        return np.minimum(self.least[cell], greatest), greatest, rank - (running - self.sizes)[cell]


@kernel
def _enter(classes: Classes, values: Floats, histogram: _Histogram) -> None:
    """A key is a whole number in the order of the values, so that cells are as fine near 0 as near 1e300."""
    for row in range(len(values)):
        group, bits = classes[row], values[row].view(np.uint64)
        key = bits ^ (_ALL_BITS if bits & _TOP_BIT else _TOP_BIT)
        offset = key - histogram.low[group]  # a key below the interval wraps round to beyond it
        if offset <= histogram.span[group] and not np.isnan(values[row]):
            cell = offset // histogram.width[group]
            histogram.sizes[group, cell] += 1
            histogram.least[group, cell] = min(histogram.least[group, cell], key)
            histogram.greatest[group, cell] = max(histogram.greatest[group, cell], key)
