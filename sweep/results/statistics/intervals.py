"""Confidence intervals, as arrays of value, low and high."""

from statistics import NormalDist
from typing import Any

import numpy as np
from scipy.special import stdtrit

from sweep.arrays import Floats

Z95 = NormalDist().inv_cdf(0.975)  # standard errors on each side of a 95% interval


def student_interval(value: Any, error: Any, freedom: float, confidence: float = 0.95) -> Floats:
    """Student's t interval, from a standard error with so many degrees of freedom."""
    half = stdtrit(freedom, 0.5 + confidence / 2) * error
    return np.array([value, value - half, value + half])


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


def clopper_pearson_interval(count: int, trials: int) -> Floats:
    """The exact 95% interval of a proportion (Clopper and Pearson 1934), for a risk that is held to a limit.

    Wilson's covers 95% on average, but as little as 84% when failures are rare (Brown, Cai and DasGupta 2001). This
    one never covers less than 95%, at the price of being wider and of needing whole, independent trials.
    """
    from scipy.stats import binomtest  # slow to import, and summaries do not need it

    return np.array([count / trials, *binomtest(count, trials).proportion_ci()])
