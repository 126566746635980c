"""The distributions in `[vary]`: each marginal as the map from a quantile to a value, tied by a Gaussian copula."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sweep.analyses.base import Space
from sweep.arrays import Floats
from sweep.errors import SweepError, located
from sweep.study.foreign import scipy_distribution
from sweep.study.pipeline import Pipeline
from sweep.study.structure import copula_of
from sweep.study.tables import MAX_ROWS
from sweep.study.vary import Range, numbers_of

TAIL = 2.0**-53  # no quantile lies nearer to 0 or 1, so even a normal distribution has finite extents


class Marginal:
    def __init__(self, spec: Range) -> None:
        self.spec, self._keys = spec, numbers_of(spec)
        keys = self._keys
        self.is_bounded = "values" in keys or spec.dist == "beta" or ("low" in keys and "high" in keys)
        self.extent: tuple[float, float] = (keys.get("low", -math.inf), keys.get("high", math.inf))
        self.can_be_zero = False
        self._inverse: Callable[[Floats], Any] | None = None
        if spec.cut != (-math.inf, math.inf):
            self._inverse, self.extent = _truncated(spec)
            self.is_bounded = math.isfinite(self.extent[1] - self.extent[0])
            self._find_extent()
            self.can_be_zero |= spec.is_whole and self.extent[0] <= 0 <= self.extent[1]
        elif spec.arguments is not None:
            frozen = scipy_distribution(spec.dist, spec.arguments)
            self._inverse, self.extent = frozen.ppf, tuple(map(float, frozen.support()))  # type: ignore[assignment]
            self.is_bounded = math.isfinite(self.extent[1] - self.extent[0])
            self._find_extent()
            self.can_be_zero |= spec.is_whole and self.extent[0] <= 0 <= self.extent[1]
        elif spec.dist == "values":
            self.extent, self.can_be_zero = (min(keys["values"]), max(keys["values"])), 0 in keys["values"]
            self._inverse = _listed(keys["values"], spec.weights)
        elif spec.dist == "integer":
            self.can_be_zero = keys["low"] <= 0 <= keys["high"]
            self._inverse = lambda unit: keys["low"] + np.floor(unit * (keys["high"] - keys["low"] + 1))
        elif spec.dist not in ("uniform", "loguniform"):
            self._inverse = _inverse_cdf(spec.dist, keys)
            self._find_extent()

    def transform(self, row: Floats) -> Floats:
        """Turn quantiles into values, in place."""
        low, high = self.extent
        if self._inverse is not None:
            return np.clip(self._inverse(row), low, high, out=row)
        if self.spec.dist == "uniform":
            row *= high - low
            row += low
            return row
        row *= math.log(high) - math.log(low)
        row += math.log(low)
        return np.clip(np.exp(row, out=row), low, high, out=row)

    def spaced(self, count: int) -> Floats:
        """Rising values at even steps of probability: from bound to bound, or else amid slices of equal odds."""
        if not self.is_bounded:
            return self.transform((np.arange(count) + 0.5) / count)
        low, high = self.extent
        if self.spec.dist == "uniform":  # rounded, so that the fourth of 0, 0.1, ... can be looked up as 0.3
            values = np.round(np.linspace(low, high, count), min(300, 14 - math.floor(math.log10(max(-low, high)))))
        else:
            values = np.array([float(f"{value:.14g}") for value in self.transform(np.linspace(0, 1, count))])
        values[[0, -1]] = low, high
        return np.clip(values, low, high) + 0.0

    def _find_extent(self) -> None:
        assert self._inverse is not None
        with np.errstate(over="ignore"):
            least, most = map(float, self._inverse(np.array([TAIL, 1 - TAIL])))
        if not (math.isfinite(least) and math.isfinite(most)):
            raise SweepError("the distribution reaches past the largest number. Narrow it.")
        low, high = self.extent
        if self.spec.dist == "beta" and self.spec.truncate is None:
            low, high = self._keys.get("low", 0.0), self._keys.get("high", 1.0)
        self.extent = (low if math.isfinite(low) else least, high if math.isfinite(high) else most)
        self.can_be_zero = 0 in (least, most)  # by underflow


def _listed(values: tuple[float, ...], weights: tuple[float, ...] | None) -> Callable[[Floats], Floats]:
    order = np.argsort(values)
    rising, odds = np.array(values)[order], np.cumsum(np.array(weights or np.ones(len(values)))[order])
    return lambda unit: rising[np.searchsorted(odds[:-1] / odds[-1], unit, side="right")]


def _inverse_cdf(dist: str, keys: dict[str, Any]) -> Callable[[Floats], Any]:
    from scipy import special

    if dist == "normal":
        return lambda unit: keys["mean"] + keys["sd"] * special.ndtri(unit)
    if dist == "lognormal":
        centre, spread = log_moments(keys)
        return lambda unit: np.exp(centre + spread * special.ndtri(unit))
    return _frozen(dist, keys).ppf  # type: ignore[no-any-return]


def _truncated(spec: Range) -> tuple[Callable[[Floats], Any], tuple[float, float]]:
    """The inverse of the distribution function, and the bounds. A cut in the upper tail is measured from that end."""
    frozen = untruncated(spec)
    low, high = max(spec.cut[0], float(frozen.support()[0])), min(spec.cut[1], float(frozen.support()[1]))
    ends = [math.ceil(low) - 1 if spec.is_whole and math.isfinite(low) else low, high]
    forward, inverse = (frozen.sf, frozen.isf) if frozen.cdf(ends[0]) > 0.5 else (frozen.cdf, frozen.ppf)
    first, last = forward(ends)
    if low >= high or first == last:
        raise SweepError("the distribution has no probability between its bounds. Widen them.")
    least, most = sorted((float(np.nextafter(first, last)), float(np.nextafter(last, first))))
    bounds = (float(np.ceil(low)), float(np.floor(high))) if spec.is_whole else (low, high)
    return lambda unit: inverse(np.clip(first + unit * (last - first), least, most)), bounds


def untruncated(spec: Range) -> Any:
    """As scipy's distribution. Not for a range, plain or logarithmic, or a list."""
    if spec.arguments is not None:
        return scipy_distribution(spec.dist, spec.arguments)
    return _frozen(spec.dist, numbers_of(spec))


def gamma_form(keys: dict[str, Any]) -> tuple[float, float]:
    """Its shape and scale."""
    if "mean" in keys:
        return (keys["mean"] / keys["sd"]) ** 2, keys["sd"] ** 2 / keys["mean"]
    return keys["shape"], keys.get("scale") or 1 / keys["rate"]


def log_moments(keys: dict[str, Any]) -> tuple[float, float]:
    if "log_mean" in keys:
        return keys["log_mean"], keys["log_sd"]
    spread = math.sqrt(math.log1p(keys["cv"] * keys["cv"])) if "cv" in keys else math.log(keys["geometric_sd"])
    return math.log(keys["median"]), spread


def _frozen(dist: str, keys: dict[str, Any]) -> Any:
    from scipy import stats  # takes most of a second, so the common distributions do without

    low, high = keys.get("low", 0.0), keys.get("high", 1.0)
    if dist == "normal":
        return stats.norm(keys["mean"], keys["sd"])
    if dist == "lognormal":
        return stats.lognorm(log_moments(keys)[1], scale=math.exp(log_moments(keys)[0]))
    if dist == "truncnormal":
        bounds = np.array([keys.get("low", -np.inf), keys.get("high", np.inf)])
        return stats.truncnorm(*(bounds - keys["mean"]) / keys["sd"], loc=keys["mean"], scale=keys["sd"])
    if dist == "triangular":
        return stats.triang((keys["mode"] - low) / (high - low), loc=low, scale=high - low)
    if dist == "beta":
        return stats.beta(keys["alpha"], keys["beta"], loc=low, scale=high - low)
    if dist == "weibull":
        return stats.weibull_min(keys["shape"], loc=low, scale=keys["scale"])
    shape, scale = gamma_form(keys)
    return (stats.invgamma if dist == "invgamma" else stats.gamma)(shape, scale=scale)


def marginals_of(pipeline: Pipeline, names: Sequence[str]) -> dict[str, Marginal]:
    marginals = {}
    for name in names:
        with located(f"vary.{name}"):
            marginals[name] = Marginal(pipeline.vary[name])
    return marginals


def check_rows(rows: int) -> int:
    if rows > MAX_ROWS:
        raise SweepError(f"design: it would have more than {MAX_ROWS:,} rows. Lower samples or levels.")
    return rows


class Joint:
    def __init__(self, pipeline: Pipeline, names: Sequence[str]) -> None:
        self.names, self.marginals = list(names), marginals_of(pipeline, names)
        correlated, self._factor = copula_of(pipeline)
        self._correlated = [self.names.index(name) for name in correlated]

    def space(self, rows: int) -> Space:
        extents = {name: marginal.extent for name, marginal in self.marginals.items()}
        return Space(extents, check_rows(rows), tuple(name for name in extents if self.marginals[name].can_be_zero))

    def from_unit(self, unit: Floats) -> Floats:
        """Turn independent quantiles, shaped (parameter, sample), into values, in place."""
        if self._correlated:
            self._correlate(unit)
        for row, marginal in zip(unit, self.marginals.values(), strict=True):
            marginal.transform(row)
        return unit

    def _correlate(self, unit: Floats) -> None:
        from scipy.special import ndtr, ndtri

        scores = ndtri(unit[self._correlated])
        for row, weights in zip(self._correlated, self._factor, strict=True):
            # A matrix product would round differently for blocks of different lengths.
            mixed = sum(weight * score for weight, score in zip(weights, scores, strict=True) if weight)
            unit[row] = np.clip(ndtr(mixed), TAIL, 1 - TAIL)
