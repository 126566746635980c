"""The posterior in the coordinates that walkers use, where a bound is a wall.

A search needs a logit, which puts the bounds at infinity. But a logit bends a ridge such as q B = constant, which is
straight in the logarithms, and a thin, bent ridge is hard to sample.
"""

import numpy as np
from scipy.special import expit, log_expit, logit

from sweep.arrays import Floats
from sweep.fitting.density import Density
from sweep.fitting.mixture import Mixture


class Walled:
    """Between two bounds, a position is the share of the way. From a bound at 0 it is that share's logarithm."""

    def __init__(self, density: Density) -> None:
        self.density = density
        bounded = {k: axis.low for k, axis in density.prior.axes.items() if axis.bounds == 2}
        self._bounded, self._logged = list(bounded), np.array([low == 0 for low in bounded.values()], bool)

    def positions(self, points: Floats) -> Floats:
        positions, logits = points.copy(), points[:, self._bounded]
        positions[:, self._bounded] = np.where(self._logged, log_expit(logits), expit(logits))
        return positions

    def points(self, positions: Floats) -> Floats:
        """In the prior's coordinates; not finite beyond a wall."""
        points, shares = positions.copy(), positions[:, self._bounded]
        points[:, self._bounded] = logit(np.where(self._logged, np.exp(np.minimum(shares, 1)), shares))
        return points

    def carried(self, mixture: Mixture) -> Mixture:
        """From the prior's coordinates, to first order."""
        slopes = np.ones(mixture.means.shape)
        slopes[:, self._bounded] = self._slopes(mixture.means)
        covariances = mixture.covariances * slopes[:, :, None] * slopes[:, None]
        return Mixture(mixture.weights, self.positions(mixture.means), covariances)

    def __call__(self, positions: Floats) -> Floats:
        """The logarithm of the density."""
        points, heights = self.points(positions), np.full(len(positions), -np.inf)
        inside = np.isfinite(points).all(axis=1)
        if len(points := points[inside]):
            heights[inside] = self.density.sampled(points) - np.log(self._slopes(points)).sum(axis=1)
        self.density.evaluations += len(positions) - len(points)
        return heights

    def _slopes(self, points: Floats) -> Floats:
        logits = points[:, self._bounded]
        return expit(-logits) * np.where(self._logged, 1, expit(logits))  # type: ignore[no-any-return]
