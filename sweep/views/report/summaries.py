"""Tables and figures of chosen variables, for the sections on dynamics."""

from collections.abc import Iterable

import pandas as pd

from sweep.results.queries.groups import Groups
from sweep.results.queries.selection import Selection
from sweep.views.plots.curves import distribution
from sweep.views.report.parts import Picture, Results
from sweep.views.report.words import figure

_QUANTILES = {"5%": 0.05, "median": 0.5, "95%": 0.95}


def spreads(results: Results, names: Iterable[str]) -> pd.DataFrame:
    """A row, under its name, for each of the variables that is stored and is defined in some sample."""
    selection, rows = Selection(results.dataset), {}
    for name in (name for name in names if name in results.dataset):
        found = Groups(selection, [], []).statistics(selection.vocabulary.formula(name), list(_QUANTILES.values()))
        if found.count[0]:
            about = selection.vocabulary.variables[name].about
            rows[name] = [name, int(found.count[0]), found.mean[0], *found.quantiles[:, 0], about]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["name", "samples", "mean", *_QUANTILES, "about"])


def spread_in_words(row: pd.Series) -> str:
    return f"{figure(row['median'])} at the median (5–95%: {figure(row['5%'])} to {figure(row['95%'])})"


def shares(results: Results, label: str) -> dict[str, float]:
    """Of each meaning of a label that occurs, the commonest first."""
    selection, counts = Selection(results.dataset), pd.Series(dtype=float)
    for block in selection.blocks([label]):
        counts = counts.add(pd.Series(block[label]).value_counts(), fill_value=0)
    meanings = selection.vocabulary.variables[label].flags
    return {meanings[code]: count / counts.sum() for code, count in counts.sort_values(ascending=False).items()}


def histogram(results: Results, name: str, caption: str) -> Picture:
    return Picture(lambda ax: distribution(results.dataset, name, ax=ax), caption)
