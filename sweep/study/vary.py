"""`[vary]`: what is known of each uncertain parameter."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, ConfigDict, Field, StrictBool, StrictStr, model_validator

from sweep.errors import SweepError, suggest
from sweep.io.schema import Real, Table, Whole
from sweep.study.foreign import SCIPY, from_scipy, scipy_distribution

EVERY = "*"  # the key that stands for each parameter not otherwise named

# The ways to state each distribution.
_FORMS = {
    "uniform": ["low high", "relative"],
    "loguniform": ["low high", "relative"],
    "normal": ["mean sd"],
    "truncnormal": ["mean sd low high", "mean sd low", "mean sd high"],
    "lognormal": ["median geometric_sd", "median cv", "log_mean log_sd"],
    "triangular": ["low mode high", "relative"],
    "beta": ["alpha beta", "alpha beta low high"],
    "gamma": ["shape scale", "shape rate", "mean sd"],
    "invgamma": ["shape scale"],
    "weibull": ["shape scale", "shape scale low"],
    "integer": ["low high"],
    "values": ["values", "values weights"],
}
# The keys that cut a distribution off. In the others they set its place and width, and `truncate` cuts.
_CUTS = dict.fromkeys(("normal", "lognormal", "gamma", "invgamma"), ("low", "high")) | {"weibull": ("high",)}

Levels = Annotated[Whole, Field(ge=2, le=10**7)]
Positive = Annotated[Real, Field(gt=0)]


def _share(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    if not (match := re.fullmatch(r"\s*(?:±|\+/?-)?\s*([0-9]+\.?[0-9]*|\.[0-9]+)\s*%\s*", given)):
        raise ValueError(f'must be a percentage, such as "20%", not {given!r}')
    return float(match[1]) / 100


class Range(Table):
    """A distribution. In a checked pipeline `relative` has become `low` and `high`."""

    dist: str = "uniform"
    low: Real | None = None
    high: Real | None = None
    relative: Annotated[Positive, BeforeValidator(_share)] | None = None
    mean: Real | None = None
    sd: Positive | None = None
    median: Positive | None = None
    geometric_sd: Annotated[Real, Field(gt=1)] | None = None
    cv: Positive | None = None
    log_mean: Annotated[Real, Field(gt=-700, lt=700)] | None = None
    log_sd: Positive | None = None
    mode: Real | None = None
    alpha: Positive | None = None
    beta: Positive | None = None
    shape: Positive | None = None
    scale: Positive | None = None
    rate: Positive | None = None
    truncate: tuple[float, float] | None = None
    values: tuple[Real, ...] | None = None
    weights: tuple[Positive, ...] | None = None
    levels: Levels | None = None  # as an axis of a grid
    labels: tuple[StrictStr, ...] | tuple[StrictBool, ...] | None = None  # for which `values` then stand, by position
    arguments: dict[str, Annotated[float, Field(allow_inf_nan=True)]] | None = None  # of a distribution in scipy

    model_config = ConfigDict(ser_json_inf_nan="constants")

    @property
    def is_whole(self) -> bool:
        if self.arguments is not None:
            return hasattr(scipy_distribution(self.dist, self.arguments), "pmf")
        return self.dist == "integer" or bool(self.values and all(value.is_integer() for value in self.values))

    @property
    def cut(self) -> tuple[float, float]:
        """The bounds that truncate it, infinite where there is none."""
        low, high = self.truncate or (-math.inf, math.inf)
        keys = {key: getattr(self, key) for key in _cutting_keys(self) if getattr(self, key) is not None}
        return max(low, keys.get("low", low)), min(high, keys.get("high", high))

    @model_validator(mode="after")
    def _check(self) -> Range:
        keys = {key: value for key, value in numbers_of(self).items() if key not in _cutting_keys(self)}
        if self.truncate is not None and self.dist in ("uniform", "loguniform", "integer", "values"):
            raise ValueError(f'dist = "{self.dist}" is its bounds or values. Change them, and remove truncate')
        if not self.cut[0] < self.cut[1]:
            raise ValueError(f"low ({self.cut[0]:g}) must be below high ({self.cut[1]:g}). Swap them, or use [set]")
        if self.dist.startswith(SCIPY) or self.arguments is not None:
            own = {key: value for key, value in (self.arguments or {}).items() if key not in _cutting_keys(self)}
            if self.arguments is None or keys != own or not self.dist.startswith(SCIPY):
                raise ValueError(f'arguments goes with a dist such as "{SCIPY}poisson", and with no other numbers')
            scipy_distribution(self.dist, self.arguments)
            return self
        if self.labels is not None and not set(self.values or [-1]) <= set(range(len(self.labels))):
            raise ValueError('for text, write { values = ["fixed", "adaptive"] }')
        if self.dist not in _FORMS:
            raise ValueError(f"unknown dist {self.dist!r}. {suggest(self.dist, _FORMS)}")
        if set(keys) not in [set(form.split()) for form in _FORMS[self.dist]]:
            forms = " or ".join(f"({form.replace(' ', ', ')})" for form in _FORMS[self.dist])
            raise ValueError(f'dist = "{self.dist}" takes {forms}, not ({", ".join(keys)})')
        if keys.get("relative", 0) > 1:
            raise ValueError('a relative range is at most 100%. Write 20% as "20%" or 0.2, or give low and high')
        if self.dist == "gamma" and keys.get("mean", 1) <= 0:
            raise ValueError("the mean of a gamma distribution must be above 0. Raise it")
        if self.low is not None and self.high is not None:
            self._check_bounds(self.low, self.high)
        if self.values is not None:
            self._check_values(self.values)
        return self

    def _check_bounds(self, low: float, high: float) -> None:
        if low >= high:
            raise ValueError(f"low ({low:g}) must be below high ({high:g}). Swap them, or use [set]")
        if not math.isfinite(high - low):
            raise ValueError("the range is wider than a number can hold. Narrow it")
        if self.dist == "loguniform" and low <= 0:
            raise ValueError("a log-uniform range must lie above 0. Raise low")
        if self.mode is not None and not low <= self.mode <= high:
            raise ValueError(f"mode ({self.mode:g}) must lie between low and high. Give the most likely value")
        if self.dist == "integer" and not (low.is_integer() and high.is_integer()):
            raise ValueError("an integer range needs whole numbers for low and high. Round them")

    def _check_values(self, values: tuple[float, ...]) -> None:
        if not values or len(set(values)) < len(values):
            raise ValueError("values must list each value once. To favour one, add weights")
        if self.weights is not None and len(self.weights) != len(values):
            raise ValueError(f"there are {len(values)} values and {len(self.weights)} weights. Give one for each")
        if self.levels is not None:
            raise ValueError("a list of values is its own levels. Remove levels")


def _cutting_keys(spec: Range) -> tuple[str, ...]:
    return "truncate", *(("low", "high") if spec.dist.startswith(SCIPY) else _CUTS.get(spec.dist, ()))


def flag_of(label: object) -> str:
    """A text value as a store and a query name it."""
    return "_".join(str(label).split())


def setting(value: object) -> str:
    """A value of `[set]`, for people."""
    return f"{value:g}" if isinstance(value, float) else str(value)


def _coded(values: Any) -> dict[str, Any]:
    """Text and yes or no become codes, so that a design holds only numbers."""
    values = list(values) if isinstance(values, range) else plain(values)
    if not isinstance(values, list | tuple) or not any(isinstance(value, str | bool) for value in values):
        return {"values": values}
    if all(isinstance(value, bool) for value in values):
        return {"values": list(map(int, values)), "labels": (False, True)}
    if not all(isinstance(value, str) and value.strip() for value in values):
        raise ValueError(f"values must be all numbers, all words, or true and false, not {values!r}")
    if len(set(map(flag_of, values))) < len(values):
        raise ValueError("values must list each value once. To favour one, add weights")
    return {"values": list(range(len(values))), "labels": values}


def plain(given: Any) -> Any:
    """NumPy's arrays and scalars as Python's."""
    if isinstance(given, list | tuple):
        return [plain(item) for item in given]
    return given.tolist() if hasattr(given, "tolist") else given


def _short_forms(given: Any) -> Any:
    given = from_scipy(plain(given))
    if isinstance(given, str):
        return {"relative": given}
    if isinstance(given, int | float):
        raise ValueError(f"must be a range, such as [0.5, 1.5], not {given!r}. To fix a value, move it to [set]")
    if isinstance(given, Mapping):
        return {"dist": "values", **given, **_coded(given["values"])} if given.get("values") is not None else given
    if not isinstance(given, list | tuple):
        return given
    if given and all(isinstance(value, bool) or (isinstance(value, str) and value[:1].isalpha()) for value in given):
        return {"dist": "values", **_coded(given)}
    if len(given) != 2:
        raise ValueError(f"must be [low, high], not {given!r}. For a list of values write {{ values = [...] }}")
    return {"low": given[0], "high": given[1]}


Varied = Annotated[Range, BeforeValidator(_short_forms)]


def numbers_of(spec: Range) -> dict[str, Any]:
    """The keys that state the distribution."""
    others = ("dist", "levels", "labels", "arguments")
    return {key: value for key, value in spec if value is not None and key not in others} | (spec.arguments or {})


def around(spec: Range, value: float | None) -> Range:
    """The range with `relative` turned into bounds about the model's value."""
    if spec.relative is None:
        return spec
    if not value:
        raise SweepError("a relative range needs a value other than 0 in the model. Give [low, high].")
    low, high = sorted(float(f"{value * (1 + sign * spec.relative):.15g}") for sign in (-1, 1))
    if spec.dist == "loguniform" and low <= 0:
        raise SweepError("a log-uniform range must lie above 0. Give low and high.")
    mode = value if spec.dist == "triangular" else None
    return Range(dist=spec.dist, low=low, high=high, mode=mode, levels=spec.levels, truncate=spec.truncate)
