"""`[vary]`: what is known of each uncertain parameter."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

from sweep.errors import SweepError, suggest
from sweep.io.schema import Real, Table, Whole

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
    "gamma": ["shape scale", "mean sd"],
    "weibull": ["shape scale", "shape scale low"],
    "integer": ["low high"],
    "values": ["values", "values weights"],
}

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
    values: tuple[Real, ...] | None = None
    weights: tuple[Positive, ...] | None = None
    levels: Levels | None = None  # as an axis of a grid

    @model_validator(mode="after")
    def _check(self) -> Range:
        if self.dist not in _FORMS:
            raise ValueError(f"unknown dist {self.dist!r}. {suggest(self.dist, _FORMS)}")
        keys = numbers_of(self)
        if set(keys) not in [set(form.split()) for form in _FORMS[self.dist]]:
            forms = " or ".join(f"({form.replace(' ', ', ')})" for form in _FORMS[self.dist])
            hint = '. With bounds, write dist = "truncnormal"' if self.dist == "normal" and len(keys) > 2 else ""
            raise ValueError(f'dist = "{self.dist}" takes {forms}, not ({", ".join(keys)}){hint}')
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


def _short_forms(given: Any) -> Any:
    if isinstance(given, str):
        return {"relative": given}
    if isinstance(given, int | float):
        raise ValueError(f"must be a range, such as [0.5, 1.5], not {given!r}. To fix a value, move it to [set]")
    if isinstance(given, Mapping):
        return {"dist": "values", **given} if "values" in given else given
    if not isinstance(given, list | tuple):
        return given
    if len(given) != 2:
        raise ValueError(f"must be [low, high], not {given!r}. For a list of values write {{ values = [...] }}")
    return {"low": given[0], "high": given[1]}


Varied = Annotated[Range, BeforeValidator(_short_forms)]


def numbers_of(spec: Range) -> dict[str, Any]:
    """The keys that state the distribution."""
    return {key: value for key, value in spec if value is not None and key not in ("dist", "levels")}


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
    return Range(dist=spec.dist, low=low, high=high, mode=mode, levels=spec.levels)
