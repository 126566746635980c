"""`[design]`."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field, model_validator

from sweep.files.schema import Table, Whole

MAX_ROWS = 10**14
MAX_SOBOL_POINTS = 2**32
Levels = Annotated[Whole, Field(ge=2, le=10**7)]

_CROSSABLE = ("lhs", "random", "sobol")


class DesignTable(Table):
    method: Literal["lhs", "random", "sobol", "saltelli", "morris", "grid", "table"] = "lhs"
    samples: Annotated[Whole, Field(gt=0, le=MAX_ROWS)] | None = None
    seed: Annotated[Whole, Field(ge=0)] = 0
    second_order: bool = False
    levels: Levels | None = None
    grid: tuple[str, ...] = ()  # the parameters whose every combination meets every sample of the others
    file: str | None = None
    decimal: Literal[".", ","] | None = None

    @model_validator(mode="after")
    def _check(self) -> DesignTable:
        method = self.method
        if (method == "table") != (self.file is not None):
            raise ValueError('method = "table" and file = "points.csv" go together. Give both or neither')
        if method not in ("grid", "table") and self.samples is None:
            raise ValueError("samples is missing. Add, say, samples = 100_000")
        if method == "table" and self.samples is not None:
            raise ValueError("a table has as many samples as rows. Remove samples")
        if method in ("sobol", "saltelli") and (self.samples or 0) > MAX_SOBOL_POINTS:
            raise ValueError(f'a Sobol sequence has {MAX_SOBOL_POINTS:,} points. Lower samples, or use method = "lhs"')
        if self.decimal and method != "table":
            raise ValueError('decimal belongs to method = "table". Remove it')
        if self.second_order and method != "saltelli":
            raise ValueError('second_order belongs to method = "saltelli". Or move it to [sensitivity]')
        if self.grid and method not in _CROSSABLE:
            raise ValueError(f"grid crosses a design whose method is one of {', '.join(_CROSSABLE)}. Remove it")
        if self.levels and method not in ("grid", "morris") and not self.grid:
            raise ValueError("levels belongs to a grid or to a Morris design. Remove it")
        if method == "morris" and (self.levels or 0) % 2:
            raise ValueError("a Morris design needs an even number of levels. Try levels = 4")
        return self
