"""The prior in unbounded coordinates, in which the search and the sampler move."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.study.designs.distributions import TAIL, Joint, Marginal, gamma_form, log_moments, untruncated
from sweep.study.pipeline import Pipeline
from sweep.study.structure import copula_of
from sweep.study.vary import Range, numbers_of

FARTHEST = 36.0  # on the scale of a logit, beyond which a value rounds to its bound


def support_of(spec: Range) -> tuple[float, float]:
    if spec.dist in ("uniform", "loguniform", "truncnormal"):
        return (-math.inf if spec.low is None else spec.low), (math.inf if spec.high is None else spec.high)
    known = {"normal": -math.inf, "lognormal": 0.0, "gamma": 0.0, "invgamma": 0.0}
    low, high = (known[spec.dist], math.inf) if spec.dist in known else untruncated(spec).support()
    return max(float(low), spec.cut[0]), min(float(high), spec.cut[1])


def _log_density(spec: Range) -> Callable[[Floats], Any]:
    """But for a constant. The usual ones are written out, since a call of scipy's costs as much as 100 likelihoods."""
    keys = numbers_of(spec)
    match spec.dist:
        case "uniform":
            return lambda x: 0.0
        case "loguniform":
            return lambda x: -np.log(x)
        case "normal" | "truncnormal":
            return lambda x: -0.5 * ((x - keys["mean"]) / keys["sd"]) ** 2
        case "lognormal":
            centre, spread = log_moments(keys)
            return lambda x: -0.5 * ((np.log(x) - centre) / spread + spread) ** 2
        case "gamma":
            shape, scale = gamma_form(keys)
            return lambda x: (shape - 1) * np.log(x) - x / scale
        case "invgamma":
            return lambda x: -(keys["shape"] + 1) * np.log(x) - keys["scale"] / x
    return untruncated(spec).logpdf  # type: ignore[no-any-return]


class Axis:
    """A logit between two bounds, a logarithm from one, or a multiple of the prior's spread.

    Between positive bounds the logit is that of the logarithm, which straightens ridges such as r K = constant.
    """

    def __init__(self, marginal: Marginal) -> None:
        self.marginal, self._log_density = marginal, _log_density(marginal.spec)
        self.low, self.high = support_of(marginal.spec)
        self.bounds = math.isfinite(self.low) + math.isfinite(self.high)
        self._logged = self.bounds == 2 and self.low > 0
        if self.bounds == 2:
            self._origin, end = (math.log(x) if self._logged else x for x in (self.low, self.high))
            self._width = end - self._origin
        else:
            lower, median, upper = marginal.transform(ndtr(np.array([-1.0, 0.0, 1.0])))
            self._origin = self.low if math.isfinite(self.low) else self.high if self.bounds else median
            self._width = (1.0 if math.isfinite(self.low) else -1.0) if self.bounds else (upper - lower) / 2

    def at(self, u: Floats) -> tuple[Floats, Floats]:
        """The values, and the logarithm of the prior's density in the coordinate."""
        if self.bounds < 2:
            x = self._origin + self._width * (np.exp(u) if self.bounds else u)
            return x, self._log_density(x) + self.bounds * u
        share = expit(u)
        y, stretch = self._origin + self._width * share, 2 * np.log(share) - u
        x = np.minimum(np.maximum(np.exp(y) if self._logged else y, self.low), self.high)
        return x, self._log_density(x) + (stretch + y if self._logged else stretch)

    def coordinate(self, x: Floats) -> Floats:
        y = ((np.log(x) if self._logged else x) - self._origin) / self._width
        if self.bounds == 2:
            return np.clip(logit(np.clip(y, 0, 1)), -FARTHEST, FARTHEST)
        return np.log(np.maximum(y, 1e-300)) if self.bounds else y


class Prior:
    """Points are shaped (point, parameter). Correlated parameters have independent normal scores as coordinates."""

    def __init__(self, pipeline: Pipeline, names: Sequence[str]) -> None:
        self.names = list(names)
        for name in names:
            if pipeline.vary[name].values is not None or pipeline.vary[name].is_whole:
                raise SweepError(
                    f"vary.{name}: the data bear on it, and only a continuous parameter can be fitted. "
                    f"Give it a range, or fit each value in turn with --set {name}=VALUE."
                )
        tied = [name for name in copula_of(pipeline)[0] if name in names]
        self._tied, self._joint = [self.names.index(name) for name in tied], Joint(pipeline, tied) if tied else None
        self.axes = {k: Axis(Marginal(pipeline.vary[name])) for k, name in enumerate(names) if name not in tied}

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        """The values, and the logarithm of the density in the coordinates, but for a constant."""
        values, density = np.empty(points.shape), np.zeros(len(points))
        with np.errstate(all="ignore"):
            for k, axis in self.axes.items():
                values[:, k], part = axis.at(points[:, k])
                density += part
        if self._joint is not None:
            scores = points[:, self._tied]
            values[:, self._tied] = self._joint.from_unit(np.clip(ndtr(scores.T), TAIL, 1 - TAIL)).T
            density -= 0.5 * (scores**2).sum(axis=1)
        return values, np.where(np.isfinite(density), density, -np.inf)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """A Latin hypercube."""
        slices = rng.permuted(np.tile(np.arange(count), (len(self.names), 1)), axis=1)
        unit = np.clip((slices + rng.random(slices.shape)) / count, TAIL, 1 - TAIL)
        points = ndtri(unit)
        for k, axis in self.axes.items():
            points[k] = axis.coordinate(axis.marginal.transform(unit[k]))
        return np.ascontiguousarray(points.T)

    def scatter(self, count: int, rng: np.random.Generator) -> Floats:
        """Starts for a search. Half of them try the small orders of magnitude, which a wide flat prior seldom draws."""
        points, half = self.draw(count, rng), count // 2
        for k, axis in self.axes.items():
            if axis.bounds == 2:
                points[:half, k] = rng.logistic(size=half)
            if axis.low == 0:
                points[:half, k] -= rng.exponential(3.0, half) * rng.integers(2, size=half)
        return points
