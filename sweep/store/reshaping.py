"""From the forms in which users hold a store's results to the flat one, and the mask on what has not run."""

import json
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from sweep.arrays import data_variables


def numbered(dataset: xr.Dataset) -> xr.Dataset:
    """With a `sample` coordinate that takes no memory."""
    index = xr.indexes.PandasIndex(pd.RangeIndex(dataset.sizes["sample"]), "sample")
    return dataset.assign_coords(xr.Coordinates.from_xindex(index))


def with_own_names(dataset: xr.Dataset) -> xr.Dataset:
    """Plain xarray shows the names of the folders, such as `k_` beside `K`, in an order of its own."""
    declared = {name: place for place, name in enumerate(dataset.attrs.get("variables", ()))}
    renamed = {
        key: name
        for key, array in data_variables(dataset).items()
        if (name := array.attrs.get("name")) in declared and name not in dataset and str(key).startswith(f"{name}_")
    }
    dataset = dataset.rename(renamed) if renamed else dataset
    order = sorted(dataset.data_vars, key=lambda name: declared.get(name, len(declared)))
    return dataset if order == list(dataset.data_vars) else dataset[order]


def flattened(grid: xr.Dataset, axes: Sequence[str]) -> xr.Dataset:
    """Any selection from a grid, or a single sample. `axes` are in the design's order, the slowest first."""
    dims = sorted(grid["status"].dims, key=lambda dim: axes.index(str(dim)) if dim in axes else -1)
    sizes, lazy = {dim: grid.sizes[dim] for dim in dims}, grid["status"].chunks is not None

    def along_sample(variable: xr.Variable) -> xr.Variable:
        others = {dim: size for dim, size in variable.sizes.items() if dim not in sizes}
        variable = variable.to_base_variable()
        data = (variable.chunk() if lazy and variable.chunks is None else variable).set_dims(sizes | others).data
        return xr.Variable(["sample", *others], data.reshape(grid["status"].size, *others.values()), variable.attrs)

    names = [*(name for name in grid.coords if grid[name].attrs.get("role") == "parameter"), *grid.data_vars]
    coords = {dim: grid.variables[dim] for dim in grid.dims if dim not in sizes and dim in grid.coords}
    if "sample" in grid.coords:
        coords["sample"] = along_sample(grid.variables["sample"]).compute()
    dataset = xr.Dataset({name: along_sample(grid.variables[name]) for name in names}, coords, grid.attrs)
    dataset.encoding = dict(grid.encoding)
    return dataset


def masked(dataset: xr.Dataset) -> xr.Dataset:
    """NaN wherever a sample has not run, since False and -1 would pass for results."""
    names = [name for name, array in data_variables(dataset).items() if array.dtype.kind != "f" and name != "status"]
    ran = dataset.variables["status"] != 0
    hidden = {name: dataset.variables[name].astype(np.float64).where(ran) for name in names}
    return dataset.assign({name: (v.dims, v.data, dataset[name].attrs) for name, v in hidden.items()})


def unmasked(dataset: xr.Dataset) -> xr.Dataset:
    """Undo `masked`, and the same by the user's own `where`: a sample that was masked out counts as not run."""
    if dataset["status"].dtype.kind != "f" and "samples_not_run" not in dataset.attrs:
        return dataset
    fills = json.loads(dataset.attrs.get("fill_values", "{}"))
    restored = {
        name: (array.dims, array.fillna(fills[name][1]).astype(fills[name][0]).data, array.attrs)
        for name, array in data_variables(dataset).items()
        if name in fills and array.dtype.kind == "f"
    }
    return dataset.assign(restored) if restored else dataset
