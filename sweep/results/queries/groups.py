"""The selected samples summarised by label or by interval, and the parameters that are worth grouping by."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sweep.analyses.conditions import Formula
from sweep.arrays import Floats, Integers
from sweep.errors import SweepError
from sweep.results.queries.selection import Selection, random_keys
from sweep.results.statistics.bins import Bins, Classes, of_levels, of_range, quantile_cuts
from sweep.results.statistics.quantiles import Statistics, statistics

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
        counts = np.zeros(self.size, np.int64)
        for groups, _ in self._stream():
            counts += np.bincount(groups, minlength=self.size)
        return counts.reshape(self.shape)

    def statistics(self, formula: Formula, probabilities: Sequence[float] = ()) -> Statistics:
        """With one value for each group, in the order of `counts().ravel()`."""
        return statistics(lambda: ((g, v[0]) for g, v in self._stream(formula)), self.size, probabilities)

    def _stream(self, *formulas: Formula) -> Iterator[tuple[Classes, list[Floats]]]:
        for block, values in self.selection.values(*self.keys, *formulas):
            groups = np.zeros(len(block["status"]), np.intp)
            for bins, key in zip(self.bins, values, strict=False):
                groups = groups * (len(bins) + 1) + bins.classes(key)
            yield groups, values[len(self.keys) :]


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
    parts += [("count", counts[occupied]), ("share", counts[occupied] / max(counts.sum(), 1))]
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
    chance, parts = _RANKED_ROWS / max(selection.dataset.sizes["sample"], 1), []
    for block in selection.blocks(["sample", *names, *formula.names]):
        chosen = np.flatnonzero(random_keys(block["sample"]) < chance)
        few = {name: values[chosen] for name, values in block.items()}
        parts.append(np.array([selection.value(formula, few), *(few[name] for name in names)]))
    rows = pd.DataFrame(np.hstack(parts).T if parts else None).dropna()
    if rows.empty:
        return names
    variable, result = selection.variable(formula), rows.pop(0)
    target = pd.get_dummies(result) if variable and variable.flags else result.rank().to_frame()
    classes = [np.digitize(x, quantile_cuts(x, _RANKED_BINS)) for x in rows.to_numpy().T]
    explained = [target.groupby(column).transform("mean").var(ddof=0).sum() for column in classes]
    return [names[k] for k in np.argsort(np.negative(explained), kind="stable")]
