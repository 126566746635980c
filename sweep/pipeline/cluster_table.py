"""`[cluster]`: jobs on a batch queue."""

from __future__ import annotations

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sweep.files.schema import Table, Whole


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
