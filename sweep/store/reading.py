"""Open a store, describe it, and read it in pieces."""

import json
import warnings
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweep.analyses.base import flags_in, status_in
from sweep.arrays import data_variables
from sweep.errors import SweepError, located, suggest
from sweep.io.words import byte_size
from sweep.store.layout import AXES_KEY, FORMAT_KEY, Document, label_array, layout_of, read_root
from sweep.store.lease import active_run
from sweep.store.reshaping import flattened, masked, numbered, unmasked, with_own_names
from sweep.store.snapshot import LazyArray, Snapshot
from sweep.store.stacking import axes_in, element_attrs, unstacked
from sweep.store.storage import Storage, storage_at
from sweep.study.designs.grid import as_grid
from sweep.study.pipeline import Pipeline

Source = xr.Dataset | str | PathLike[str]

_BLOCK = 2**17  # samples, where the data has no chunks of its own
_BATCH_BYTES = 2**26  # asked of dask at one time, since each request costs as much as its whole graph


def open(store: Source) -> xr.Dataset:
    """Open the results of a sweep. Nothing is read until it is needed, and no code is run from the store.

    Parameters
    ----------
    store : str, path or xarray.Dataset
        The folder that `sweep.run` wrote, or ``s3://BUCKET/NAME.zarr``. A Dataset is returned as it is.

    Returns
    -------
    xarray.Dataset
        The varied parameters and the results, along ``sample``; a grid has a dimension for each of its axes.
        An indexed quantity is one variable, along its dimensions too. ``status`` says whether each sample was computed.

    Warns
    -----
    UserWarning
        If the store is unfinished. Its samples that have not run have ``status`` 0 and NaN in every other variable,
        so its counts, labels and truth values come as floats.

    Examples
    --------
    >>> study = sweep.Pipeline(model="schaefer", design={"samples": 1000}, vary={"r": [0.4, 1], "E": [0, 100]})
    >>> _ = sweep.run(study, "study.zarr")
    >>> results = sweep.open("study.zarr")
    >>> results.sizes["sample"]
    1000
    >>> round(float(results["E"].mean()))
    50
    """
    if isinstance(store, xr.Dataset):
        return store
    dataset = _open_storage(storage_at(store))
    snapshot = snapshot_of(dataset)
    if snapshot and not snapshot.finished:
        warnings.warn(
            f"{snapshot.storage.label} is unfinished: {snapshot.done:,} of {dataset.sizes['sample']:,} samples have"
            " run, and the others are NaN. Run its pipeline again to finish it.",
            stacklevel=3,  # past the check of the arguments
        )
        dataset = masked(dataset)
    return as_grid(dataset, pipeline_of(dataset)) if snapshot else dataset


def flat(store: Source) -> xr.Dataset:
    """The results along `sample`, whatever the design, and with fill values where `status` is not ok.

    Each element of an indexed quantity is a variable of its own, such as `x[cod]`.
    """
    return _by_element(_along_sample(store) if isinstance(store, xr.Dataset) else _open_storage(storage_at(store)))


def _by_element(dataset: xr.Dataset) -> xr.Dataset:
    if not (axes := axes_in(dataset)):
        return dataset
    snapshot, variables = snapshot_of(dataset), dict[str, xr.Variable]()
    for family in map(str, dataset.data_vars):
        variable = dataset.variables[family]
        if snapshot and family in snapshot.layout.families and _is_as_stored(snapshot, family, variable):
            names = snapshot.layout.families[family]
            variables |= {name: _variable(snapshot, name, element_attrs(variable.attrs, name)) for name in names}
        else:
            variables |= unstacked(dataset, family, axes) if set(axes) & set(variable.dims) else {family: variable}
    attrs = {key: value for key, value in dataset.attrs.items() if key != AXES_KEY} | {"variables": list(variables)}
    elements = xr.Dataset(variables, dataset.drop_dims(axes).coords, attrs)
    elements.encoding = dict(dataset.encoding)
    return elements


def _along_sample(dataset: xr.Dataset) -> xr.Dataset:
    if "status" not in dataset or "pipeline" not in dataset.attrs:
        raise SweepError("this Dataset lacks `status` or the store's attributes. Give one from sweep.open().")
    if dataset["status"].dims != ("sample",):
        dataset = _whole_grid(dataset) or flattened(dataset, list(pipeline_of(dataset).vary))
    dataset = unmasked(with_own_names(dataset))
    return dataset if "sample" in dataset.coords else numbered(dataset)


def require_root(storage: Storage) -> Document:
    if root := read_root(storage):
        return root
    if not storage.exists(""):
        raise SweepError(f"{storage.label} does not exist, so it is not a store. Name one that `sweep run` wrote.")
    raise SweepError(f"{storage.label} is not a store. Name the .zarr folder that `sweep run` wrote.")


def snapshot_of(dataset: xr.Dataset) -> Snapshot | None:
    return dataset.encoding.get("snapshot")


def source_storage(dataset: xr.Dataset) -> Storage | None:
    """The finished store of which a Dataset holds every sample, unaltered."""
    snapshot = snapshot_of(dataset)
    if snapshot is None or not snapshot.finished or "status" not in dataset or snapshot.is_replaced():
        return None
    variables = flat(dataset).variables
    names = [name for name, column in snapshot.columns.items() if column.bytes_per_sample and name in variables]
    unaltered = all(_is_as_stored(snapshot, name, variables[name]) for name in names)
    return snapshot.storage if unaltered else None


def described(dataset: xr.Dataset) -> Iterator[str]:
    """What `sweep info` says of a store before its results."""
    pipeline, snapshot, samples = pipeline_of(dataset), snapshot_of(dataset), dataset.sizes["sample"]
    design = pipeline.design
    seed = "" if design.method in ("table", "grid") else f", seed {design.seed}"
    yield f"Store     {dataset.encoding['source']} (format {dataset.attrs[FORMAT_KEY]})"
    yield f"Model     {pipeline.model.name}"
    yield f"Design    {'posterior' if pipeline.fit else design.method}, {samples:,} samples{seed}"
    versions = json.loads(dataset.attrs["versions"])
    yield f"Versions  {', '.join(f'{name} {version}' for name, version in versions.items() if version)}"
    if snapshot is None:
        return
    layout = snapshot.layout
    per_sample = sum(column.bytes_per_sample for column in layout.columns.values())
    files = layout.chunking.shards * len(layout.with_files)
    when = "" if snapshot.finished else " when finished"
    yield f"Size      {byte_size(per_sample * samples)} in {files:,} data files{when}"
    if snapshot.finished:
        yield "Progress  finished"
        return
    yield f"Progress  unfinished: {snapshot.done:,} of {samples:,} samples ({100 * snapshot.done // samples}%)"
    running = active_run(snapshot.storage)
    yield f"Running   {running}" if running else "Running   no. Run its pipeline again to resume."


def is_being_written(dataset: xr.Dataset) -> bool:
    snapshot = snapshot_of(dataset)
    return snapshot is not None and not snapshot.finished and active_run(snapshot.storage) is not None


def pipeline_of(dataset: xr.Dataset) -> Pipeline:
    return stored_pipeline(dataset.attrs)


def stored_pipeline(attrs: dict[Any, Any]) -> Pipeline:
    try:
        keys = json.loads(attrs["pipeline"])
        whole = isinstance(keys["model"], dict)  # a mere name would be looked for among this machine's files
    except (KeyError, TypeError, ValueError):
        whole = False
    if not whole:
        raise SweepError("the store's model is damaged. Run the pipeline again with --overwrite.")
    with located("the store's pipeline"):
        return _pipeline(attrs["pipeline"])


@lru_cache(maxsize=8)  # a large indexed model takes most of a second to write out
def _pipeline(text: str) -> Pipeline:
    return Pipeline(**json.loads(text))


def names_with_role(dataset: xr.Dataset, *roles: str) -> list[str]:
    return [str(name) for name, array in data_variables(dataset).items() if array.attrs.get("role") in roles]


def flags_of(array: xr.DataArray) -> dict[int, str]:
    """The meaning of each code of a label; empty for other variables."""
    return flags_in(array.attrs)


def check_variable(dataset: xr.Dataset, name: str) -> None:
    if name not in dataset.data_vars:
        raise SweepError(f"{name!r} is not in the store. {suggest(name, map(str, dataset.data_vars))}")


def with_statuses(dataset: xr.Dataset, names: Iterable[str]) -> list[str]:
    """`status`, the variables among `names`, and the status of each one's analysis."""
    names = [name for name in names if name != "sample"]
    statuses = (status_in(dataset.variables[name].attrs, dataset.data_vars) for name in names)
    return list(dict.fromkeys(["status", *names, *statuses]))


def blocks(dataset: xr.Dataset, names: Sequence[str]) -> Iterator[dict[str, NDArray[Any]]]:
    """The named variables a chunk at a time and in order, each time with `sample` and their statuses.

    Samples whose status is not OK are included: their results are fill values, and the caller must mask them.
    """
    dataset = flat(dataset)
    variables = {name: dataset.variables[name] for name in with_statuses(dataset, names)}
    snapshot, samples = snapshot_of(dataset), dataset.sizes["sample"]
    numbers = dataset.indexes["sample"] if "sample" in dataset.indexes else dataset["sample"].to_numpy()
    if snapshot and all(_is_as_stored(snapshot, name, variable) for name, variable in variables.items()):
        snapshot.require_same()
        for start in range(0, samples, snapshot.layout.chunking.chunk):
            stop = min(start + snapshot.layout.chunking.chunk, samples)
            block = {name: snapshot.read(name, start, stop) for name in variables}
            yield {"sample": np.array(numbers[start:stop])} | block
        snapshot.require_same()
        return
    subset = xr.Dataset(variables).transpose("sample", ...)
    batch = max(_BATCH_BYTES * samples // max(subset.nbytes, 1), 1)
    for first in range(0, samples, batch):
        part = subset.isel(sample=slice(first, first + batch)).compute()
        arrays = {"sample": np.asarray(numbers[first : first + batch])} | {n: part[n].to_numpy() for n in variables}
        for start in range(0, part.sizes["sample"], _BLOCK):
            yield {name: array[start : start + _BLOCK].copy() for name, array in arrays.items()}


def is_untouched(dataset: xr.Dataset) -> bool:
    """Whether it is the whole of a store, and no variable has been added, masked or changed."""
    snapshot = snapshot_of(dataset)
    return snapshot is not None and all(_is_as_stored(snapshot, n, a) for n, a in data_variables(dataset).items())


def _is_as_stored(snapshot: Snapshot, name: str, variable: xr.Variable) -> bool:
    """dask gives a new name to whatever has been sliced or computed."""
    return variable.chunks is not None and variable.data.name == LazyArray(snapshot, name).dask_name


def _open_storage(storage: Storage) -> xr.Dataset:
    layout = layout_of(require_root(storage))
    return _open_with_xarray(storage) if layout is None else _lazy(Snapshot(storage, layout))


def _whole_grid(grid: xr.Dataset) -> xr.Dataset | None:
    """The store itself, if `grid` is just as `open` gave it."""
    if (snapshot := snapshot_of(grid)) is None:
        return None
    stored = _lazy(snapshot)
    opened = as_grid(stored, pipeline_of(stored))
    names = [{key: getattr(a.data, "name", None) for key, a in view.data_vars.items()} for view in (grid, opened)]
    return (
        stored
        if names[0] == names[1]
        and all(d in opened.indexes and i.equals(opened.indexes[d]) for d, i in grid.indexes.items())
        else None
    )


def _lazy(snapshot: Snapshot) -> xr.Dataset:
    storage, layout = snapshot.storage, snapshot.layout
    variables = {name: _variable(snapshot, name, column.attrs) for name, column in layout.columns.items()}
    attrs = {key: value for key, value in layout.attrs.items() if key != "labels"}
    if not snapshot.finished:
        attrs["samples_not_run"] = layout.chunking.samples - snapshot.done
    dataset = numbered(xr.Dataset(variables, {dim: label_array(v) for dim, v in layout.labels.items()}, attrs))
    dataset.encoding = {"source": storage.label, "snapshot": snapshot}
    return dataset


def _variable(snapshot: Snapshot, name: str, attrs: dict[Any, Any]) -> xr.Variable:
    import dask.array

    lazy, column = LazyArray(snapshot, name), snapshot.column(name)
    chunks, meta = (snapshot.layout.chunking.chunk, *column.shape), np.empty((0,) * lazy.ndim, lazy.dtype)
    data = dask.array.from_array(lazy, chunks, name=lazy.dask_name, meta=meta, fancy=False)
    return xr.Variable(("sample", *column.dims), data, attrs)


def _open_with_xarray(storage: Storage) -> xr.Dataset:
    """Such as a selection that was written with `to_zarr`."""
    try:
        dataset = xr.open_zarr(storage.zarr_store(), consolidated=False)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise SweepError(f"{storage.label} is damaged ({error}). Run its pipeline again with --overwrite.") from None
    with located(storage.label):
        dataset = _along_sample(dataset)
    dataset.encoding["source"] = storage.label
    return dataset
