"""First-order indices from every stored row, in flat memory: the variance of an output's mean over bins.

This is the correlation ratio, the given-data estimator of Plischke, Borgonovo and Smith (2013).
Noise in the bins' means adds about bins/rows to each index. A jackknife over random parts of the rows takes that
out, and gives the interval. What varies within a bin would be lost, and is restored from the slope between bins.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from sweep.arrays import Floats, Integers
from sweep.results.sensitivity.result import MOST_VALUES, ROUNDING, Answer, Request
from sweep.results.sensitivity.stored import FEWEST_ROWS, PARTS, GivenData, Rows
from sweep.results.statistics.bins import quantile_cuts
from sweep.results.statistics.intervals import jackknife_error, student_interval
from sweep.study.designs.choice import rows_per_draw
from sweep.study.structure import axes_of

_SURVEYED = 50_000  # rows, from which the bins are laid out: about 50 for each of the most bins
_MOST_BINS = 1024  # a smooth effect then has only a millionth of its variance within bins


class Bins(NamedTuple):
    edges: Floats
    wide: bool  # a bin holds a range of the parameter, not one value


class Sums:
    """Of one cell: for each parameter the counts and sums by part and bin, and the squares by part."""

    def __init__(self, bins: list[Bins]) -> None:
        self.bins, self.tables = bins, [np.zeros((2, PARTS, len(own.edges) + 1)) for own in bins]
        self.squares = np.zeros(PARTS)

    def add(self, slots: list[Integers], parts: Integers, y: Floats) -> None:
        defined = ~np.isnan(y)
        weights, y = (None, y) if defined.all() else (defined, np.where(defined, y, 0))
        self.squares += np.bincount(parts, y * y, PARTS)
        for table, slot in zip(self.tables, slots, strict=True):
            for sums, terms in zip(table, (weights, y), strict=True):
                sums += np.bincount(slot, terms, sums.size).reshape(sums.shape)

    def merged(self, other: "Sums") -> "Sums":
        self.squares += other.squares
        for table, more in zip(self.tables, other.tables, strict=True):
            table += more
        return self

    def indices(self, confidence: float, *, exact: bool) -> Floats:
        pairs = list(zip(self.tables, self.bins, strict=True))
        whole = np.array(
            [_correlation_ratio(table.sum(axis=1), self.squares.sum(), bins.wide) for table, bins in pairs]
        )
        if exact:
            return np.array([whole] * 3)
        filled = self.tables[0][0].any(axis=1)
        squares = self.squares.sum() - self.squares
        others = [
            _correlation_ratio(table.sum(axis=1, keepdims=True) - table, squares, bins.wide) for table, bins in pairs
        ]
        left_out = np.array(others).T[filled]
        # Quenouille's (1956) correction of the bias.
        value = whole + (len(left_out) - 1) * (whole - left_out.mean(axis=0))
        return student_interval(value, jackknife_error(left_out), len(left_out) - 1, confidence)


def _correlation_ratio(table: Floats, squares: Floats | float, wide: bool) -> Floats:
    counts, sums = table
    rows = np.maximum(counts.sum(axis=-1), 1)
    of_mean = sums.sum(axis=-1) ** 2 / rows
    between, total = (sums**2 / np.maximum(counts, 1)).sum(axis=-1) - of_mean, squares - of_mean
    if wide:  # an even rise of h across a bin has the variance h^2/12 (Sheppard's correction)
        rises = np.diff(sums / np.maximum(counts, 1)) ** 2 * np.minimum(counts[..., 1:], counts[..., :-1])
        between = between + rises.sum(axis=-1) / 12 * counts.shape[-1] / (counts.shape[-1] - 1)
    return between / np.where(total > ROUNDING * squares, total, np.nan)  # type: ignore[no-any-return]


def answer(request: Request) -> Answer:
    data, asked = GivenData(request), request.asked
    sample = data.survey(_SURVEYED, by_variance=asked.transform != "rank")
    screen, exact = data.screen, request.pipeline.design.method == "grid"
    for cell in screen.usable:
        if np.count_nonzero(~np.isnan(sample.y[cell])) < (2 if exact else FEWEST_ROWS):
            screen.give_up(cell, f"it is defined in too few rows; {FEWEST_ROWS} are needed.")
    heading = f"First-order indices, binned from {screen.rows:,} stored rows"
    found = Answer(heading, ["S1"], data.parameters, screen.rows, screen, notes=data.notes())
    if exact:
        found.notes.append("These are shares of the variance over the grid's points, so they have no sampling error.")
    if not len(screen.usable):
        return found
    bins = _bins(data, sample)
    scalings = {
        cell: _scaling(sample.y[cell], screen.least[cell], screen.most[cell], asked.transform) for cell in screen.usable
    }
    sums = data.map_reduce(partial(_summed, bins, scalings), lambda a, b: {cell: a[cell].merged(b[cell]) for cell in a})
    for cell, own in sums.items():
        found.cells[cell] = {"S1": own.indices(asked.confidence, exact=exact)}
        if not np.isfinite(found.cells[cell]["S1"]).all():
            screen.give_up(cell, "it differs from its usual value in too few samples. Run more.")
    return found


def _summed(
    bins: list[Bins], scalings: dict[int, Callable[[Floats], Floats]], blocks: Iterator[Rows]
) -> dict[int, Sums]:
    sums = {cell: Sums(bins) for cell in scalings}
    for rows in blocks:
        slots = [
            rows.parts * (len(edges) + 1) + np.digitize(x, edges) for (edges, _), x in zip(bins, rows.x, strict=True)
        ]
        for cell, own in sums.items():
            own.add(slots, rows.parts, scalings[cell](rows.y[cell]))
    return sums


def _bins(data: GivenData, sample: Rows) -> list[Bins]:
    """Of equal probability, or one for each of a parameter's values where it has few."""
    pipeline, live = data.request.pipeline, data.screen.usable
    draws = np.median(data.screen.defined[live]) / (
        rows_per_draw(pipeline) if pipeline.design.grid else data.dependence.rows
    )
    # Quasi-random rows leave less noise than the jackknife takes out, so they get fewer bins.
    bins = 2 * draws ** (1 / 3) if pipeline.design.method in ("sobol", "saltelli") else np.sqrt(draws)
    room = min(_MOST_BINS, max(16, MOST_VALUES // (2 * PARTS * len(live) * len(data.parameters))))
    count, each = int(np.clip(bins, 2, room)), []
    for name, x in zip(data.parameters, sample.x, strict=True):
        most, values = (room if name in axes_of(pipeline) else count), np.unique(x)
        wide = len(values) > most
        each.append(Bins(quantile_cuts(x, most) if wide else values[1:], wide))
    return each


def _scaling(sample: Floats, least: float, most: float, transform: str | None) -> Callable[[Floats], Floats]:
    """Centred and of order 1, so that sums of squares lose no digits; or ranks among the surveyed rows."""
    known = np.sort(sample[~np.isnan(sample)])
    if transform != "rank":
        return lambda y: (y - known[len(known) // 2]) / (most - least)
    return lambda y: np.where(
        np.isnan(y), np.nan, (np.searchsorted(known, y) + np.searchsorted(known, y, "right")) / len(known) - 1
    )
