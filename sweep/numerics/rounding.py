"""Telling a true zero from rounding noise, by a running error bound (Higham, Accuracy and Stability, section 3.3).

The *scale* of a computed value is the sum of the magnitudes of the terms that went into it. Its rounding error is a
few machine epsilons times that scale, however small the value itself. The *condition* of a root is its relative
condition number: its relative error in machine epsilons.
"""

from math import nan

from sweep.numerics.jit import inlined

# Each is relative to a value's scale.
RESIDUAL_TOLERANCE = 2.0**-47  # 32 epsilons, what evaluating a rate costs: Newton's method cannot improve on it
ZERO_TOLERANCE = 2.0**-44  # 8 times as much, so that what vanishes at a root that accurate still counts as zero
SIGN_TOLERANCE = 1e-11  # a value above this has a trustworthy sign and about four good digits

MAX_CONDITION = 1 / SIGN_TOLERANCE  # leaves a root the same four digits, from which Newton's method converges

# A root finder returns one of these in place of a count.
UNRESOLVED, CONTINUUM, UNDEFINED = -1, -2, -3  # float64 cannot settle it; roots not isolated; a rate has no value
MAX_SEARCHED = 64  # roots on one face that a scan or a search can hold


@inlined
def chop(value: float, scale: float) -> float:
    """The value, or exactly 0 where it is all rounding."""
    return 0.0 if abs(value) < ZERO_TOLERANCE * scale else value + 0.0


@inlined
def sign_unknown(value: float, scale: float) -> bool:
    return not abs(value) > SIGN_TOLERANCE * scale


@inlined
def select(test: float, a: float, b: float) -> float:
    return a if test >= 0 else b if test < 0 else test


@inlined
def agreed(test: float, a: float, b: float) -> float:
    """`select` for derivatives: NaN at a corner, where the two sides differ."""
    return a if test > 0 or a == b else b if test < 0 else nan


@inlined
def clearly_positive(value: float, scale: float) -> bool:
    return value > SIGN_TOLERANCE * scale


@inlined
def cancellation(scale: float, value: float) -> float:
    """How many times a value's relative error exceeds that of its terms."""
    return scale / abs(value)
