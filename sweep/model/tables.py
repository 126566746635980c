"""The keys of a model file."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator

from sweep.io.schema import Document, Real, Table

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


class ModelKeys(Document):
    name: str = "model"
    title: str = ""
    reference: str = ""
    requires: tuple[str, ...] = ()
    parameters: dict[str, Annotated[Parameter, _short_form("value")]] = {}
    states: dict[str, Annotated[State, _short_form("rate")]] = {}
    terms: dict[str, Expression] = {}
    outputs: dict[str, Annotated[Output, _short_form("value")]] = {}
    harvest: Harvest | None = None
