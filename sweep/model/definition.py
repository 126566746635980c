"""The model file, and the same from Python."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, model_validator

from sweep.errors import SweepError, located, suggest
from sweep.io.schema import Document, Real, Table
from sweep.io.shipped import locate
from sweep.io.text import read_toml
from sweep.model.checks import check_model, reachable_names

Expression = Annotated[str, BeforeValidator(lambda v: repr(v) if type(v) in (int, float) else v)]


def _short_form(key: str) -> BeforeValidator:
    return BeforeValidator(lambda given: given if isinstance(given, Mapping | Table) else {key: given})


class Described(Table):
    about: str = ""
    unit: str = ""


class Parameter(Described):
    value: Real


class State(Described):
    rate: Expression
    initial: Real | None = None


class Output(Described):
    value: Expression


class Harvest(Table):
    controls: dict[str, tuple[Real, Real]] = {}
    discount: Any = None


class Model(Document):
    """A system of ODEs. The keywords are the keys of a model file.

    >>> Model(parameters={"r": 0.7, "K": 80}, states={"x": "r*x*(1 - x/K)"}).values
    {'r': 0.7, 'K': 80.0}
    """

    name: str = "model"
    title: str = ""
    reference: str = ""
    requires: tuple[str, ...] = ()
    parameters: dict[str, Annotated[Parameter, _short_form("value")]] = {}
    states: dict[str, Annotated[State, _short_form("rate")]] = {}
    terms: dict[str, Expression] = {}
    outputs: dict[str, Annotated[Output, _short_form("value")]] = {}
    harvest: Harvest | None = None

    @model_validator(mode="after")
    def _check(self) -> Model:
        check_model(self)
        return self

    @classmethod
    def load(cls, source: Model | str | PathLike[str]) -> Model:
        """A shipped model by name, or a model file by path."""
        if isinstance(source, Model):
            return source
        path = locate("model", source)
        keys = read_toml(path)
        with located(path):
            if "model" in keys:
                raise SweepError("this is a pipeline, not a model. Name the model that it refers to.")
            return cls(**{"name": Path(path).stem, **keys})

    @property
    def values(self) -> dict[str, float]:
        """Each parameter's value."""
        return {name: parameter.value for name, parameter in self.parameters.items()}


def definitions(model: Model) -> dict[str, str]:
    """The text behind every name that stands for an expression."""
    return {name: output.value for name, output in model.outputs.items()} | model.terms


def depends_on_time(model: Model) -> bool:
    texts = [state.rate for state in model.states.values()] + [out.value for out in model.outputs.values()]
    return "t" in reachable_names(texts, definitions(model))


def initial_names(model: Model) -> dict[str, str]:
    """The state behind each name, such as `x_initial`, that sets or varies a starting value."""
    return {f"{state}_initial": state for state in model.states if f"{state}_initial" not in model.parameters}


def check_parameter(model: Model, name: str) -> None:
    """Refuse a name that cannot be varied or set."""
    if name in model.states:
        raise SweepError(f"{name!r} is a state, not a parameter. For its starting value write {name}_initial.")
    if name not in model.parameters and name not in initial_names(model):
        raise SweepError(f"{name!r} is not a parameter of {model.name}. {suggest(name, model.parameters)}")


def with_values(model: Model, changes: Mapping[str, float] | None) -> Model:
    """The model with other values for some parameters."""
    if not changes:
        return model
    keys = model.model_dump()
    for name, value in changes.items():
        with located("set"):
            check_parameter(model, name)
        if name in model.parameters:
            keys["parameters"][name]["value"] = value
        else:
            keys["states"][initial_names(model)[name]]["initial"] = value
    return Model(**keys)
