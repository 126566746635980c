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
_PLANES = 11
_MOST_MODES = 12


class Modes(NamedTuple):
    laplace: Mixture  # a component for each mode, the highest first
    heights: Floats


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


def modes_among(density: Density, peaks: Peaks) -> Modes:
    points, heights, covariances = list[Floats](), list[float](), list[Floats]()
    for point, height, reached in zip(*peaks, strict=True):
        if points and (not reached or height < heights[0] - _NEGLIGIBLE or len(points) == _MOST_MODES):
            continue
        if not any(_joined(density, point, height, *mode) for mode in zip(points, covariances, strict=True)):
            points.append(point)
            heights.append(height)
            covariances.append(covariance_at(partial(density.log_posterior, accuracy=Accuracy.FULL), point))
    masses = np.array(heights) + np.linalg.slogdet(covariances)[1] / 2
    return Modes(Mixture(np.exp(masses - masses.max()), np.array(points), np.array(covariances)), np.array(heights))


def _joined(density: Density, point: Floats, height: float, mode: Floats, covariance: Floats) -> bool:
    """Whether a peak is near a mode, or a ridge leads there, straight or curved, with no valley on the way.

    Any way between them crosses each of a row of planes, so the highest point of each plane is sought in turn.
    """
    normal, floor = np.linalg.solve(covariance, mode - point), height - _VALLEY
    line = np.linspace(point, mode, _PLANES + 2)[1:-1]
    if normal @ (mode - point) < 1 or density.log_posterior(line).min() > floor:
        return True
    basis = np.linalg.svd(normal[None])[2][1:]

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


def _on_bounds(density: Density, point: Floats) -> Floats:
    """A bound lies at infinity, where no climb arrives."""
    for k, axis in density.prior.axes.items():
        if axis.bounds == 2 and abs(point[k]) > 5:
            both = np.array([point, point])
            both[1, k] = np.sign(point[k]) * FARTHEST * 2
            here, there = density.log_likelihood(both, Accuracy.FULL)
            point = both[int(there >= here)]
    return point
