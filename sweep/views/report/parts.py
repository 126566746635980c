"""What a section of the report is given, and what it is made of. All text is escaped on its way to the page."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePath

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from sweep.model.definition import Model
from sweep.results.queries.selection import Selection
from sweep.store import reading
from sweep.study.pipeline import Pipeline, fixed_model
from sweep.views.plots.style import SIZE


@dataclass(frozen=True)
class Paragraph:
    """Here, in captions and in findings, `backticks` mark names and commands."""

    text: str


@dataclass(frozen=True)
class Picture:
    """`draw` is given new Axes. Pictures that follow one another stand two abreast, unless `wide`."""

    draw: Callable[[Axes], object]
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
        """The number of samples that have results."""
        return self.count()

    @property
    def store_name(self) -> str:
        """For commands shown on the page, which lies beside the store. A path could tell of the author's machine."""
        return shlex.quote(PurePath(self.dataset.encoding.get("source", f"{self.pipeline.name}.zarr")).name)

    def count(self, where: str | None = None) -> int:
        return sum(int(mask.sum()) for _, mask in Selection(self.dataset, where).masks())

    def named(self, name: str) -> str:
        """A variable or parameter for a sentence, with its description."""
        known = self.model.parameters.get(name) or self.model.states.get(name)
        about = known.about if known else ""
        return f"`{name}` ({about})" if about else f"`{name}`"
