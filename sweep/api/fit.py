"""`sweep.fit`."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from sweep.api.run import adjusted
from sweep.errors import SweepError
from sweep.fitting.result import Fit
from sweep.store.fits import fit_in
from sweep.study.fit_table import FitTable
from sweep.study.pipeline import Pipeline, replaced


def fit(
    pipeline: Pipeline | str | PathLike[str],
    *,
    posterior: bool = True,
    draws: int | None = None,
    seed: int | None = None,
    set: Mapping[str, float] | None = None,
) -> Fit:
    """Fit a model to data: the maximum of the likelihood, and the posterior with `[vary]` as the prior.

    No starting values are needed. Chains run until R-hat and the effective size are good, or else the result says
    that they are not. A map with noise is fitted as a state-space model.

    Parameters
    ----------
    pipeline : Pipeline, str or path
        A pipeline with `[fit]`, its file, or a shipped name. Or a store, NAME.zarr, for the fit that it holds.
    posterior : bool
        False stops at the maximum of the likelihood.
    draws : int, optional
        How many draws to keep, in place of the pipeline's number. The effective size is at least half of it.
    seed : int, optional
        In place of the pipeline's. The same seed gives the same answer.
    set : mapping of str to float, optional
        Parameters to fix, in place of fitting them.

    Returns
    -------
    Fit
        Read its `warnings` first. `best` and `nll` give the maximum, `posterior` is a table by parameter, and `tree`
        holds the draws, states and predictions in ArviZ's layout, which `to_netcdf` writes.

    Examples
    --------
    >>> import pandas as pd
    >>> counts = pd.DataFrame({"day": [0, 2, 4, 6, 8], "cells": [2.1, 13.0, 55.0, 87.0, 101.0]})
    >>> pipeline = sweep.Pipeline(
    ...     model=sweep.Model(parameters={"r": 1, "K": 50}, states={"x": {"rate": "r*x*(1 - x/K)", "initial": 2}}),
    ...     vary={"r": [0.1, 3], "K": [10, 500]},
    ...     fit={"file": counts, "time": "day", "observe": {"cells": {"value": "x", "dist": "lognormal", "sd": 0.1}}},
    ... )
    >>> {name: round(value) for name, value in sweep.fit(pipeline, posterior=False).best.items()}
    {'r': 1, 'K': 101}
    """
    from sweep.fitting.fit import fit_pipeline  # scipy.stats and the sampler take a second to import

    if not isinstance(pipeline, Pipeline) and Path(pipeline).suffix == ".zarr":
        if not posterior or set or (draws, seed) != (None, None):
            raise SweepError(f"{pipeline} holds a finished fit, which takes no options. Give the pipeline instead.")
        return fit_in(pipeline)
    pipeline = adjusted(pipeline, samples=None, seed=seed, set=set)
    if draws is not None and isinstance(pipeline.fit, FitTable):
        if not posterior:
            raise SweepError("draws: there are none without the posterior. Leave one of them out.")
        pipeline = replaced(pipeline, fit=dict(pipeline.fit) | {"draws": draws})
    return fit_pipeline(pipeline, posterior=posterior)
