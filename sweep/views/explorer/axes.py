"""How one variable is divided into bars or cells, and what a bar means as a query."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.base import Variable
from sweep.analyses.conditions import Vocabulary
from sweep.arrays import Arrays, Floats
from sweep.results.queries.groups import bins_for
from sweep.results.statistics.bins import Bins, of_levels, of_range
from sweep.status import Status
from sweep.views.explorer.samples import Samples

BARS = 40
_MOST_CLASSES = 254  # a class is kept in one byte
_MOST_CHOICES = 6  # of a number's values that are clicked, not dragged over
_HEAVY_TAIL = 50  # times the median, as in the figures


@dataclass(frozen=True)
class Axis:
    variable: Variable
    bins: Bins

    @property
    def name(self) -> str:
        return self.variable.name

    @property
    def is_choice(self) -> bool:
        return self.bins.levels is not None and (bool(self.variable.flags) or len(self.bins) <= _MOST_CHOICES)

    @property
    def title(self) -> str:
        return f"{self.name} ({self.variable.unit})" if self.variable.unit else self.name

    def classes(self, known: Vocabulary, block: Arrays) -> NDArray[np.uint8]:
        """Each sample's bar. What is unknown, or has no bar, gets the extra class."""
        values = np.asarray(block[self.name], np.float64)
        classes = self.bins.classes(values)
        usable = known.known([self.name], block) & (block["status"] != Status.NOT_RUN.value)
        if self.bins.levels is not None:  # the subsample may have missed a rare value
            usable &= np.append(self.bins.levels, np.nan)[classes] == values
        return np.where(usable, classes, len(self.bins)).astype(np.uint8)

    def label(self, k: int) -> str:
        if self.bins.levels is None:
            return f"{self.bins.edges[k]:.4g} to {self.bins.edges[k + 1]:.4g}"
        level = self.bins.levels[k]
        if self.variable.dtype == "bool":
            return "yes" if level else "no"
        return self.variable.flags.get(int(level), "") if self.variable.flags else f"{level:.6g}"

    def clause(self, k: int) -> str:
        """The condition for being in class k."""
        if self.bins.levels is None:
            return f"{text_of(self.bins.edges[k])} <= {self.name} < {text_of(self.bins.edges[k + 1])}"
        if self.variable.dtype == "bool":
            return self.name if self.bins.levels[k] else f"not {self.name}"
        if self.variable.flags and not set(self.label(k)) & set("\"'\\"):
            return f'{self.name} == "{self.label(k)}"'
        return f"{self.name} == {text_of(self.bins.levels[k])}"

    def dragged(self, start: float, stop: float) -> str:
        """The condition for a drag, as fine as a pixel. One that reaches an end of the axis goes on beyond it."""
        low, high = sorted((start, stop))
        first, last = self.bins.edges[[0, -1]]
        scale = np.log if self.bins.log else np.asarray
        shares = (scale(np.clip([low, high], first, last)) - scale(first)) / (scale(last) - scale(first))
        lower, upper = (self._rounded(float(np.clip(end, first, last))) for end in (low, high))
        if shares[1] > 0.99:
            return f"{self.name} >= {lower}" if shares[0] >= 0.01 else ""
        return f"{lower} <= {self.name} <= {upper}" if shares[0] >= 0.01 else f"{self.name} <= {upper}"

    def _rounded(self, value: float) -> str:
        first, last = self.bins.edges[[0, -1]]
        pixel = (value * math.log(last / first) if self.bins.log else last - first) / 100
        return text_of(round(value, -math.floor(math.log10(pixel))))

    def coarser(self, count: int) -> "Axis":
        if self.bins.levels is not None:
            return self
        edges: Floats = self.bins.edges
        return replace(self, bins=of_range(edges[0], edges[-1], count, self.bins.log))


def text_of(number: float) -> str:
    return repr(float(number) + 0.0).removesuffix(".0")


def axis_of(samples: Samples, name: str) -> Axis:
    """From the subsample, so it is known at once and never moves."""
    variable, formula = samples.vocabulary.variables[name], samples.vocabulary.formula(name)
    if variable.dtype == "bool" or 0 < len(variable.flags) <= _MOST_CLASSES:
        return Axis(variable, of_levels(np.array(sorted(variable.flags) or [0, 1], float)))
    values = samples.block[name][samples.vocabulary.known([name], samples.block)].astype(float)
    values = values[np.isfinite(values)]
    if variable.flags:
        codes, counts = np.unique(values, return_counts=True)
        return Axis(variable, of_levels(np.sort(codes[np.argsort(-counts)[:_MOST_CLASSES]])))
    selection = samples.select("status >= 0", exact=False)
    (bins,) = bins_for(selection, [formula], BARS, most_levels=min(100, len(values) // 10))
    by_chance = not samples.is_all_held and len(values) < 2 * len(bins)  # values that do not recur are no levels
    if bins.levels is not None and len(bins) <= _MOST_CLASSES and not (by_chance and len(values)):
        return Axis(variable, bins)
    if (
        (spec := samples.pipeline.vary.get(name))
        and spec.dist in ("uniform", "loguniform")
        and not samples.pipeline.fit
    ):
        return Axis(variable, of_range(spec.low or 0, spec.high or 0, BARS, spec.dist == "loguniform"))
    if bins.levels is not None:
        bins = of_range(values.min(), values.max(), BARS)
    least, median, most = np.quantile(values, [0.002, 0.5, 0.998])
    if not bins.log and least > 0 and most > _HEAVY_TAIL * median:
        bins = of_range(least, most, BARS, log=True)
    elif not bins.log and 0 < most - least < 0.5 * np.ptp(bins.edges):  # a few far values would flatten the rest
        bins = of_range(least, most, BARS)
    return Axis(variable, bins)
