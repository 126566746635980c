"""A whole study: check, sweep, store."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import xarray as xr

from sweep.execution.runner import fill_store
from sweep.pipeline.definition import Pipeline, replaced, with_design
from sweep.store import reading


def run(
    pipeline: Pipeline | str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    samples: int | None = None,
    seed: int | None = None,
    set: Mapping[str, float] | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    chunk_size: int | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Evaluate a pipeline into the store `out`, by default `outputs/NAME.zarr`, and open it.

    `samples`, `seed` and `set` replace the pipeline's. The results do not depend on `workers` or `chunk_size`.
    """
    pipeline = with_design(Pipeline.load(pipeline), samples=samples, seed=seed)
    if set:
        vary = {name: spec for name, spec in pipeline.vary.items() if name not in set}
        pipeline = replaced(pipeline, vary=vary, set=pipeline.set | dict(set))
    path = Path(out) if out is not None else Path("outputs", f"{Path(pipeline.name).name}.zarr")
    fill_store(pipeline, path, workers=workers, overwrite=overwrite, chunk_size=chunk_size, show_progress=progress)
    return reading.open(path)
