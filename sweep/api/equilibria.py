"""The equilibria of a model, or of one sample of a store."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sweep.analyses.equilibria import listing
from sweep.errors import SweepError
from sweep.model.definition import Model

if TYPE_CHECKING:
    import xarray as xr


def equilibria(
    model: Model | xr.Dataset | str | PathLike[str],
    *,
    set: Mapping[str, float] | None = None,
    sample: int | None = None,
) -> pd.DataFrame:
    """List every non-negative equilibrium of a model at one set of parameter values, with its stability.

    Parameters
    ----------
    model : Model, xarray.Dataset, str or path
        A model, a model file or the name of a shipped model. With `sample`, a store or its path.
    set : mapping of str to float, optional
        Parameter values that replace those of the model, or of the sample.
    sample : int, optional
        The number of the sample in the store whose parameter values are used.

    Returns
    -------
    pandas.DataFrame
        A row for each equilibrium, labelled by the states present in it. The columns are the states, `stable`,
        `max_real` (the largest real part of the Jacobian's eigenvalues) and the model's outputs.
        `attrs["notes"]` lists any caveats, and with `sample`, `attrs["stored"]` holds what the store has for it.

    Raises
    ------
    SweepError
        If the model's rates depend on time, or its equilibria cannot be listed, as when they form a continuum.

    Examples
    --------
    A logistic stock under a constant quota has a threshold below which it collapses, and a stable level:

    >>> quota = sweep.Model(parameters={"r": 0.8, "K": 100, "H": 10}, states={"x": "r*x*(1 - x/K) - H"})
    >>> table = sweep.equilibria(quota, set={"H": 15})
    >>> table["x"].round(6).tolist(), table["stable"].tolist()
    ([25.0, 75.0], [False, True])
    """
    if sample is not None and not isinstance(model, Model):
        return _of_sample(model, sample, set or {})
    if sample is not None:
        raise SweepError("a model has no samples. Give a store in its place.")
    if isinstance(model, Model) or (isinstance(model, str | PathLike) and not Path(model, "zarr.json").exists()):
        return listing.equilibria(model, set=set)
    raise SweepError("a store holds many samples. Choose one, as in --sample 0.")


def _of_sample(store: xr.Dataset | str | PathLike[str], sample: int, changes: Mapping[str, float]) -> pd.DataFrame:
    # Imported here, so that listing a model's equilibria does not wait for zarr and dask.
    from sweep.results.queries.answer import check_whole
    from sweep.results.queries.columns import Columns
    from sweep.results.queries.selection import Selection
    from sweep.status import EXPLANATIONS, Status
    from sweep.study.pipeline import fixed_model

    check_whole("sample", sample, 0)
    selection = Selection(store, "status >= 0")
    numbers = selection.dataset.indexes["sample"]
    if sample not in numbers:
        raise SweepError(f"the store has no sample {sample}. Choose one from {numbers.min()} to {numbers.max()}.")
    columns = Columns(selection, selection.with_role("parameter", "state", "output", "result"))
    block = selection.rows(np.array([numbers.get_loc(sample)]), columns.names)
    stored, status = columns.table(block).to_dict("records")[0], Status(block["status"][0])
    if status == Status.NOT_RUN:
        raise SweepError(f"sample {sample} has not been evaluated yet. Run the pipeline again to finish the store.")
    model = fixed_model(selection.pipeline)
    values = {name: stored[name] for name in selection.with_role("parameter")}
    try:
        table = listing.equilibria(model, set=values | dict(changes) if model.states else None)
    except SweepError as error:
        if changes:
            raise
        table = pd.DataFrame(columns=[*model.states, "stable", "max_real", *model.outputs])
        table.attrs = {"notes": [str(error)], "listed": False}
    if status != Status.OK:
        table.attrs["notes"].insert(0, f"Sample {sample} failed: {EXPLANATIONS[status]}.")
    if changes:
        table.attrs["notes"].append(f"The equilibria are for the new {', '.join(changes)}; the stored values are not.")
    table.attrs["stored"] = stored
    return table
