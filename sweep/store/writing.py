"""Create a store, and write whole chunks to it."""

import json
import shutil
import warnings
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from sweep import __version__
from sweep.analyses.base import Arrays, Variable
from sweep.analyses.evaluator import Evaluator
from sweep.errors import SweepError
from sweep.pipeline.definition import Pipeline
from sweep.store.layout import FORMAT, FORMAT_KEY, stored_names

_LIBRARIES = ("numpy", "scipy", "numba", "sympy", "python-flint", "dask", "xarray", "zarr", "SALib")


def check_target(path: Path, overwrite: bool) -> None:
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    try:
        json.loads((path / "zarr.json").read_text(encoding="utf-8"))["attributes"][FORMAT_KEY]
    except (OSError, ValueError, KeyError, TypeError):
        raise SweepError(f"{path} exists and is not a store, so it is left alone. Choose another --out.") from None
    if not overwrite:
        raise SweepError(f"{path} exists. Add --overwrite to replace it, or choose another --out.")


class Writer:
    def __init__(self, path: Path, pipeline: Pipeline, evaluator: Evaluator, samples: int, chunk: int) -> None:
        if path.exists():
            shutil.rmtree(path)
        attributes: dict[str, Any] = {
            FORMAT_KEY: FORMAT,
            "pipeline": pipeline.model_dump_json(exclude_none=True),
            "seed": pipeline.design.seed,
            "variables": [variable.name for variable in evaluator.variables],
            "notes": evaluator.notes,
            "versions": json.dumps({"harvest-sweep": __version__} | {name: version(name) for name in _LIBRARIES}),
        }
        group = zarr.create_group(path, attributes=attributes)
        stored = stored_names([*evaluator.coords, *attributes["variables"]])
        for name, labels in evaluator.coords.items():
            data = np.array(labels)
            dtype = str if data.dtype.kind == "U" else data.dtype
            group.create_array(name, shape=data.shape, dtype=dtype, dimension_names=[name])[:] = data
        self.arrays = {}
        for variable in evaluator.variables:
            others = [len(evaluator.coords[dim]) for dim in variable.dims]
            self.arrays[variable.name] = group.create_array(
                stored[variable.name],
                shape=(samples, *others),
                chunks=(chunk, *(max(length, 1) for length in others)),
                dtype=variable.dtype,
                fill_value=variable.fill_value,
                compressors=None,
                dimension_names=["sample", *variable.dims],
                attributes=_attributes(variable),
                config={"write_empty_chunks": True},
            )
        with warnings.catch_warnings():  # without it, xarray warns whoever opens the store
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(path)

    def write(self, start: int, results: Arrays) -> None:
        for name in sorted(self.arrays, key=lambda name: name == "status"):  # status vouches for the rest
            self.arrays[name][start : start + len(results[name])] = results[name]


def _attributes(variable: Variable) -> dict[str, Any]:
    attributes = {
        "name": variable.name,
        "role": variable.role,
        "long_name": variable.about,
        "unit": variable.unit,
    }
    flags = {"flag_values": list(variable.flags), "flag_meanings": " ".join(variable.flags.values())}
    return {key: value for key, value in (attributes | flags).items() if value}
