"""Confidence intervals, as arrays of value, low and high."""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from sweep.arrays import Floats


def interval(value: Any, error: Any, freedom: float, confidence: float) -> Floats:
    """Student's, from a standard error with so many degrees of freedom."""
    half = stdtrit(freedom, 0.5 + confidence / 2) * error
    return np.array([value, value - half, value + half])


def jackknife_error(left_out: Floats) -> Floats:
    """From the estimates, along the first axis, that each leave one independent part of the data out."""
    return np.sqrt((len(left_out) - 1) * left_out.var(axis=0))  # type: ignore[no-any-return]
