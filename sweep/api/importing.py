"""`sweep.import_table`."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from sweep.errors import SweepError
from sweep.io.headers import split_names
from sweep.store import reading
from sweep.store.chunking import choose_chunking
from sweep.store.identity import study_attrs
from sweep.store.layout import reason
from sweep.store.lease import leased
from sweep.store.metadata import plan_layout
from sweep.store.shards import write_shard
from sweep.store.storage import Storage, storage_at
from sweep.store.target import inspect_target, prepare, require_space
from sweep.study.imported import ImportedStudy, looking_for, read_study


def import_table(
    table: Any,
    inputs: str | Sequence[str],
    out: str | PathLike[str] | None = None,
    *,
    results: Any = None,
    names: str | Sequence[str] | None = None,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Make a store from inputs and outputs that were computed elsewhere, for indices, queries, figures and a report.

    Rows from SALib's Sobol or Morris sampler are recognised, and get those methods.

    Parameters
    ----------
    table : str, path, list of paths, DataFrame, Dataset or array
        A row for each run, in any format that a table design takes.
    inputs : str or list of str
        The columns that were varied, as a list or as ``"a,b"``. The other columns of numbers are outputs.
    out : str or path, optional
        The store. By default ``outputs/NAME.zarr``, after the table's file.
    results : str, path, DataFrame, Dataset or array, optional
        A second table, with outputs for the same rows in the same order: SALib's ``Y`` beside its ``X``.
    names : str or list of str, optional
        The names of all the columns of a `table` that has no header. By default the inputs come first, then ``y``.
    sheet : str, optional
        The sheet of a workbook, where several could be meant.
    decimal : {".", ","}, optional
        The decimal mark, where the table does not show it.
    overwrite : bool, default False
        Replace a store that is already at `out`.

    Returns
    -------
    xarray.Dataset
        As `sweep.open` gives it. ``attrs["notes"]`` says what was passed over or renamed.

    Examples
    --------
    >>> import pandas as pd
    >>> runs = pd.DataFrame({"F": [0.1, 0.2, 0.3], "M": [0.2, 0.1, 0.2], "catch": [40, 70, 60]})
    >>> sweep.import_table(runs, ["F", "M"], "runs.zarr")["catch"].values.tolist()
    [40.0, 70.0, 60.0]
    """
    if decimal not in (None, ".", ","):
        raise SweepError(f'the decimal mark is "." or ",", not {decimal!r}.')
    inputs, name = _listed(inputs, "inputs"), _name_of(table)
    how = looking_for(
        inputs, None if names is None else _listed(names, "names"), sheet=sheet, decimal=decimal, option='--{} "{}"'
    )
    study = read_study(name, table, results, inputs, how)
    storage = storage_at(Path("outputs", f"{name}.zarr") if out is None else out)
    try:
        _write(study, storage, overwrite)
    except OSError as error:
        raise SweepError(f"{storage.label} cannot be written: {reason(error)}. Choose another --out.") from None
    return reading.open(storage.label)


def _listed(given: Any, what: str) -> list[str]:
    names = split_names(given) if isinstance(given, str) else list(given) if hasattr(given, "__iter__") else []
    if not names or not all(isinstance(name, str) for name in names):
        raise SweepError(f"{what} must name one or more columns, as in a,b; not {given!r}.")
    return names


def _name_of(table: Any) -> str:
    first = table[0] if isinstance(table, list | tuple) and table else table
    stem = Path(first).name.partition(".")[0] if isinstance(first, str | PathLike) else ""
    return "".join(letter for letter in stem if letter not in "*?[]").strip("_-") or "imported"


def _write(study: ImportedStudy, storage: Storage, overwrite: bool) -> None:
    attrs, variables = study_attrs(study.pipeline, study), study.variables
    inspect_target(storage, attrs, overwrite=overwrite)  # before the lease makes a folder
    chunking = choose_chunking(len(study.arrays["status"]), len(variables), 8 * len(variables), 1e-8, None)
    with leased(storage, lambda _: None) as lease:
        target = inspect_target(storage, attrs, overwrite=overwrite)
        layout = target.layout or plan_layout(variables, {}, chunking, attrs | {"notes": study.notes})
        require_space(target, layout)
        prepare(target, layout, lease.folder)
        for shard in target.missing(layout):
            spans = layout.chunking.chunks_in(shard)
            chunks = (
                {name: values[start:stop].copy() for name, values in study.arrays.items()} for start, stop in spans
            )
            write_shard(storage, layout, shard, chunks, lease.folder, sync=False)
