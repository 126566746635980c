"""A grid's flat results with its parameters as dimensions, and back."""

import math

import numpy as np
import xarray as xr

from sweep.pipeline.definition import Pipeline
from sweep.pipeline.structure import DRAW, axes_of


def as_grid(dataset: xr.Dataset, pipeline: Pipeline) -> xr.Dataset:
    """The whole of a flat store, lazily, along its axes; a crossed grid has `draw` before them.

    `sample` stays as a coordinate. The results of any other design are returned as they are.
    """
    if not axes_of(pipeline):
        return dataset
    import dask.array

    from sweep.design.grid import levels_of

    coords = {name: xr.Variable(name, values, dataset[name].attrs) for name, values in levels_of(pipeline).items()}
    if pipeline.design.method != "grid":
        coords = {DRAW: xr.Variable(DRAW, np.arange(pipeline.design.samples or 0))} | coords
    dims, shape = list(coords), [coord.size for coord in coords.values()]
    arrays = {
        name: xr.Variable([*dims, *array.dims[1:]], array.data.reshape(*shape, *array.shape[1:]), array.attrs)
        for name, array in dataset.data_vars.items()
        if name not in coords
    }
    others = {name: coord.variable for name, coord in dataset.coords.items() if "sample" not in coord.dims}
    sample = xr.Variable(dims, dask.array.arange(math.prod(shape)).reshape(shape))
    grid = xr.Dataset(arrays, {**coords, **others, "sample": sample}, dataset.attrs)
    grid.encoding = dict(dataset.encoding)
    return grid
