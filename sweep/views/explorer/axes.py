"""How one variable is divided into bars or cells, and what a bar means as a query."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from sweep.analyses.base import Variable
from sweep.analyses.conditions import Vocabulary
from sweep.arrays import Arrays, Floats
from sweep.results.queries.groups import bins_for
from sweep.results.statistics.bins import Bins, of_levels, of_range
from sweep.status import Status
from sweep.views.explorer.markup import tick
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

    @cached_property
    def key(self) -> tuple[str, int]:
        """Tells a variable's bars from its cells of the map."""
        return self.name, len(self.bins)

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
        return np.where(usable, classes, len(self.bins)).astype(np.uint8)

    @cached_property
    def labels(self) -> list[str]:
        return [self._label(k) for k in range(len(self.bins))]

    def _label(self, k: int) -> str:
        if self.bins.levels is None:
            return f"{self.bins.edges[k]:.4g} to {self.bins.edges[k + 1]:.4g}"
        level = self.bins.levels[k]
        if self.variable.dtype == "bool":
            return "yes" if level else "no"
        if self.variable.flags:
            return self.variable.flags.get(int(level), "")
        is_ambiguous = np.isclose(self.bins.levels, level, rtol=1e-5, atol=0).sum() > 1
        return text_of(level) if is_ambiguous else f"{level:.6g}"

    def clause(self, k: int) -> str:
        """The condition for being in class k."""
        if self.bins.levels is None:
            return f"{text_of(self.bins.edges[k])} <= {self.name} < {text_of(self.bins.edges[k + 1])}"
        if self.variable.dtype == "bool":
            return self.name if self.bins.levels[k] else f"not {self.name}"
        if self.variable.flags and not set(self.labels[k]) & set("\"'\\"):
            return f'{self.name} == "{self.labels[k]}"'
        return f"{self.name} == {text_of(self.bins.levels[k])}"

    def shares(self, values: Floats) -> Floats:
        """How far along the axis each value lies, from 0 to 1."""
        ends, scale = self.bins.edges[[0, -1]], np.log if self.bins.log else np.asarray
        return np.interp(scale(np.clip(values, *ends)), scale(ends), [0, 1])

    def ticks(self, letters: int) -> list[float]:
        """As many round numbers as fit along an axis that is so many letters long."""
        low, high = self.bins.edges[[0, -1]].tolist()
        choices: list[Any]
        if self.bins.log and high > 9 * low:
            powers = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
            choices = [[float(f"{d}e{power}") for power in powers for d in digits] for digits in ((1, 2, 5), (1, 3))]
            choices += [[float(f"1e{power}") for power in powers if power % step == 0] for step in range(1, 200)]
        else:
            whole = self.bins.levels is not None and bool(np.all(self.bins.levels % 1 == 0))
            locators = (MaxNLocator(count, steps=[1, 2, 5, 10], integer=whole) for count in range(7, 0, -1))
            choices = [[float(f"{value:.14g}") for value in locator.tick_values(low, high)] for locator in locators]
        for choice in choices:
            inside = [value for value in choice if low <= value <= high]
            room = letters * np.diff(self.shares(np.array(inside))).min(initial=1)
            if room >= 2 + max((len(tick(value)) for value in inside), default=0):
                return inside
        return inside[::2]

    def dragged(self, start: float, stop: float) -> str:
        """The condition for a drag between two shares, as fine as a pixel. At an end it goes on beyond the axis."""
        low, high = sorted((start, stop))
        lower, upper = map(self._text_at, (low, high))
        if high > 0.99:
            return f"{self.name} >= {lower}" if low >= 0.01 else ""
        return f"{lower} <= {self.name} <= {upper}" if low >= 0.01 else f"{self.name} <= {upper}"

    def _text_at(self, share: float) -> str:
        (first, last), share = self.bins.edges[[0, -1]].tolist(), min(max(share, 0), 1)
        value = first * (last / first) ** share if self.bins.log else first + (last - first) * share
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
