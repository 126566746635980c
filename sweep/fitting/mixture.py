"""A mixture of Student's laws that mimics the posterior, from which the sampler draws its long jumps."""

from typing import Any

import numpy as np

from sweep.arrays import Floats

_DF = 8.0  # tails heavier than the posterior's, so that no walker sticks in them
_EM_STEPS = 12  # a proposal need not be the best one
_POINTS = 400  # for each component


class Mixture:
    def __init__(self, weights: Floats, means: Floats, covariances: Floats) -> None:
        self.weights, self.means, self.covariances = weights / weights.sum(), means, covariances
        self._factors = np.linalg.cholesky(covariances)
        whiteners = np.linalg.inv(self._factors)
        self._whiteners, self._offsets = np.vstack(list(whiteners)), (whiteners @ means[..., None]).reshape(-1, 1)
        volumes = np.log(np.diagonal(self._factors, axis1=1, axis2=2)).sum(axis=1)
        self._peaks = (np.log(np.maximum(self.weights, 1e-300)) - volumes)[:, None]
        self._thresholds = np.cumsum(self.weights)[:-1]

    def widened(self, factor: float) -> "Mixture":
        """With its variances multiplied."""
        return Mixture(self.weights, self.means, factor * self.covariances)

    def joined(self, other: "Mixture", share: float) -> "Mixture":
        weights = np.concatenate([(1 - share) * self.weights, share * other.weights])
        return Mixture(weights, np.vstack([self.means, other.means]), np.vstack([self.covariances, other.covariances]))

    def draw(self, count: int, rng: Any) -> Floats:
        """`rng` is a Generator, or emcee's RandomState."""
        chosen = np.searchsorted(self._thresholds, rng.random(count))
        normal = rng.standard_normal((count, self.means.shape[1], 1))
        stretch = np.sqrt(_DF / rng.chisquare(_DF, (count, 1)))
        return self.means[chosen] + (self._factors[chosen] @ normal)[..., 0] * stretch  # type: ignore[no-any-return]

    def log_parts(self, points: Floats) -> Floats:
        """The logarithm of each component's weighted density, but for a constant: (component, point)."""
        white = (self._whiteners @ points.T - self._offsets).reshape(*self.means.shape, -1)
        squares = np.einsum("kip,kip->kp", white, white)
        return self._peaks - (_DF + self.means.shape[1]) / 2 * np.log1p(squares / _DF)  # type: ignore[no-any-return]

    def log_density(self, points: Floats) -> Floats:
        parts = self.log_parts(points)
        highest = parts.max(axis=0)
        return highest + np.log(np.exp(parts - highest).sum(axis=0))  # type: ignore[no-any-return]


def mimic(points: Floats, laplace: Mixture, components: int, rng: np.random.Generator) -> Mixture:
    """By expectation and maximisation, from slices of each mode's points along their longest axis."""
    points = points[rng.permutation(len(points))[: _POINTS * components]]
    size, homes = points.shape[1], laplace.log_parts(points).argmax(axis=0)
    most = min(components, len(points) / (100 + 5 * size**2))
    groups, floors = [], []
    for home in np.unique(homes):
        members = np.flatnonzero(homes == home)
        centred = points[members] - points[members].mean(axis=0)
        order = members[np.argsort(centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1])]
        slices = np.array_split(order, max(1, int(most * len(members) / len(points))))
        groups += slices
        floors += [laplace.covariances[home]] * len(slices)
    shares, columns = np.zeros((len(groups), len(points))), points.T.copy()
    for row, group in zip(shares, groups, strict=True):
        row[group] = 1
    for _ in range(_EM_STEPS):
        counts = shares.sum(axis=1) + 1e-9
        means = shares @ points / counts[:, None]
        centred = columns - means[..., None]
        scatter = (centred * shares[:, None]) @ centred.transpose(0, 2, 1)
        mixture = Mixture(counts, means, (scatter + np.array(floors)) / (counts[:, None, None] + 1))
        parts = mixture.log_parts(points)
        shares = np.exp(parts - parts.max(axis=0))
        shares /= shares.sum(axis=0)
    return mixture
