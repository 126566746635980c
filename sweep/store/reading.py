"""Open a store, and read it in pieces."""

import json
from collections.abc import Iterator, Sequence
from os import PathLike
from typing import Any

import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sweep.errors import SweepError, suggest
from sweep.pipeline.definition import Pipeline
from sweep.store.layout import FORMAT, FORMAT_KEY
from sweep.store.places import Place, place_of

Source = xr.Dataset | str | PathLike[str]


def open(store: Source) -> xr.Dataset:
    """The results of a sweep, as a lazy Dataset. No code is run from the store."""
    if isinstance(store, xr.Dataset):
        return store
    try:
        dataset = xr.open_zarr(store, consolidated=True)
    except (OSError, ValueError):
        raise SweepError(f"{store} is not a store. Name the .zarr folder that `sweep run` wrote.") from None
    if FORMAT_KEY not in dataset.attrs:
        raise SweepError(f"{store} was not written by harvest-sweep. Name a store from `sweep run`.")
    if dataset.attrs[FORMAT_KEY] > FORMAT:
        raise SweepError(f"{store} has a newer format than this version reads. Upgrade harvest-sweep.")
    dataset = dataset.rename({key: array.attrs["name"] for key, array in dataset.data_vars.items()})
    dataset = dataset[dataset.attrs["variables"]].assign_coords(sample=pd.RangeIndex(dataset.sizes["sample"]))
    dataset.encoding["source"] = str(store)
    return dataset


def flat(store: Source) -> xr.Dataset:
    """The results along `sample`, whatever the design."""
    return open(store)


def origin(dataset: xr.Dataset) -> Place | None:
    return place_of(dataset.encoding["source"]) if "source" in dataset.encoding else None


def pipeline_of(dataset: xr.Dataset) -> Pipeline:
    keys = json.loads(dataset.attrs["pipeline"])
    if not isinstance(keys.get("model"), dict):
        raise SweepError("the store's model is damaged. Run the pipeline again.")
    return Pipeline(**keys)


def names_with_role(dataset: xr.Dataset, *roles: str) -> list[str]:
    return [str(name) for name, array in dataset.data_vars.items() if array.attrs.get("role") in roles]


def flags_of(array: xr.DataArray) -> dict[int, str]:
    """The meaning of each code of a label; empty for other variables."""
    return dict(zip(array.attrs.get("flag_values", ()), array.attrs.get("flag_meanings", "").split(), strict=True))


def check_variable(dataset: xr.Dataset, name: str) -> None:
    if name not in dataset.data_vars:
        raise SweepError(f"{name!r} is not in the store. {suggest(name, map(str, dataset.data_vars))}")


def blocks(dataset: xr.Dataset, names: Sequence[str]) -> Iterator[dict[str, NDArray[Any]]]:
    """The named variables a chunk at a time and in order, each time with `sample` and `status`.

    Samples whose status is not OK are included: their results are fill values, and the caller must mask them.
    """
    subset = dataset[list(dict.fromkeys(["status", *names]))]
    start = 0
    for length in subset["status"].chunksizes.get("sample", [dataset.sizes["sample"]]):
        part = subset.isel(sample=slice(start, start + length)).compute()
        yield {"sample": part["sample"].to_numpy()} | {str(k): v.to_numpy() for k, v in part.data_vars.items()}
        start += length
