"""`[fit]`: the data, and what the model says they should be."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator, model_validator

from sweep.arrays import Floats
from sweep.errors import SweepError, located, suggest
from sweep.io.schema import Expression, Real, Table, Whole
from sweep.io.sources import Source, without_folders
from sweep.model import expression as ex
from sweep.model.definition import Model, indexing_of
from sweep.model.elements import family_of
from sweep.model.kinds import kind_of
from sweep.study.vary import Range

ERRORS = ("normal", "lognormal", "student", "logstudent")
_ALIASES = {"t": "student", "studentt": "student", "logt": "logstudent", "logstudentt": "logstudent"}
_USUAL_DF = 4.0  # the customary choice for robust regression (Lange, Little and Taylor, 1989)


class Observed(Table):
    """On the scale of the logarithm, `value` is the median and `sd` is that of the logarithm."""

    value: Expression
    dist: str = "normal"
    sd: Expression
    df: Annotated[Real, Field(gt=0)] | None = None

    @field_validator("dist")
    @classmethod
    def _known(cls, given: str) -> str:
        dist = "".join(filter(str.isalpha, given.lower()))
        if (dist := _ALIASES.get(dist, dist)) not in ERRORS:
            raise ValueError(f"unknown dist {given!r}. {suggest(given, ERRORS)}")
        return dist

    @model_validator(mode="after")
    def _check(self) -> Observed:
        if self.df is not None and not self.dist.endswith("student"):
            raise ValueError('df belongs to dist = "student" or "logstudent". Remove it')
        return self

    @property
    def logged(self) -> bool:
        return self.dist.startswith("log")

    @property
    def degrees(self) -> float:
        """Of freedom; infinite for a normal error."""
        return (self.df or _USUAL_DF) if self.dist.endswith("student") else math.inf


class FitTable(Table):
    """In a checked pipeline it holds its own numbers, so a store needs no file and other data are another study."""

    file: Source | None = None
    time: str | None = None
    observe: dict[str, Observed] = {}
    keep: str | None = None  # in place of data: a condition on the model's course that a draw must meet
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    data: dict[str, tuple[float | None, ...]] | None = None  # by column; None or NaN is a missing value
    notes: tuple[str, ...] = ()  # on how the file was read
    draws: Annotated[Whole, Field(ge=400, le=10**7)] = 10_000
    chains: Annotated[Whole, Field(ge=2, le=64)] = 4
    peels: Annotated[Whole, Field(ge=0, le=100)] = 5
    max_evaluations: Annotated[Whole, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _check(self) -> FitTable:
        if self.keep is not None:
            if self.observe or self.file is not None:
                raise ValueError(
                    "keep is for catches alone, which belong in the model's [series]. Remove it, or the data"
                )
            return self
        if not self.observe:
            example = 'index = { value = "q*B", dist = "lognormal", sd = "sigma" }'
            raise ValueError(
                f"nothing is observed. Add [fit.observe] with, say, {example}. With catches alone, use keep"
            )
        if self.time is None or (self.file is None and self.data is None):
            raise ValueError('needs a table and its column of times. Write, say, file = "survey.csv" and time = "year"')
        return self

    def column(self, name: str | None) -> Floats:
        """With NaN for what is missing."""
        return np.array((self.data or {})[name or ""], np.float64)


def made_ready(table: FitTable, model: Model, given: Mapping[str, Range | float]) -> tuple[FitTable, Model]:
    """The table with its data read and checked, and the model with its start and the parameters of the errors.

    `given` is `[vary]` and `[set]`, which may introduce a name such as `sigma` that only `[fit.observe]` uses.
    """
    kind = kind_of(model)
    if not kind.has_equations:
        raise SweepError(f"{model.name} is not written as equations, so it cannot be fitted. Write a model file.")
    if not table.observe:
        return table, model
    added = {name: _typical(given[name]) for name in foreign_names(table, model) if name in given}
    keys = model.model_dump()
    keys["parameters"] |= {name: {"value": value} for name, value in added.items()}
    model = Model(**keys) if added else model
    table = _with_data(table, model, given)
    if model.start is None and not model.series:
        model = Model(**keys | {"start": float(table.column(table.time)[0])})
    _check_times(table, model)
    for name in table.observe:
        with located(f"observe.{name}"):
            _check_series(table, name, model)
    observing(table, model)
    return table, model


def observing(table: FitTable, model: Model) -> tuple[Model, dict[str, tuple[str, str]]]:
    """The model with the columns as parameters, and the two outputs that hold each series's value and its sd."""
    keys, taken = model.model_dump(), "observed"
    while any(name.startswith(taken) for name in _known_names(model)):
        taken += "_"
    keys["parameters"] |= {name: {"value": 1.0} for name in foreign_names(table, model)}
    outputs = {name: (f"{taken}{k}_value", f"{taken}{k}_sd") for k, name in enumerate(table.observe)}
    for (value, sd), observed in zip(outputs.values(), table.observe.values(), strict=True):
        keys["outputs"] |= {value: {"value": observed.value}, sd: {"value": observed.sd}}
    try:
        return Model(**keys), outputs
    except SweepError as error:
        text = str(error)
        for name, (value, sd) in outputs.items():
            text = text.replace(f"outputs.{value}", f"observe.{name}.value")
            text = text.replace(f"outputs.{sd}", f"observe.{name}.sd")
        raise SweepError(text) from None


def foreign_names(table: FitTable, model: Model, only: str | None = None) -> list[str]:
    """The names in `[fit.observe]`, or in one of its series, that the model lacks: columns, once it is checked."""
    known, names = _known_names(model), list[str]()
    for column, observed in table.observe.items():
        for key in ("value", "sd") if only in (None, column) else ():
            with located(f"observe.{column}.{key}"):
                names += _free_names(ex.parse(getattr(observed, key)))
    return [name for name in dict.fromkeys(names) if family_of(name) not in known]


def _known_names(model: Model) -> set[str]:
    names = [*model.parameters, *model.states, *model.terms, *model.outputs, *model.series, *model.noise]
    return {"t", *map(family_of, names), *indexing_of(model).over, *model.dimensions}


def _free_names(node: ex.Node) -> Iterator[str]:
    yield from ex.names_in(node)
    for part in ex.walk(node):
        if isinstance(part, ex.Reduction):
            indices = [loop.index for loop in part.loops]
            yield from (name for name in _free_names(part.body) if name not in indices)


def _typical(given: Range | float) -> float:
    """A value for the model to show. A fit never uses it."""
    if not isinstance(given, Range):
        return given
    middle = None if given.low is None or given.high is None else (given.low + given.high) / 2
    return next((value for value in (given.median, given.mode, middle, given.mean) if value is not None), 1.0)


def _with_data(table: FitTable, model: Model, given: Iterable[str]) -> FitTable:
    """In order of time."""
    assert table.time is not None
    columns, changes = [*table.observe, *foreign_names(table, model)], dict[str, Any]()
    try:
        if table.data is None:
            from sweep.io.tables import read_columns  # Arrow takes long to import

            source = getattr(table.file, "table", table.file)
            values, notes = read_columns(
                source, [table.time, *columns], missing=columns, decimal=table.decimal, sheet=table.sheet
            )
            name = without_folders(table.file)
            changes = {"file": name if isinstance(name, str) else tuple(name), "notes": tuple(notes)}
        else:
            values = _given_columns(table, [table.time, *columns])
    except SweepError as error:
        raise _with_other_meanings(error, table, model, given) from None
    order = np.argsort(values[table.time], kind="stable")
    data = {name: tuple(None if math.isnan(x) else x for x in row[order].tolist()) for name, row in values.items()}
    return table.model_copy(update=changes | {"data": data})


def _given_columns(table: FitTable, names: list[str]) -> dict[str, Floats]:
    for name in names:
        if name not in (table.data or {}):
            raise SweepError(f"data: has no column {name!r}. {suggest(name, table.data or {})}")
    values = {name: table.column(name) for name in names}
    times = values[names[0]]
    if any(len(column) != len(times) or np.isinf(column).any() for column in values.values()) or np.isnan(times).any():
        raise SweepError("data: every column needs a finite number, or None, for each time. Make them agree.")
    return values


def _with_other_meanings(error: SweepError, table: FitTable, model: Model, given: Iterable[str]) -> SweepError:
    """A name that is no column may be a misspelt or undeclared parameter."""
    for column in table.observe:
        for name in foreign_names(table, model, column):
            if f"has no column {name!r}" in str(error) and name not in table.observe:
                known = dict.fromkeys([*given, *model.parameters, *model.states, *model.terms, *model.outputs])
                near = [text for text in (suggest(name, known), str(error).partition(f"{name!r}. ")[2]) if "?" in text]
                return SweepError(
                    f"observe.{column}: {name!r} is neither in the model nor a column of the data. "
                    f"{near[0] + ' Or, to' if near else 'To'} fit it, give it a prior in [vary]."
                )
    return error


def _check_times(table: FitTable, model: Model) -> None:
    kind, times = kind_of(model), table.column(table.time)
    seen = times[np.isfinite([table.column(name) for name in table.observe]).any(axis=0)]
    if len(seen) and model.states and seen[0] < kind.start:
        raise SweepError(
            f"the data begin at {table.time} {seen[0]:g}, before the model starts at {kind.start:g}. "
            "Remove those rows, or start the model and its series earlier."
        )
    if len(seen) and seen[-1] > kind.end:
        raise SweepError(
            f"the data reach {table.time} {seen[-1]:g}, but the model's series end at {kind.end:g}. "
            "Remove those rows, or extend the series."
        )
    if kind.discrete and len(between := seen[np.abs(seen - kind.start - np.round(seen - kind.start)) > 1e-9]):
        raise SweepError(
            f"{table.time} {between[0]:g} lies between two steps of the map, which starts at {kind.start:g}. Give the "
            'time of the step, and say in value what happens within it, as in "q*(B + rate(B)/2)" for mid-year.'
        )


def _check_series(table: FitTable, name: str, model: Model) -> None:
    values, times, observed = table.column(name), table.column(table.time), table.observe[name]
    seen = np.isfinite(values)
    if not seen.any():
        raise SweepError("its column holds no numbers. Remove it, or name another.")
    for row in np.flatnonzero(values <= 0)[:1] if observed.logged else ():
        raise SweepError(
            f"is {values[row]:g} at {table.time} {times[row]:g}, but a {observed.dist} series must lie above zero. "
            'Leave the cell empty if it means "not observed", or use dist = "normal".'
        )
    for other in foreign_names(table, model, name):
        for row in np.flatnonzero(seen & np.isnan(table.column(other)))[:1]:
            raise SweepError(f"needs {other}, which is missing at {table.time} {times[row]:g}. Give it.")
        for row in np.flatnonzero(seen & (table.column(other) <= 0))[:1] if other == observed.sd.strip() else ():
            raise SweepError(f"its sd, {other}, is not above zero at {table.time} {times[row]:g}. Correct it.")
