"""The times at which the equations have a corner, such as the opening of a season."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from sweep.arrays import Floats

_LOOKS = 100_000


def corner_times(tests: Callable[[float], Floats], horizon: float) -> Floats:
    """Just before each change of sign among `tests`, so that a jump there belongs to the interval that follows."""
    if not len(tests(0.0)):
        return np.empty(0)
    times = np.linspace(0, horizon, _LOOKS + 1)
    values = np.array([tests(t) for t in times])
    changes = np.argwhere(((values[:-1] > 0) != (values[1:] > 0)) & np.isfinite(np.diff(values, axis=0)))
    roots = [brentq(lambda t, j=j: tests(t)[j], times[k], times[k + 1], xtol=1e-14 * horizon) for k, j in changes]
    found = np.sort(roots) - 1e-12 * horizon
    return found[(np.diff(found, prepend=0) > 1e-9 * horizon) & (found < (1 - 1e-9) * horizon)]


def with_corners(mesh: Floats, corners: Floats) -> Floats:
    """A node on each corner, in place of any inner one so near that it would leave a sliver."""
    crowded = np.abs(mesh[:, None] - corners).min(axis=1, initial=np.inf) < 0.1 * np.diff(mesh).min()
    crowded[[0, -1]] = False
    return np.union1d(mesh[~crowded], corners)
