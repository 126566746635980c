"""The types of array that pass between modules."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import xarray as xr

Floats = NDArray[np.float64]
Integers = NDArray[np.integer]
Mask = NDArray[np.bool_]
Arrays = dict[str, NDArray[Any]]


def data_variables(dataset: xr.Dataset) -> dict[str, xr.Variable]:
    """`dataset.data_vars` without their coordinates, to find which xarray goes through every variable each time."""
    variables = dataset.variables
    return {str(name): variables[name] for name in dataset.data_vars}
