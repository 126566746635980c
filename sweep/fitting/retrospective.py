"""Whether the estimate of the latest stock drifts as years are added (Mohn, 1999)."""

import numpy as np
import xarray as xr

from sweep.arrays import Floats
from sweep.fitting.density import Density
from sweep.fitting.search import climb, covariance_at


def retrospective(density: Density, modes: Floats, peels: int) -> xr.Dataset | None:
    """The course at the posterior's mode with the last 0, 1, 2... times of the data left out, and Mohn's rho.

    At least half of the times stay, and more than there are parameters.
    """
    likelihood = density.likelihood
    times = np.unique(likelihood.rows[np.isfinite(likelihood.data).any(axis=1)])
    peels = min(peels, len(times) // 2, len(times) - len(density.names) - 1)
    if peels < 1 or not likelihood.model.states:
        return None
    courses, point, ends = [], modes[:1], np.searchsorted(likelihood.times, times[::-1][: peels + 1] - 1e-9)
    covariance = covariance_at(density.log_posterior, modes[0])
    for peel, end in enumerate(ends):
        peeled = density.before(times[-peel]) if peel else density
        starts = np.vstack([point, modes[1:]])
        point = climb(peeled.log_posterior, starts, tolerance=1e-5, covariance=covariance).points[:1]
        courses.append(peeled.courses(point).quantities[0])
        courses[-1][end + 1 :] = np.nan
    values = np.array(courses)
    with np.errstate(all="ignore"):
        rho = np.mean(values[np.arange(1, peels + 1), ends[1:]] / values[0, ends[1:]] - 1, axis=0)
    return xr.Dataset(
        {"value": (("peel", "quantity", "time"), values.transpose(0, 2, 1)), "rho": ("quantity", rho)},
        {"peel": np.arange(peels + 1), "quantity": np.array(likelihood.quantities, object), "time": likelihood.times},
    ).drop_sel(quantity=list(likelihood.model.noise))
