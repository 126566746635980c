"""The keys of a model file."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, PrivateAttr, model_serializer, model_validator

from sweep.io.schema import Described, Document, Expression, Real, Table
from sweep.model.expression import names_in, parse
from sweep.model.series import Series


def _short_form(key: str) -> BeforeValidator:
    return BeforeValidator(lambda given: given if isinstance(given, Mapping | Table) else {key: given})


class Parameter(Described):
    value: Real


class State(Described):
    rate: Expression | None = None
    initial: Real | None = None
    next: Expression | None = None  # in place of `rate`, in a map
    noise: Expression | None = None  # dx = rate dt + noise dW, in Ito's sense
    _formula: str | None = PrivateAttr(None)

    @model_validator(mode="wrap")
    @classmethod
    def _take_formula(cls, keys: Any, check: Callable[[Any], "State"]) -> "State":
        text = keys.get("initial") if isinstance(keys, Mapping) else None
        if not (isinstance(text, str) and names_in(parse(text))):
            return check(keys)
        state = check({**keys, "initial": None})
        state._formula = text
        return state

    @model_serializer(mode="wrap")
    def _give_formula(self, dump: Callable[["State"], dict[str, Any]]) -> dict[str, Any]:
        return dump(self) | ({"initial": self._formula} if self._formula else {})

    @model_validator(mode="after")
    def _check(self) -> "State":
        if (self.rate is None) == (self.next is None):
            raise ValueError("needs either rate, for an ODE, or next, for a model that steps by the year. Give one")
        if self.next is not None and self.noise is not None:
            raise ValueError("noise goes with rate. In a map, name the noise in [noise] and use that name in next")
        return self

    @property
    def equation(self) -> str:
        return self.rate or self.next or ""

    @property
    def formula(self) -> str | None:
        """`initial`, if it was written in terms of the parameters. A model sets `initial` to its value."""
        return self._formula


class Noise(Described):
    """Normal with mean 0, drawn at each step of a map. `sd` is its stationary standard deviation."""

    sd: Expression
    autocorrelation: Expression = "0"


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
    domain: tuple[str, ...] = ()
    dimensions: dict[str, tuple[int, ...] | tuple[str, ...]] = {}
    parameters: dict[str, Annotated[Parameter, _short_form("value")]] = {}
    states: dict[str, Annotated[State, _short_form("rate")]] = {}
    terms: dict[str, Expression] = {}
    outputs: dict[str, Annotated[Output, _short_form("value")]] = {}
    harvest: Harvest | None = None
    series: dict[str, Series] = {}
    noise: dict[str, Annotated[Noise, _short_form("sd")]] = {}
    start: Real | None = None
