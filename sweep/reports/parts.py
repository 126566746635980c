"""What a section of the report is given, and what it is made of. All text is escaped on its way to the page."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from sweep.model.definition import Model
from sweep.pipeline.definition import Pipeline, fixed_model
from sweep.plots.style import SIZE
from sweep.store import reading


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


Part = Paragraph | Picture | Table | Code


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Part]
    findings: Sequence[str] = ()  # whole sentences computed from the data, for the top of the page


@dataclass
class Results:
    """The store that is being reported on."""

    dataset: xr.Dataset  # flat along `sample`

    @cached_property
    def pipeline(self) -> Pipeline:
        return reading.pipeline_of(self.dataset)

    @cached_property
    def model(self) -> Model:
        """With the values of `[set]`."""
        return fixed_model(self.pipeline)
