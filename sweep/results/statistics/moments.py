"""Moments of a variable that arrives a block at a time."""

import math

import numpy as np

from sweep.arrays import Floats


class Moments:
    """By sums of powers of shifted data (Chan, Golub and LeVeque 1983), so that a large offset costs no digits.

    The shift, `centre`, is the median of the first values. The sums are also scaled by the greatest deviation so far,
    so that a fourth power cannot overflow.
    """

    def __init__(self) -> None:
        self.count, self.least, self.most = 0, math.inf, -math.inf
        self.centre, self._scale, self._powers = 0.0, 0.0, np.zeros(4)

    def add(self, values: Floats) -> None:
        """Take in one or more finite values."""
        if not self.count:
            self.centre = float(np.quantile(values[:1001], 0.5, method="lower"))
        self.count += len(values)
        self.least, self.most = min(self.least, float(values.min())), max(self.most, float(values.max()))
        if not (scale := max(self.most - self.centre, self.centre - self.least)):
            return
        self._powers *= (self._scale / scale) ** np.arange(1, 5)
        self._scale, first = scale, values - self.centre
        first /= scale
        second = first * first
        self._powers += first.sum(), second.sum(), np.einsum("i,i", first, second), np.einsum("i,i", second, second)

    def moments(self) -> tuple[float, float, float]:
        """The mean, the standard deviation and the kurtosis."""
        m1, m2, m3, m4 = (self._powers / self.count).tolist()
        variance, fourth = max(m2 - m1**2, 0), m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        sd = self._scale * math.sqrt(variance * self.count / (self.count - 1)) if self.count > 1 else math.nan
        return self.centre + self._scale * m1, sd, max(fourth / variance**2, 1) if variance else 1
