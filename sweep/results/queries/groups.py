"""The selected samples summarised by label or by interval, and the parameters that are worth grouping by."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from sweep.analyses.conditions import Formula
from sweep.arrays import Floats, Integers
from sweep.errors import SweepError
from sweep.results.queries.selection import Selection
from sweep.results.statistics.bins import Bins, Classes, of_levels, of_range, quantile_cuts
from sweep.results.statistics.quantiles import Statistics, Stream, statistics
from sweep.store.subsample import random_keys

QUANTILES = {"q05": 0.05, "median": 0.5, "q95": 0.95}
MOST_GROUPS = 100_000  # keeps the histograms of the exact quantiles within memory
_MOST_WHOLE_LEVELS = 1024  # of a label or a count, which is split by value however few bins are asked for
_RANKED_ROWS, _RANKED_BINS = 20_000, 12  # a parameter with no effect then explains only 12/20,000 of the variance


class Groups:
    """Every combination of the keys' classes. Along each key, the last index is for values outside its bins."""

    def __init__(self, selection: Selection, keys: Sequence[Formula], bins: Sequence[Bins]) -> None:
        self.selection, self.keys, self.bins = selection, keys, bins
        self.shape = tuple(len(classes) + 1 for classes in bins)
        self.size = math.prod(self.shape)

    def counts(self) -> Integers:
        def count(part: Selection) -> Integers:
            found = (np.bincount(groups, minlength=self.size) for groups, _ in self._grouped(part))
            return sum(found, np.zeros(self.size, np.int64))

        return self.selection.map_reduce(count, add).reshape(self.shape)

    def statistics(self, formula: Formula, probabilities: Sequence[float] = ()) -> Statistics:
        """With one value for each group, in the order of `counts().ravel()`."""
        return statistics(self.selection, self.stream(formula), self.size, probabilities)

    def stream(self, formula: Formula) -> Stream:
        return lambda part: ((groups, values) for groups, (values,) in self._grouped(part, formula))

    def _grouped(self, part: Selection, *formulas: Formula) -> Iterator[tuple[Classes, list[Floats]]]:
        for block, values in part.values(*self.keys, *formulas):
            groups = np.zeros(len(block["status"]), np.intp)
            for bins, key in zip(self.bins, values, strict=False):
                groups = groups * (len(bins) + 1) + bins.classes(key)
            yield groups, values[len(self.keys) :]


@dataclass
class _Extent:
    """The ends of some finite values, and the distinct ones until there are more than `limit`."""

    limit: int
    low: float = math.inf
    high: float = -math.inf
    levels: Floats = field(default_factory=lambda: np.empty(0))

    def add(self, values: Floats) -> None:
        self.low, self.high = values.min(initial=self.low), values.max(initial=self.high)
        for piece in (values[:4096], values[4096:]):  # the first few usually settle it
            if len(self.levels) <= self.limit:
                self.levels = np.union1d(self.levels, piece)[: self.limit + 1]

    def merged(self, other: "_Extent") -> "_Extent":
        self.add(other.levels)
        return replace(self, low=min(self.low, other.low), high=max(self.high, other.high))


def bins_for(selection: Selection, formulas: Sequence[Formula], count: int, *, most_levels: int = 0) -> list[Bins]:
    """`count` intervals over the selected samples, or a class for each value if there are few. Takes one pass."""
    limits = [_MOST_WHOLE_LEVELS if _is_label(selection, f) else max(count, most_levels, 2) for f in formulas]

    def measure(part: Selection) -> list[_Extent]:
        extents = [_Extent(limit) for limit in limits]
        for _, columns in part.values(*formulas):
            for extent, values in zip(extents, columns, strict=True):
                extent.add(values[np.isfinite(values)])
        return extents

    extents = selection.map_reduce(measure, lambda a, b: list(map(_Extent.merged, a, b)))
    return [
        of_levels(seen.levels, log) if len(seen.levels) <= seen.limit else of_range(seen.low, seen.high, count, log)
        for formula, seen in zip(formulas, extents, strict=True)
        for log in [seen.low > 0 and _is_logarithmic(selection, formula)]
    ]


def overall(selection: Selection, formula: Formula, probabilities: Sequence[float]) -> tuple[int, float, Floats]:
    """The count, mean and quantiles of a formula over all the selected samples."""
    found = Groups(selection, [], []).statistics(formula, probabilities)
    return int(found.count[0]), found.mean[0], found.quantiles[:, 0]


def summary(selection: Selection, keys: Sequence[Formula], columns: Mapping[str, Formula], bins: int) -> pd.DataFrame:
    """A row for each group that has samples. `share` is of the selected samples."""
    for name, formula in columns.items():
        if (variable := selection.variable(formula)) and variable.flags:
            raise SweepError(f"{name!r} is a label, so it has no mean. Group by it instead.")
    groups = Groups(selection, keys, bins_for(selection, keys, min(bins, MOST_GROUPS)))
    if max(groups.size, bins) > MOST_GROUPS:
        raise SweepError(f"that makes more than {MOST_GROUPS:,} groups. Ask for fewer bins, or group by less.")
    counts = groups.counts().ravel()
    occupied, notes = np.flatnonzero(counts), []
    parts: list[tuple[str, Any]] = []
    for key, classes, index in zip(keys, groups.bins, np.unravel_index(occupied, groups.shape), strict=True):
        parts += _described(selection, key, classes, index).items()
    parts += [("count", counts[occupied]), ("share", counts[occupied] / (counts.sum() or 1))]
    for name, formula in columns.items():
        found = groups.statistics(formula, [] if formula.is_truth else list(QUANTILES.values()))
        for suffix, values in zip(["mean", *QUANTILES], [found.mean, *found.quantiles], strict=False):
            parts.append((f"{name}_{suffix}", values[occupied]))
        if undefined := counts.sum() - found.count.sum():
            notes.append(f"{name} is undefined in {undefined:,} of these samples; its statistics leave them out.")
    if len(dict(parts)) < len(parts):
        raise SweepError("two columns of the summary would have one name. Drop one, or derive it under another name.")
    table = pd.DataFrame(dict(parts))
    table.attrs["notes"] = notes
    return table


def _described(selection: Selection, key: Formula, bins: Bins, index: Classes) -> dict[str, Any]:
    if bins.levels is None:
        low, high = np.append(bins.edges[:-1], np.nan), np.append(bins.edges[1:], np.nan)
        return {f"{key.text}_low": low[index], f"{key.text}_high": high[index]}
    levels, variable = pd.Series(np.append(bins.levels, np.nan)[index]), selection.variable(key)
    if variable and variable.flags:
        return {key.text: levels.map(variable.flags)}
    if key.is_truth or (variable and variable.dtype.startswith("int")):
        plain, nullable = ("bool", "boolean") if key.is_truth else ("int64", "Int64")
        return {key.text: levels.astype(nullable if levels.isna().any() else plain)}
    return {key.text: levels}


def _is_label(selection: Selection, formula: Formula) -> bool:
    variable = selection.variable(formula)
    return variable is not None and (bool(variable.flags) or variable.dtype in ("int8", "int16"))


def _is_logarithmic(selection: Selection, formula: Formula) -> bool:
    variable = selection.variable(formula)
    given = selection.pipeline.vary.get(variable.name) if variable else None
    return getattr(given, "dist", None) in ("loguniform", "lognormal")


def leading_parameters(selection: Selection, formula: Formula) -> list[str]:
    """The varied parameters, by falling correlation ratio (Pearson 1905) with the result's ranks, in a subsample.

    This picks a figure's axes, and takes labels too. For indices with intervals, see `sweep.sensitivity`.
    """
    names = selection.with_role("parameter")
    chance = _RANKED_ROWS / max(selection.dataset.sizes["sample"], 1)

    def subsample(part: Selection) -> Iterator[Floats]:
        for block in part.blocks(["sample", *names, *formula.names]):
            chosen = np.flatnonzero(random_keys(block["sample"]) < chance)
            few = {name: values[chosen] for name, values in block.items()}
            yield np.array([part.value(formula, few), *(few[name] for name in names)])

    parts = selection.map_reduce(lambda part: list(subsample(part)), add)
    rows = pd.DataFrame(np.hstack(parts).T if parts else None).dropna()
    if rows.empty:
        return names
    variable, result = selection.variable(formula), rows.pop(0)
    target = pd.get_dummies(result) if variable and variable.flags else result.rank().to_frame()
    classes = [np.digitize(x, quantile_cuts(x, _RANKED_BINS)) for x in rows.to_numpy().T]
    explained = [target.groupby(column).transform("mean").var(ddof=0).sum() for column in classes]
    return [names[k] for k in np.argsort(np.negative(explained), kind="stable")]
