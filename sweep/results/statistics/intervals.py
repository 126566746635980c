"""Confidence intervals, as arrays of value, low and high."""

from statistics import NormalDist
from typing import Any

import numpy as np
from scipy.special import betaincinv, stdtrit

from sweep.arrays import Floats

Z95 = NormalDist().inv_cdf(0.975)  # standard errors on each side of a 95% interval


def student_interval(value: Any, error: Any, freedom: float, confidence: float = 0.95) -> Floats:
    """Student's t interval, from a standard error with so many degrees of freedom."""
    half = stdtrit(freedom, 0.5 + confidence / 2) * error
    return np.array([value, value - half, value + half])


def mean_interval(terms: Floats, confidence: float = 0.95) -> Floats:
    """Of the mean along the first axis: Student's, lengthened towards a long tail by Hall's (1992) transformation."""
    count, mean, spread = len(terms), terms.mean(axis=0), terms.std(axis=0, ddof=1)
    a = (((terms - mean) / np.where(spread > 0, spread, 1)) ** 3).mean(axis=0) / (3 * np.sqrt(count))
    t = stdtrit(count - 1, 0.5 + confidence / 2)
    shifted = np.array([t - a / 2, -t - a / 2])
    root = np.cbrt(1 + 3 * a * shifted)
    below, above = 3 * shifted / (root**2 + root + 1)  # (root - 1)/a, which this form keeps finite at a = 0
    return mean + spread / np.sqrt(count) * np.array([0 * a, -np.maximum(below, t), np.maximum(-above, t)])  # type: ignore[no-any-return]


def sd_interval(terms: Floats, confidence: float = 0.95) -> Floats:
    """Of the standard deviation along the first axis. Each of two intervals alone is too short for some shapes.

    So it spans both: Bonett's (2006), on the scale of logarithms, and that of the mean of the squared deviations.
    """
    count = len(terms)
    squares = (terms - terms.mean(axis=0)) ** 2 * count / (count - 1)
    variance, low, high = mean_interval(squares, confidence)
    kurtosis, t = (
        ((squares / np.where(variance > 0, variance, 1)) ** 2).mean(axis=0),
        stdtrit(count - 1, 0.5 + confidence / 2),
    )
    shift = count / max(count - t, 1)
    factor = np.exp(t * shift * np.sqrt(np.maximum(kurtosis - (count - 3) / count, 0) / (count - 1)))
    return np.sqrt([variance, np.clip(low, 0, shift * variance / factor), np.maximum(high, shift * variance * factor)])  # type: ignore[no-any-return]


def jackknife_error(left_out: Floats) -> Floats:
    """Tukey's (1958) standard error, from estimates along the first axis that each omit one independent part."""
    return np.sqrt((len(left_out) - 1) * left_out.var(axis=0))  # type: ignore[no-any-return]


def wilson_interval(share: float, trials: float) -> Floats:
    """The 95% score interval of a proportion (Wilson 1927), which keeps a width at 0 and 1.

    `trials` is the effective sample size, so it may be a fraction, or infinite where there is no sampling error.
    """
    shrinkage = Z95**2 / trials
    centre, half = share + shrinkage / 2, np.sqrt(shrinkage * share * (1 - share) + shrinkage**2 / 4)
    low, high = (centre - half) / (1 + shrinkage), (centre + half) / (1 + shrinkage)
    return np.array([share, np.clip(low, 0, share), np.clip(high, share, 1)])


def clopper_pearson_interval(share: float, trials: float) -> Floats:
    """The exact 95% interval of a proportion (Clopper and Pearson 1934), for a risk that is held to a limit.

    Wilson's covers 95% on average, but as little as 84% when failures are rare (Brown, Cai and DasGupta 2001). This
    one never covers less than 95%, at the price of being wider. `trials` may be an effective sample size (Korn and
    Graubard 1998).
    """
    hits, misses = share * trials, (1 - share) * trials
    low = betaincinv(hits, misses + 1, 0.025) if hits else 0.0
    return np.array([share, low, betaincinv(hits + 1, misses, 0.975) if misses else 1.0])
