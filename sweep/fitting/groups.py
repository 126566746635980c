"""A fit's draws and predictions as the groups of ArviZ's layout."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.fitting.likelihood import Courses, Likelihood, log_constant
from sweep.fitting.sampling import Chains

DRAWS = ("chain", "draw")


def by_name(names: Iterable[str], dims: tuple[str, ...], values: Floats, **coords: object) -> xr.Dataset:
    """The names run along the last axis. A slash, as in kg/h, would start a group."""
    names = list(names)
    for name in {*dims, *coords}.intersection(names):
        raise SweepError(f"{name!r} names a dimension of the result. Rename it, say {name}_.")
    counted = {dim: np.arange(size) for dim, size in zip(dims, values.shape, strict=False) if dim in DRAWS}
    variables = {name.replace("/", " per "): (dims, values[..., k]) for k, name in enumerate(names)}
    return xr.Dataset(variables, counted | coords)


def by_row(likelihood: Likelihood, values: Floats) -> xr.Dataset:
    dims = (*DRAWS, "row")[-values.ndim + 1 :]
    return by_name(likelihood.table.observe, dims, values, time=("row", likelihood.rows))


def at_best(likelihood: Likelihood, courses: Courses) -> dict[str, xr.Dataset]:
    return {
        "observed_data": by_row(likelihood, likelihood.data),
        "best": by_name(likelihood.quantities, ("time",), courses.quantities[0], time=likelihood.times),
        "best_expected": by_row(likelihood, courses.values[0]),
        "best_residuals": by_row(likelihood, _residuals(likelihood, courses)[0]),
    }


def predicted(likelihood: Likelihood, courses: Courses, chains: int, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    courses = Courses(*(part.reshape(chains, len(part) // chains, *part.shape[1:]) for part in courses))
    residuals = _residuals(likelihood, courses)
    replicas, densities = np.empty(residuals.shape), np.empty(residuals.shape)
    with np.errstate(all="ignore"):
        for j, observed in enumerate(likelihood.table.observe.values()):
            df, value, sd, square = (
                observed.degrees,
                courses.values[..., j],
                courses.sds[..., j],
                residuals[..., j] ** 2,
            )
            errors = sd * (rng.standard_normal(sd.shape) if df == np.inf else rng.standard_t(df, sd.shape))
            replicas[..., j] = value * np.exp(errors) if observed.logged else value + errors
            misfit = square if df == np.inf else (df + 1) * np.log1p(square / df)
            densities[..., j] = log_constant(df) - np.log(sd) - misfit / 2
    return {
        "states": by_name(likelihood.quantities, (*DRAWS, "time"), courses.quantities, time=likelihood.times),
        "expected": by_row(likelihood, courses.values),
        "residuals": by_row(likelihood, residuals),
        "posterior_predictive": by_row(likelihood, replicas),
        "log_likelihood": by_row(likelihood, densities),
    }


def _residuals(likelihood: Likelihood, courses: Courses) -> Floats:
    logged = [observed.logged for observed in likelihood.table.observe.values()]
    with np.errstate(all="ignore"):
        errors = np.where(logged, np.log(likelihood.data / courses.values), likelihood.data - courses.values)
        return errors / courses.sds  # type: ignore[no-any-return]


def summarised(values: Floats, chains: Chains) -> dict[str, tuple[str, Floats]]:
    """`values` is shaped (draw, parameter)."""
    columns = {"mean": values.mean(axis=0), "sd": values.std(axis=0, ddof=1)}
    columns |= dict(zip(("q05", "median", "q95"), np.quantile(values, [0.05, 0.5, 0.95], axis=0), strict=True))
    columns |= {"ess": chains.ess, "ess_tail": chains.ess_tail, "r_hat": chains.r_hat}
    return {name: ("parameter", column) for name, column in columns.items()}
