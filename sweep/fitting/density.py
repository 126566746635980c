"""The posterior density of a pipeline: which parameters the data bear on, their prior, and the likelihood."""

from copy import copy

import numpy as np
from scipy.special import ndtr

from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.fitting.likelihood import Accuracy, Courses, Likelihood
from sweep.fitting.prior import Prior
from sweep.numerics.random import Keys, subkeys
from sweep.study.designs.distributions import Joint
from sweep.study.pipeline import Pipeline, fixed_model
from sweep.study.structure import axes_of, copula_of

_PROBES = 128  # points at which each parameter is moved, to see whether the likelihood notices
_TRIES = (1_000, 10_000, 200_000)  # draws, in the search for any that the data allow
_MOST_PATHS = 256
_STEADY = 0.38  # the sd allowed to an estimate from one path; about 1 is best once the paths are most of the cost


class Density:
    """Functions of points in the prior's coordinates. The parameters in `untouched` are held at their medians."""

    def __init__(self, pipeline: Pipeline, rng: np.random.Generator) -> None:
        assert pipeline.fit is not None
        self.held = axes_of(pipeline)
        varied = [name for name in pipeline.vary if name not in self.held]
        self.likelihood = Likelihood(fixed_model(pipeline), pipeline.fit, varied)
        joint = Joint(pipeline, varied)
        touched = _touched(self.likelihood, joint, rng)
        tied = set(copula_of(pipeline)[0])
        self.names = [name for name in varied if name in touched or (name in tied and tied & touched)]
        if not self.names:
            raise SweepError("the data bear on no parameter in [vary]. Add one that [fit.observe] depends on.")
        self.untouched = [name for name in varied if name not in self.names]
        self.prior, self.paths, self.evaluations = Prior(pipeline, self.names), 0, 0
        self._medians = joint.from_unit(np.full((len(varied), 1), 0.5)).T
        self._columns = [varied.index(name) for name in self.names]
        self._multipliers = rng.integers(2**63, size=len(self.names), dtype=np.uint64) * np.uint64(2) + np.uint64(1)

    def before(self, time: float) -> "Density":
        peeled = copy(self)
        peeled.likelihood = self.likelihood.before(time)
        return peeled

    def log_likelihood(self, points: Floats, accuracy: Accuracy = Accuracy.SEARCH) -> Floats:
        return self.likelihood(self._all(self.prior.at(points)[0]), accuracy)

    def log_posterior(self, points: Floats, accuracy: Accuracy = Accuracy.SEARCH) -> Floats:
        values, density = self.prior.at(points)
        return density + self.likelihood(self._all(values), accuracy)

    def sampled(self, points: Floats) -> Floats:
        """The log posterior that chains follow. An unbiased estimate of the likelihood leaves their law exact
        (Andrieu and Roberts, 2009)."""
        self.evaluations += len(points)
        values, density = self.prior.at(points)
        return density + self.likelihood(self._all(values), Accuracy.SAMPLING, self._keys(points), self.paths)

    def steady(self, points: Floats, rng: np.random.Generator) -> float:
        """Draw as many paths as keep the estimates at these points steady. Returns their standard deviation."""
        values, noise = self._all(self.prior.at(points)[0]), 0.0
        self.paths = max(self.paths, 2 * self.likelihood.latent)
        while self.paths:
            keys = rng.integers(2**63, size=(2, len(points)), dtype=np.uint64)
            first, second = (self.likelihood(values, Accuracy.SAMPLING, row, self.paths) for row in keys)
            with np.errstate(invalid="ignore"):
                noise = float(np.sqrt(np.mean(np.fmin((first - second) ** 2, 25.0)) / 2))
            if noise < _STEADY * self.paths**0.25 or self.paths >= _MOST_PATHS:
                break
            self.paths *= 2
        return noise

    def courses(self, points: Floats, rng: np.random.Generator | None = None) -> Courses:
        """With `rng`, each point's path is the one that its chain drew; else it is the likeliest."""
        values = self._all(self.prior.at(points)[0])
        if rng is None:
            return self.likelihood.courses(values)
        return self.likelihood.courses(values, self._keys(points), self.paths, rng)

    def _keys(self, points: Floats) -> Keys | None:
        """A point's random numbers follow from its bits, so a draw's path can be had again."""
        if not self.paths:
            return None
        return subkeys(
            (np.ascontiguousarray(points).view(np.uint64) * self._multipliers).sum(axis=1, dtype=np.uint64), 0
        )

    def _all(self, values: Floats) -> Floats:
        if not self.untouched:
            return values
        whole = np.repeat(self._medians, len(values), axis=0)
        whole[:, self._columns] = values
        return whole


def _touched(likelihood: Likelihood, joint: Joint, rng: np.random.Generator) -> set[str]:
    """By experiment, so that a quota which applies only after the data end is seen to be untouched."""

    def draw(count: int) -> Floats:
        return joint.from_unit(ndtr(rng.standard_normal((len(joint.names), count)))).T

    for count in _TRIES:
        values = draw(count)
        found = likelihood(values, Accuracy.SAMPLING)
        if np.isfinite(found).sum() >= _PROBES:
            break
    order = np.argsort(-found)[: min(_PROBES, np.isfinite(found).sum())]
    if not len(order):
        raise SweepError(_why_impossible(likelihood, values[:_PROBES]))
    touched, others = set(), draw(len(order))
    for k, name in enumerate(joint.names):
        moved = values[order]
        moved[:, k] = others[:, k]
        changed = likelihood(moved, Accuracy.SAMPLING, requires=False) != found[order]
        touched |= {name} if changed.any() else set()
    return touched


def _why_impossible(likelihood: Likelihood, values: Floats) -> str:
    _, expected, sds = likelihood.courses(values)
    table, seen = likelihood.table, np.isfinite(likelihood.data)
    floors = [0 if observed.logged else -np.inf for observed in table.observe.values()]
    start = f"none of {_TRIES[-1]:,} draws from the priors can give the data"
    problems = {"value": ~((expected > floors) & np.isfinite(expected)), "sd": ~(sds > 0)}
    for key, failed in problems.items():
        for row, j in np.argwhere(failed.all(axis=0) & seen)[:1]:
            return (
                f"{start}: the {key} of {list(table.observe)[j]} is undefined or not above zero at {table.time} "
                f"{likelihood.rows[row]:g}. If the stock has collapsed by then, widen the priors or check the units."
            )
    return f"{start}. Widen them, and check the units and what the model requires."
