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
    """Every non-negative equilibrium: its states, `stable`, `max_real` and the outputs, indexed by label.

    `set` replaces the values of parameters. `attrs["notes"]` holds any caveats. In place of a model, give a
    store and the number of a `sample`; `attrs["stored"]` then holds what the store has for that sample.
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
