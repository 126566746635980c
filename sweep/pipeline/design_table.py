"""`[design]` and `[vary]`."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from sweep.files.schema import Real, Table, Whole


class DesignTable(Table):
    method: Literal["lhs", "table"] = "lhs"
    samples: Annotated[Whole, Field(gt=0, le=10**14)] | None = None
    seed: Annotated[Whole, Field(ge=0)] = 0
    file: str | None = None

    @model_validator(mode="after")
    def _check(self) -> DesignTable:
        if (self.method == "table") != (self.file is not None):
            raise ValueError('method = "table" and file = "points.csv" go together. Give both or neither')
        if self.method == "lhs" and self.samples is None:
            raise ValueError("samples is missing. Add, say, samples = 100_000")
        return self


class Range(Table):
    dist: Literal["uniform", "loguniform"] = "uniform"
    low: Real
    high: Real

    @model_validator(mode="after")
    def _check(self) -> Range:
        if self.low >= self.high:
            raise ValueError(f"low ({self.low:g}) must be below high ({self.high:g}). Swap them, or use [set]")
        if self.dist == "loguniform" and self.low <= 0:
            raise ValueError("a log-uniform range must lie above 0. Raise low")
        return self


def _pair_is_uniform(given: Any) -> Any:
    if not isinstance(given, list | tuple):
        return given
    if len(given) != 2:
        raise ValueError(f"must be [low, high], not {given!r}")
    return {"low": given[0], "high": given[1]}


Varied = Annotated[Range, BeforeValidator(_pair_is_uniform)]
