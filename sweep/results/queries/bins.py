"""Divide the values of a formula into classes: its labels, its few levels, or intervals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.conditions import Formula
from sweep.arrays import Floats
from sweep.results.queries.selection import Selection

Classes = NDArray[np.intp]
_MOST_WHOLE_LEVELS = 1024


@dataclass(frozen=True)
class Bins:
    """Class k runs from `edges[k]` up to `edges[k + 1]`, which only the last class includes."""

    edges: Floats
    levels: Floats | None = None  # if each class holds just one value
    log: bool = False

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def centres(self) -> Floats:
        if self.levels is not None:
            return self.levels
        low, high = self.edges[:-1], self.edges[1:]
        return np.sqrt(low) * np.sqrt(high) if self.log else (low + high) / 2

    def classes(self, values: Floats) -> Classes:
        """Values that are undefined or beyond the edges get the extra class `len(self)`."""
        inside = (values >= self.edges[0]) & (values <= self.edges[-1])
        if self.levels is not None:
            return np.where(inside, np.searchsorted(self.levels, values), len(self))
        # Arithmetic is several times faster than a search, but rounding can leave it one class out.
        values = np.where(inside, values, self.edges[0])
        scale = np.log if self.log else np.asarray
        low, high = scale(self.edges[[0, -1]])
        guess = np.clip(((scale(values) - low) / (high - low) * len(self)).astype(np.intp), 0, len(self) - 1)
        guess -= values < self.edges[guess]
        guess += values >= self.edges[guess + 1]
        return np.where(inside, np.minimum(guess, len(self) - 1), len(self))


def bins_for(selection: Selection, formulas: Sequence[Formula], count: int, *, most_levels: int = 0) -> list[Bins]:
    """`count` intervals over the selected samples, or a class for each value if there are few. Takes one pass."""
    ends = [np.array([np.inf, -np.inf]) for _ in formulas]
    limits = [_MOST_WHOLE_LEVELS if _is_label(selection, f) else max(count, most_levels, 2) for f in formulas]
    levels: list[Floats] = [np.empty(0) for _ in formulas]
    for _, columns in selection.values(*formulas):
        for k, values in enumerate(columns):
            if len(values := values[np.isfinite(values)]):
                ends[k][:] = min(ends[k][0], values.min()), max(ends[k][1], values.max())
            for part in (values[:4096], values[4096:]):  # the first few usually settle it
                if len(levels[k]) <= limits[k]:
                    levels[k] = np.union1d(levels[k], part)
    return [
        of_levels(seen, log) if len(seen) <= limit else of_range(low, high, count, log)
        for formula, (low, high), seen, limit in zip(formulas, ends, levels, limits, strict=True)
        for log in [low > 0 and _is_logarithmic(selection, formula)]
    ]


def of_levels(levels: Floats, log: bool = False) -> Bins:
    if len(levels) < 2:
        levels = levels if len(levels) else np.zeros(1)
        return Bins(levels[0] + np.array([-0.5, 0.5]) * (abs(levels[0]) or 1), levels)
    scaled = np.log(levels) if log else levels
    padded = np.concatenate([[2 * scaled[0] - scaled[1]], scaled, [2 * scaled[-1] - scaled[-2]]])
    edges = (padded[:-1] + padded[1:]) / 2
    return Bins(np.exp(edges) if log else edges, levels, log)


def of_range(low: float, high: float, count: int, log: bool = False) -> Bins:
    """The ends are rounded outwards a little, which as a rule brings back the range that the user gave."""
    span = max(high - low, 1e-9 * abs(high), 1e-300)
    start = rounded_down(low, min(span, low) / 100 if log else span / 100)
    stop = -rounded_down(-high, span / 100)
    stop = max(stop, start + span)
    edges = np.geomspace(start, stop, count + 1) if log else np.linspace(start, stop, count + 1)
    edges[1:-1] = [float(f"{edge:.14g}") for edge in edges[1:-1]]  # 0.3, not 0.30000000000000004
    return Bins(edges + 0.0, log=log)


def rounded_down(value: float, within: float) -> float:
    """A short decimal that is at most `value`, and less than `within` below it."""
    places = -math.floor(math.log10(within))
    nearest = round(float(value), places)
    return nearest if nearest <= value else min(round(nearest - 10.0**-places, places), float(value))


def _is_label(selection: Selection, formula: Formula) -> bool:
    variable = selection.variable(formula)
    return variable is not None and (bool(variable.flags) or variable.dtype in ("int8", "int16"))


def _is_logarithmic(selection: Selection, formula: Formula) -> bool:
    variable = selection.variable(formula)
    given = selection.pipeline.vary.get(variable.name) if variable else None
    return getattr(given, "dist", None) in ("loguniform", "lognormal")
