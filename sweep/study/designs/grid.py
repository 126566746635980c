"""Every combination of some parameters' levels, alone or at every sample of the other parameters."""

import math
from typing import Any

import numpy as np
import xarray as xr

from sweep.analyses.base import Space
from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.study.designs.base import covering
from sweep.study.designs.distributions import Marginal, check_rows, marginals_of
from sweep.study.designs.sampled import Sampled
from sweep.study.pipeline import Pipeline
from sweep.study.structure import DRAW, axes_of

_MOST_INTEGERS = 10**7


def levels_of(pipeline: Pipeline) -> dict[str, Floats]:
    """The values along each axis, in rising order. The last axis changes fastest."""
    design, marginals = pipeline.design, marginals_of(pipeline, axes_of(pipeline))
    stated = {name: levels for name, m in marginals.items() if (levels := _stated(m, design.levels)) is not None}
    rest = [name for name in marginals if name not in stated]
    budget = design.samples if design.method == "grid" else None
    if budget and not rest:
        raise SweepError("design.samples: every axis of the grid has its levels, so samples has no effect. Remove it.")
    if rest and not budget:
        raise SweepError(f"vary.{rest[0]}: a grid needs its levels. Add, say, levels = 11 here or in [design].")
    if budget:
        count = int((budget / math.prod(map(len, stated.values()))) ** (1 / len(rest)) + 1e-9)
        if not 2 <= count <= _MOST_INTEGERS:
            raise SweepError(f"design.samples: {budget:,} would give an axis {count:,} levels. State levels instead.")
        stated |= {name: marginals[name].spaced(count) for name in rest}
    return {name: np.unique(stated[name]) for name in marginals}


def _stated(marginal: Marginal, usual: int | None) -> Floats | None:
    spec, (low, high) = marginal.spec, marginal.extent
    if spec.values is not None:
        return np.array(spec.values)
    if spec.dist == "integer" and (spec.levels or high - low < _MOST_INTEGERS):
        return np.round(np.linspace(low, high, spec.levels or int(high - low) + 1))
    count = spec.levels or usual
    return marginal.spaced(count) if count else None


class Grid:
    """Every combination meets the same samples, so that differences between levels carry no sampling noise."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._levels, self._names = levels_of(pipeline), list(pipeline.vary)
        self._shape = [len(values) for values in self._levels.values()]
        self._size = check_rows(math.prod(self._shape))
        others = [name for name in self._names if name not in self._levels]
        self._draws = Sampled(pipeline, others) if others else None
        drawn = self._draws.space if self._draws else Space({}, 1)
        extents = drawn.extents | {name: (float(v[0]), float(v[-1])) for name, v in self._levels.items()}
        zeros = (*drawn.zeros, *(name for name, values in self._levels.items() if 0 in values))
        self.space = Space({name: extents[name] for name in self._names}, check_rows(self._size * drawn.samples), zeros)

    def block(self, start: int, stop: int) -> Floats:
        draw, combination = np.divmod(np.arange(start, stop), self._size)
        indices = np.unravel_index(combination, self._shape)
        rows = {name: values[index] for (name, values), index in zip(self._levels.items(), indices, strict=True)}
        if self._draws is not None:
            first, last, _ = covering(start, stop, self._size)
            rows |= dict(zip(self._draws.space.extents, self._draws.block(first, last)[:, draw - first], strict=True))
        return np.array([rows[name] for name in self._names])


def as_grid(dataset: xr.Dataset, pipeline: Pipeline) -> xr.Dataset:
    """The whole of a flat store, lazily, along its axes; a crossed grid has `draw` before them.

    `sample` stays as a coordinate. The results of any other design are returned as they are.
    """
    if not axes_of(pipeline):
        return dataset
    import dask.array

    coords = {name: xr.Variable(name, values, dataset[name].attrs) for name, values in levels_of(pipeline).items()}
    if pipeline.design.method != "grid":
        draws: Any = np.arange(pipeline.design.samples or 0)
        coords = {DRAW: xr.Variable(DRAW, draws)} | coords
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
