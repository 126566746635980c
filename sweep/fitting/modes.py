"""The modes of the posterior, and the maximum of the likelihood, found with no guess from the user."""

from functools import partial
from typing import NamedTuple

import numpy as np

from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.fitting.density import Density
from sweep.fitting.likelihood import Accuracy
from sweep.fitting.mixture import Mixture
from sweep.fitting.prior import FARTHEST
from sweep.fitting.search import Peaks, climb, covariance_at

_STARTS = 32  # in a round
_SCREENED = 64  # points are tried for each start
_MOST_ROUNDS = 8
_CONFIRMED = 4  # climbs that must reach the highest peak, or else there is another round
_NEGLIGIBLE = 15.0  # a peak so far below the highest, in log density, holds nothing
_VALLEY = 0.5  # how far the log density must fall between two modes
_REMOTE = 1e-3  # of the prior lies beyond a value that is tried for being on its bound
_LEVEL = 1e-4  # a change of the log-likelihood that no data could tell from none
_PLANES = 11
_MOST_SUMMITS = 16


class Modes(NamedTuple):
    laplace: Mixture  # a component for each mode, the highest first
    summits: Mixture  # also for where climbs ended along the modes' ridges, and with no small weight
    heights: Floats  # of the summits


def posterior_peaks(density: Density, rng: np.random.Generator) -> Peaks:
    """Half of the starts are the best of those screened, and half are any of the better quarter."""
    rounds, screened = list[Peaks](), _STARTS * _SCREENED
    for _ in range(_MOST_ROUNDS):
        points = density.prior.scatter(screened, rng)
        heights = density.log_posterior(points, Accuracy.SAMPLING)
        order = np.argsort(-heights)[: np.isfinite(heights).sum()]
        if len(order) < _STARTS:
            screened = min(8 * screened, 2**18)
        best, others = order[: _STARTS // 2], order[_STARTS // 2 : max(_STARTS, len(order) // 4)]
        if len(chosen := [*best, *rng.permutation(others)[: _STARTS // 2]]):
            rounds.append(climb(density.log_posterior, points[chosen]))
            found = Peaks(*map(np.concatenate, zip(*rounds, strict=True)))
            if (found.heights > found.heights.max() - 0.01).sum() >= _CONFIRMED:
                break
    if not rounds:
        raise SweepError("hardly any draw from the priors can give the data. Narrow them to where the stock survives.")
    order = np.argsort(-found.heights, kind="stable")
    return Peaks._make(part[order] for part in found)


class _Summit(NamedTuple):
    point: Floats
    height: float
    covariance: Floats

    def squared_distance(self, point: Floats) -> float:
        return float((point - self.point) @ np.linalg.solve(self.covariance, point - self.point))


def modes_among(density: Density, peaks: Peaks) -> Modes:
    modes, ridges = list[_Summit](), list[_Summit]()
    exact = partial(density.log_posterior, accuracy=Accuracy.FULL)
    for point, height, reached in zip(*peaks, strict=True):
        near = any(summit.squared_distance(point) < 1 for summit in (*modes, *ridges))
        if near or height < peaks.heights[0] - _NEGLIGIBLE or len(modes) + len(ridges) == _MOST_SUMMITS:
            continue
        is_mode = not modes or (reached and not any(_joined(density, point, height, mode) for mode in modes))
        (modes if is_mode else ridges).append(_Summit(point, height, covariance_at(exact, point)))
    points, heights, covariances = map(np.array, zip(*modes, *ridges, strict=True))
    masses, count = heights + np.linalg.slogdet(covariances)[1] / 2, len(modes)
    laplace = Mixture(np.exp(masses[:count] - masses[:count].max()), points[:count], covariances[:count])
    return Modes(laplace, Mixture(np.maximum(np.exp(masses - masses.max()), 0.1), points, covariances), heights)


def _joined(density: Density, point: Floats, height: float, summit: _Summit) -> bool:
    """Whether a ridge, straight or curved, leads from a peak to a mode with no valley on the way.

    Any way between them crosses each of a row of planes, so the highest point of each plane is sought in turn.
    """
    mode, floor = summit.point, height - _VALLEY
    line = np.linspace(point, mode, _PLANES + 2)[1:-1]
    if density.log_posterior(line).min() > floor:
        return True
    basis = np.linalg.svd(np.linalg.solve(summit.covariance, mode - point)[None])[2][1:]

    def highest(origin: Floats) -> float:
        starts = np.vstack([np.zeros(len(basis)), basis @ (point - origin), basis @ (mode - origin)])
        peaks = climb(lambda shifts: density.log_posterior(origin + shifts @ basis), starts, tolerance=0.01)
        return float(peaks.heights.max(initial=-np.inf))

    return len(basis) > 0 and all(highest(origin) > floor for origin in line[np.argsort(density.log_posterior(line))])


def maximum_likelihood(density: Density, peaks: Peaks, modes: Modes, rng: np.random.Generator) -> Floats:
    """From each mode, from around them, and from lesser peaks, which the prior may have held down."""
    lesser = peaks.points[np.unique(np.round(-peaks.heights, 1), return_index=True)[1][:8]]
    starts = np.vstack([modes.laplace.means, lesser, modes.laplace.widened(4).draw(8, rng)])
    rough = climb(density.log_likelihood, starts)
    exact = partial(density.log_likelihood, accuracy=Accuracy.FULL)
    return _on_bounds(density, climb(exact, rough.points[:2], tolerance=1e-11).points[0])


def open_ends(density: Density, point: Floats) -> dict[int, float]:
    """The parameters whose likelihood rises all the way to the one bound of their prior, with that bound.

    A log-normal prior keeps the posterior off 0, but the best value of a standard deviation may well lie there.
    """
    ends = {}
    for k, axis in density.prior.axes.items():
        tails = axis.marginal.transform(np.array([_REMOTE, 1 - _REMOTE]))
        if axis.bounds == 1 and point[k] < axis.coordinate(tails).min():
            both = np.array([point, point])
            both[1, k] -= 2
            here, nearer = density.log_likelihood(both, Accuracy.FULL)
            if nearer > here - _LEVEL:
                ends[k] = axis.low if np.isfinite(axis.low) else axis.high
    return ends


def _on_bounds(density: Density, point: Floats) -> Floats:
    """A bound lies at infinity, where no climb arrives."""
    for k, axis in density.prior.axes.items():
        if axis.bounds == 2 and abs(point[k]) > 5:
            both = np.array([point, point])
            both[1, k] = np.sign(point[k]) * FARTHEST * 2
            here, there = density.log_likelihood(both, Accuracy.FULL)
            point = both[int(there >= here)]
    return point
