"""What a section of the report is given, and what it is made of. All text is escaped on its way to the page."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import add
from pathlib import PurePath

import pandas as pd
import xarray as xr

from sweep.analyses.base import Variable
from sweep.io import words
from sweep.io.words import command_line
from sweep.model.definition import Model
from sweep.model.elements import canonical, thinned
from sweep.model.tables import Output, State
from sweep.results.queries.groups import overall
from sweep.results.queries.selection import Selection
from sweep.store import reading
from sweep.store.summary import counted
from sweep.study.pipeline import Pipeline, fixed_model
from sweep.views.plots.curves import distribution
from sweep.views.plots.style import SIZE

SPREAD = {"5%": 0.05, "median": 0.5, "95%": 0.95}


@dataclass(frozen=True)
class Paragraph:
    """Here, in captions and in findings, `backticks` mark names and commands."""

    text: str


@dataclass(frozen=True)
class Picture:
    """`draw` is given new Axes as `ax`. Pictures that follow one another stand two abreast, unless `wide`."""

    draw: Callable[..., object]
    caption: str
    size: tuple[float, float] = SIZE
    wide: bool = False


@dataclass(frozen=True)
class Table:
    """The index is not shown. Numbers get four significant digits."""

    rows: pd.DataFrame
    caption: str = ""


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Equation:
    """The two sides in the grammar of a model file; without `left`, `right` stands alone."""

    left: str
    right: str
    about: str = ""


Part = Paragraph | Picture | Table | Code | Equation


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Part]
    findings: Sequence[str] = ()  # whole sentences computed from the data, for the top of the page


@dataclass
class Results:
    """The store that is being reported on."""

    dataset: xr.Dataset  # flat along `sample`
    explain: str | None = None  # the condition whose causes the reader asked for

    @cached_property
    def pipeline(self) -> Pipeline:
        return reading.pipeline_of(self.dataset)

    @cached_property
    def model(self) -> Model:
        """With the values of `[set]`."""
        return fixed_model(self.pipeline)

    @cached_property
    def evaluated(self) -> int:
        """The number of samples for which some analysis succeeded."""
        return self.count()

    @property
    def store_name(self) -> str:
        """For commands shown on the page, which lies beside the store. A path could tell of the author's machine."""
        return command_line(PurePath(self.dataset.encoding.get("source", f"{self.pipeline.name}.zarr")).name)

    def count(self, where: str | None = None) -> int:
        return Selection(self.dataset, where).count()

    def share(self, where: str) -> float:
        """Among the samples that have the results which `where` names."""
        selection = Selection(self.dataset, where)
        count = selection.count()
        return count / max(selection.read - int(selection.left_out.sum()), 1)

    def named(self, name: str) -> str:
        """A variable or parameter for a sentence, with its description."""
        known = self.model.parameters.get(name) or self.model.states.get(name)
        about = known.about if known else ""
        return f"`{name}` ({about})" if about else f"`{name}`"

    def spreads(self, names: Iterable[str]) -> pd.DataFrame:
        """A row, under its name, for each of the variables that is stored and is defined in some sample."""
        selection, rows = Selection(self.dataset), {}
        for name in thinned([name for name in map(canonical, names) if name in self.dataset]):
            count, mean, values = overall(selection, selection.vocabulary.formula(name), list(SPREAD.values()))
            if count:
                rows[name] = [name, count, mean, *values, selection.vocabulary.variables[name].about]
        return pd.DataFrame.from_dict(rows, orient="index", columns=["name", "samples", "mean", *SPREAD, "about"])

    def shares(self, label: str) -> dict[str, float]:
        """Of each meaning of a label that occurs, the commonest first."""
        selection, label = Selection(self.dataset), canonical(label)
        counts = selection.map_reduce(
            lambda part: sum((counted(block[label]) for block in part.blocks([label])), Counter[int]()), add
        )
        meanings, commonest = selection.vocabulary.variables[label].flags, sorted(counts, key=lambda c: (-counts[c], c))
        return {meanings[code]: counts[code] / counts.total() for code in commonest}

    def histogram(self, name: str, caption: str = "") -> Picture:
        return Picture(lambda ax: distribution(self.dataset, name, ax=ax), caption or f"The distribution of `{name}`.")


def figure(value: float, digits: int = 3) -> str:
    """With a true minus sign."""
    return words.figure(value, digits).replace("-", "−") or "undefined"


def series(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def spread_in_words(row: pd.Series) -> str:
    return f"{figure(row['median'])} at the median (5–95%: {figure(row['5%'])} to {figure(row['95%'])})"


def with_unit(described: Variable | State | Output) -> str:
    return " ".join(filter(None, [described.about, described.unit and f"({described.unit})"]))
