"""`[design]`."""

from __future__ import annotations

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sweep.io.schema import Table, Whole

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


def _like(pattern: str, example: str) -> AfterValidator:
    """These values go into a job script, where anything more could be read as a command."""

    def check(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(f"must look like {example!r}, not {text!r}")
        return text

    return AfterValidator(check)


def _lower(given: Any) -> Any:
    return given.lower() if isinstance(given, str) else given


_WORD = r"\w[\w.,@:+/-]*"


class ClusterTable(Table):
    kind: Annotated[Literal["slurm", "pbs", "sge"], BeforeValidator(_lower)]
    jobs: Annotated[Whole, Field(gt=0)] = 1
    cores: Annotated[Whole, Field(gt=0)] = 1  # of each job
    memory: Annotated[str, _like(r"(?i)(?=.*[1-9])\d+(\.\d+)? ?[MGT]i?B", "16GB")] | None = None  # of each job
    walltime: Annotated[str, _like(r"(\d+-)?\d+:[0-5]\d:[0-5]\d", "01:30:00")] = "01:00:00"
    queue: Annotated[str, _like(_WORD, "short")] | None = None
    account: Annotated[str, _like(_WORD, "fish-2")] | None = None
    resources: Annotated[str, _like(r"\w[\w.,@:+/=-]*", "select=1:ncpus=8:mem=16GB")] | None = None
    host: Annotated[str, _like(r"\w[\w.-]*", "login1")] | None = None
    interface: Annotated[str, _like(r"\w[\w.-]*", "ib0")] | None = None
    tls: bool = True
    python: Annotated[str, _like(r"[^\r\n\0]+", "/opt/env/bin/python")] | None = None
    directives: tuple[Annotated[str, _like(r"-[^\r\n\0]+", "--qos=long")], ...] = ()
    prologue: tuple[str, ...] = ()  # shell commands, by design

    @model_validator(mode="after")
    def _check(self) -> ClusterTable:
        if self.host and self.interface:
            raise ValueError("host and interface both say where the scheduler listens. Keep one")
        if self.resources and self.kind == "slurm":
            raise ValueError('resources is for PBS and SGE. For Slurm write, say, directives = ["--gres=tmp:10G"]')
        if "-" in self.walltime and self.kind != "slurm":
            raise ValueError('only Slurm counts days in a walltime. Write hours, such as "48:00:00"')
        return self


class ReportTable(Table):
    pass
