"""The keys of a pipeline file. Each analysis keeps its own table, and `[vary]` has a module to itself."""

from __future__ import annotations

import math
import numbers
import re
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SerializeAsAny,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)

from sweep.analyses.registry import ANALYSES
from sweep.errors import SweepError, located, suggest
from sweep.io.schema import Document, Real, Table, Whole
from sweep.io.sources import Source
from sweep.model.definition import Model
from sweep.model.function import RNG, FunctionModel
from sweep.study.fit_table import FitTable
from sweep.study.foreign import from_bounds, from_problem, is_problem
from sweep.study.vary import Levels, Varied, plain

MAX_ROWS = 10**14
MAX_SOBOL_POINTS = 2**32
POSTERIOR_SAMPLES = 4000  # if a pipeline with [fit] names no number
GIVEN_DATA = ("binned", "pawn", "delta", "rbd_fast", "rsa", "prcc")
METHODS = ("sobol", "morris", *GIVEN_DATA)


_CROSSABLE = ("lhs", "random", "sobol")


class DesignTable(Table):
    method: Literal["lhs", "random", "sobol", "saltelli", "morris", "grid", "table"] = "lhs"
    samples: Annotated[Whole, Field(gt=0, le=MAX_ROWS)] | None = None
    seed: Annotated[Whole, Field(ge=0)] = 0
    second_order: bool = False
    levels: Levels | None = None
    grid: tuple[str, ...] = ()  # the parameters whose every combination meets every sample of the others
    file: Source | None = None
    columns: dict[str, str] | tuple[str, ...] | None = None  # each parameter's header; or the names, if there is none
    sheet: str | None = None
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
        for key in ("decimal", "columns", "sheet"):
            if getattr(self, key) and method != "table":
                raise ValueError(f'{key} belongs to method = "table". Remove it')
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
    renewals: Annotated[Whole, Field(ge=0)] = 24  # of each job: a day, at the default walltime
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


class SensitivityTable(Table):
    """The keys are the options of `sweep.sensitivity`."""

    outputs: Annotated[tuple[str, ...], BeforeValidator(lambda v: (v,) if isinstance(v, str) else v)] = ()
    method: str | None = None
    where: str | None = None
    samples: Annotated[Whole, Field(ge=32, le=2**32)] | None = None
    precision: Annotated[Real, Field(gt=0, lt=1)] | None = None
    second_order: bool = False
    transform: Literal["rank", "log"] | None = None
    fill: Real | None = None
    undefined: Literal["refuse", "drop", "indicator"] = "refuse"
    confidence: Annotated[Real, Field(ge=0.5, lt=1)] = 0.95
    seed: Annotated[Whole, Field(ge=0)] | None = None

    @field_validator("method")
    @classmethod
    def _known(cls, given: str | None) -> str | None:
        method = given if given is None else given.lower().replace("-", "_")
        if method is not None and method not in METHODS:
            raise ValueError(f"{given!r} is not a method. {suggest(method, METHODS)}")
        return method

    @model_validator(mode="after")
    def _check(self) -> SensitivityTable:
        if self.fill is not None and self.undefined != "refuse":
            raise ValueError("fill and undefined both say what to do with undefined values. Keep one")
        if self.transform and self.undefined == "indicator":
            raise ValueError("an indicator is 0 or 1, so it needs no transform. Remove transform")
        return self


if TYPE_CHECKING:
    _Setting = Any  # a float, for equations
else:
    _Setting = bool | int | float | str


def _setting(given: Any) -> Any:
    """A whole number stays whole."""
    value = plain(given)
    if not (isinstance(value, str | bool) or (isinstance(value, numbers.Real) and math.isfinite(value))):
        raise ValueError(f"must be a finite number, not {given!r}")
    return value if isinstance(value, str | int) else float(value)


class _OwnKeys(Document):
    name: str = ""
    model: SerializeAsAny[Model]
    design: DesignTable
    vary: dict[str, Varied] = {}
    set: dict[str, Annotated[_Setting, BeforeValidator(_setting)]] = {}
    groups: dict[str, tuple[str, ...]] = {}
    correlations: dict[str, dict[str, Real]] = {}
    fit: FitTable | None = None
    sensitivity: SensitivityTable | None = None
    cluster: ClusterTable | None = None
    report: ReportTable | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_problem(cls, keys: Any) -> Any:
        if not (isinstance(keys, dict) and is_problem(keys.get("vary"))):
            return keys
        with located("vary"):
            vary, groups = from_problem(keys["vary"])
        fixed = keys["set"] if isinstance(keys.get("set"), dict) else {}
        return {"groups": groups} | keys | {"vary": {name: spec for name, spec in vary.items() if name not in fixed}}

    @model_validator(mode="before")
    @classmethod
    def _default_design(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and isinstance(course := keys.get("trajectory"), dict) and "keep" in course:
            if "keep" in dict(keys.get("fit") or {}):
                raise SweepError("trajectory.keep: is also in [fit]. Remove one.")
            fit = dict(keys.get("fit") or {}) | {"keep": course["keep"]}  # where it is often looked for
            keys = keys | {"fit": fit, "trajectory": {key: value for key, value in course.items() if key != "keep"}}
        if not (isinstance(keys, dict) and keys.get("fit") is not None):
            return keys
        design = keys.get("design", {})
        is_sampled = isinstance(design, dict) and design.get("method", "lhs") in _CROSSABLE
        return keys | {"design": {"samples": POSTERIOR_SAMPLES} | design} if is_sampled else keys

    @field_validator("vary", mode="before")
    @classmethod
    def _name_bounds(cls, given: Any, info: ValidationInfo) -> Any:
        return from_bounds(given, info.data["model"]) if "model" in info.data else given

    @model_validator(mode="after")
    def _suit_values_to_model(self) -> _OwnKeys:
        """Equations take only floats. A function's `rng` is an ordinary parameter if it is given a value."""
        if isinstance(self.model, FunctionModel):
            if RNG in self.vary or RNG in self.set:
                object.__setattr__(self, "model", self.model.model_copy(update={"random": False}))
            return self
        given = {f"set.{name}": value for name, value in self.set.items()}
        given |= {f"vary.{name}": spec.labels[0] for name, spec in self.vary.items() if spec.labels}
        for key, value in given.items():
            if isinstance(value, str | bool):
                raise SweepError(f"{key}: must be a number, without quotes, not {value!r}.")
        object.__setattr__(self, "set", {name: float(value) for name, value in self.set.items()})
        return self


if TYPE_CHECKING:

    class PipelineKeys(_OwnKeys):
        def __getattr__(self, analysis: str) -> Any: ...

else:
    PipelineKeys = create_model(
        "PipelineKeys",
        __base__=_OwnKeys,
        **{
            entry.name: (entry.table_class | None, None) if entry.optional else (entry.table_class, entry.table_class())
            for entry in ANALYSES
            if entry.table
        },
    )


def analyses_asked(pipeline: PipelineKeys) -> list[str]:
    """The names of the optional analyses whose tables the pipeline has."""
    return [entry.name for entry in ANALYSES if entry.optional and getattr(pipeline, entry.name) is not None]
