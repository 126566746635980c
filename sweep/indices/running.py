"""Moments and quantiles of a variable that arrives a block at a time."""

import math

import numpy as np

from sweep.kernels.jit import Floats

_KEPT = 2**19


class Running:
    """Quantiles are exact up to `_KEPT` values. Past that, every second, fourth, ... value of each sorted block
    stands for its neighbours, which errs far less than the sampling does."""

    def __init__(self) -> None:
        self.count, self.least, self.most = 0, math.inf, -math.inf
        self._centre, self._scale, self._powers = 0.0, 0.0, np.zeros(4)
        self._kept: list[Floats] = []
        self._stride, self._offsets = 1, np.random.default_rng(0)

    def add(self, values: Floats) -> None:
        """They must be finite."""
        if not len(values):
            return
        values = np.sort(values)
        if not self.count:
            self._centre = float(values[len(values) // 2])
        self.count += len(values)
        self.least, self.most = min(self.least, float(values[0])), max(self.most, float(values[-1]))
        self._add_powers(values)
        self._kept.append(values[self._offsets.integers(self._stride) :: self._stride].copy())
        while sum(map(len, self._kept)) > _KEPT:
            self._kept = [part[self._offsets.integers(2) :: 2].copy() for part in self._kept if len(part)]
            self._stride *= 2

    def moments(self) -> tuple[float, float, float]:
        """The mean, the standard deviation and the kurtosis."""
        m1, m2, m3, m4 = (self._powers / self.count).tolist()
        variance, fourth = max(m2 - m1**2, 0), m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        sd = self._scale * math.sqrt(variance * self.count / (self.count - 1)) if self.count > 1 else math.nan
        return self._centre + self._scale * m1, sd, max(fourth / variance**2, 1) if variance else 1

    def quantiles(self, shares: Floats) -> Floats:
        return np.quantile(np.concatenate(self._kept), np.clip(shares, 0, 1))

    def _add_powers(self, values: Floats) -> None:
        # Centred and scaled, so that a large offset costs no digits and a fourth power cannot overflow.
        if not (scale := max(self.most - self._centre, self._centre - self.least)):
            return
        self._powers *= (self._scale / scale) ** np.arange(1, 5)
        self._scale, first = scale, (values - self._centre) / scale
        second = first * first
        self._powers += first.sum(), second.sum(), np.einsum("i,i", first, second), np.einsum("i,i", second, second)
