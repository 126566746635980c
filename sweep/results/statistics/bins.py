"""Binning. Tables and figures take `Bins` of equal width, or one for each level; estimators take `quantile_cuts`.

Equal widths can be read off an axis. Equal counts give every bin's mean the same precision, whatever the distribution.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Floats
from sweep.numerics.jit import kernel

Classes = NDArray[np.integer[Any]]


@dataclass(frozen=True)
class Bins:
    """Class k runs from `edges[k]` up to `edges[k + 1]`, which only the last class includes."""

    edges: Floats
    levels: Floats | None = None  # if each class holds just one value
    log: bool = False
    names: tuple[str, ...] = ()  # of the levels, if they are the codes of labels

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def centres(self) -> Floats:
        if self.levels is not None:
            return self.levels
        low, high = self.edges[:-1], self.edges[1:]
        return np.sqrt(low) * np.sqrt(high) if self.log else (low + high) / 2

    def classes(self, values: Floats) -> Classes:
        """Values that are undefined, beyond the edges or between levels get the extra class `len(self)`."""
        if self.levels is not None:
            places = np.searchsorted(self.levels, values)
            return np.where(np.append(self.levels, np.nan)[places] == values, places, len(self))
        scale, found = np.log if self.log else np.asarray, np.empty(len(values), np.intp)
        with np.errstate(all="ignore"):
            _classify(values, scale(values), self.edges, scale(self.edges), found)
        return found


@kernel
def _classify(values: Floats, scaled: Floats, edges: Floats, scaled_edges: Floats, found: Classes) -> None:
    """Arithmetic is several times faster than a search, but rounding can leave it a class out."""
    count = len(edges) - 1
    slope = count / (scaled_edges[count] - scaled_edges[0])
    for row in range(len(values)):
        value, k = values[row], count
        if edges[0] <= value <= edges[count]:
            guess = (scaled[row] - scaled_edges[0]) * slope
            k = int(min(guess, count - 1)) if guess > 0 else 0
            while value < edges[k]:
                k -= 1
            while k < count - 1 and value >= edges[k + 1]:
                k += 1
        found[row] = k


def of_levels(levels: Floats, log: bool = False) -> Bins:
    """A bin for each of the sorted `levels`, with edges half way between them."""
    if len(levels) < 2:
        levels = levels if len(levels) else np.zeros(1)
        return Bins(levels[0] + np.array([-0.5, 0.5]) * (abs(levels[0]) or 1), levels)
    scaled = np.log(levels) if log else levels
    padded = np.concatenate([[2 * scaled[0] - scaled[1]], scaled, [2 * scaled[-1] - scaled[-2]]])
    edges = (padded[:-1] + padded[1:]) / 2
    return Bins(np.exp(edges) if log else edges, levels, log)


def of_range(low: float, high: float, count: int, log: bool = False) -> Bins:
    """The ends are rounded outwards a little, which as a rule brings back the range that the user gave."""
    span = max(high - low, 1e-9 * abs(high), 1e-300)  # wide enough that edges differ within their 14 digits
    start = rounded_down(low, min(span, low) / 100 if log else span / 100)
    stop = -rounded_down(-high, span / 100)
    stop = max(stop, start + span)
    edges = np.geomspace(start, stop, count + 1) if log else np.linspace(start, stop, count + 1)
    edges[1:-1] = [float(f"{edge:.14g}") for edge in edges[1:-1]]  # 0.3, not 0.30000000000000004
    return Bins(edges + 0.0, log=log)


def quantile_cuts(values: Floats, count: int) -> Floats:
    """The inner edges, for `np.digitize`, of `count` bins that hold equally many values. Ties make them fewer."""
    return np.unique(np.sort(values)[np.arange(1, count) * len(values) // count])


def rounded_down(value: float, within: float) -> float:
    """A short decimal that is at most `value`, and less than `within` below it."""
    places = -math.floor(math.log10(within))
    nearest = round(float(value), places)
    return nearest if nearest <= value else min(round(nearest - 10.0**-places, places), float(value))
