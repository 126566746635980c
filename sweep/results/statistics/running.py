"""Moments and quantiles of a variable that arrives a block at a time."""

import math

import numpy as np

from sweep.arrays import Floats, Integers

_KEPT = 2**20
_BITS = 22  # of a float that name its bin: sign, exponent and ten more


class Running:
    """Quantiles are exact up to `_KEPT` values. Past that a fine histogram of all values finds a quantile's bin,
    and a random share of the values its place in the bin, which errs far less than the sampling does."""

    def __init__(self) -> None:
        self.count, self.least, self.most = 0, math.inf, -math.inf
        self._centre, self._scale, self._powers = 0.0, 0.0, np.zeros(4)
        self._kept: list[Floats] = []
        self._share, self._rng = 1.0, np.random.default_rng(0)
        self._histogram: Integers | None = None

    def add(self, values: Floats) -> None:
        """They must be finite."""
        if not len(values):
            return
        values = np.asarray(values, np.float64)
        if not self.count:
            self._centre = float(np.quantile(values[:1001], 0.5, method="lower"))
        self.count += len(values)
        self.least, self.most = min(self.least, float(values.min())), max(self.most, float(values.max()))
        self._add_powers(values)
        if self._histogram is None and self.count > _KEPT:
            self._histogram = np.zeros(2**_BITS, np.int64)
            for part in self._kept:
                np.add.at(self._histogram, self._bins(part), 1)
        if self._histogram is not None:
            np.add.at(self._histogram, self._bins(values), 1)
            values = values[self._rng.integers(len(values), size=self._rng.binomial(len(values), self._share))]
        self._kept.append(values)
        while sum(map(len, self._kept)) > _KEPT:
            pooled = np.concatenate(self._kept)
            self._kept, self._share = [pooled[self._rng.random(len(pooled)) < 0.25]], self._share / 4

    def moments(self) -> tuple[float, float, float]:
        """The mean, the standard deviation and the kurtosis."""
        m1, m2, m3, m4 = (self._powers / self.count).tolist()
        variance, fourth = max(m2 - m1**2, 0), m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        sd = self._scale * math.sqrt(variance * self.count / (self.count - 1)) if self.count > 1 else math.nan
        return self._centre + self._scale * m1, sd, max(fourth / variance**2, 1) if variance else 1

    def quantiles(self, shares: Floats) -> Floats:
        kept, shares = np.concatenate(self._kept), np.clip(shares, 0, 1)
        if self._histogram is None:
            return np.quantile(kept, shares)
        filled, homes = np.flatnonzero(self._histogram), self._bins(kept)
        filled = filled[np.argsort(_middle(filled))]
        counts, found = self._histogram[filled], []
        below = np.cumsum(counts) - counts
        for rank in shares.ravel() * (self.count - 1):
            k = np.searchsorted(below, rank, "right") - 1
            inside, place = kept[homes == filled[k]], (rank - below[k]) / counts[k]
            found.append(np.quantile(inside, place) if len(inside) else self._centre + _middle(filled[k : k + 1])[0])
        return np.clip(np.reshape(found, shares.shape), self.least, self.most)

    def _bins(self, values: Floats) -> Integers:
        return ((values - self._centre).view(np.uint64) >> np.uint64(64 - _BITS)).view(np.int64)

    def _add_powers(self, values: Floats) -> None:
        # Centred and scaled, so that a large offset costs no digits and a fourth power cannot overflow.
        if not (scale := max(self.most - self._centre, self._centre - self.least)):
            return
        self._powers *= (self._scale / scale) ** np.arange(1, 5)
        self._scale, first = scale, values - self._centre
        first /= scale
        second = first * first
        self._powers += first.sum(), second.sum(), np.einsum("i,i", first, second), np.einsum("i,i", second, second)


def _middle(bins: Integers) -> Floats:
    return ((2 * bins + 1).astype(np.uint64) << np.uint64(63 - _BITS)).view(np.float64)
