"""The selected samples summarised by label or by interval."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sweep.analyses.conditions import Formula
from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.results.queries.bins import Bins, Classes, bins_for
from sweep.results.queries.selection import Selection
from sweep.results.statistics.quantiles import Statistics, Whole, statistics

QUANTILES = {"q05": 0.05, "median": 0.5, "q95": 0.95}
MOST_GROUPS = 100_000


class Groups:
    """Every combination of the keys' classes. Along each key, the last place is for values outside its bins."""

    def __init__(self, selection: Selection, keys: Sequence[Formula], bins: Sequence[Bins]) -> None:
        self.selection, self.keys, self.bins = selection, keys, bins
        self.shape = tuple(len(classes) + 1 for classes in bins)
        self.size = math.prod(self.shape)

    def counts(self) -> Whole:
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
