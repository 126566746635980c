"""The functions that `model.removable` writes, accurate to rounding at and near their removable singularities."""

from math import exp, expm1, inf, log

from sweep.numerics.jit import inlined, kernel

_SERIES_BELOW = 2.0  # beyond this, the recurrence loses under a digit for the first three moments
_TERMS = 26  # 2^26/26! is below rounding


@inlined
def exprel(w: float) -> float:
    return 1.0 if w == 0 else expm1(w) / w


@inlined
def bernoulli(w: float) -> float:
    return 1.0 if w == 0 else 0.0 if w == inf else w / expm1(w)


@inlined
def boxcox(y: float, p: float) -> float:
    return log(y) if p == 0 else expm1(p * log(y)) / p


@kernel
def moment(k: float, w: float) -> float:
    """By the series of the integral of t^k exp(w t) over (0, 1), or else by parts."""
    if abs(w) < _SERIES_BELOW:
        term, total = 1.0, 0.0
        for j in range(_TERMS):
            term, total = term * w / (j + 1), total + term / (j + k + 1)
        return total * bernoulli(w)
    at_one, mean = 1 / (1 - exp(-w)), 1.0
    for j in range(1, int(k) + 1):
        mean = at_one - j * mean / w
    return mean
