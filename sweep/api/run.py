"""A whole study: check, sweep, store, then indices and report."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from sweep.errors import SweepError
from sweep.execution.runner import Runner
from sweep.store import reading
from sweep.store.places import place_of
from sweep.store.results import kept
from sweep.study.pipeline import Pipeline, replaced, with_design

if TYPE_CHECKING:
    from distributed import Client


def run(
    pipeline: Pipeline | str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    samples: int | None = None,
    seed: int | None = None,
    set: Mapping[str, float] | None = None,
    workers: int | None = None,
    scheduler: Client | str | PathLike[str] | None = None,
    overwrite: bool = False,
    chunk_size: int | None = None,
    indices: bool = True,
    report: bool = True,
    progress: bool = False,
) -> xr.Dataset:
    """Evaluate a pipeline into the store `out`, by default `outputs/NAME.zarr`, and open it.

    An unfinished store of the same study is continued, and a finished one is left as it is. `samples`, `seed` and
    `set` replace the pipeline's. The work goes to `scheduler` (an address, a scheduler file or a dask Client), else to
    `workers` on this machine, else to the pipeline's `[cluster]`, else to the current Client, else to every core here.
    `scheduler` may also be "threads" or "processes", for that kind of `workers`. The results depend on none of these,
    nor on `chunk_size`.

    The run ends with the pipeline's `[sensitivity]` and `[report]`, unless `indices` or `report` is False.
    """
    for name, count in {"workers": workers, "chunk_size": chunk_size}.items():
        if count is not None and (not isinstance(count, Integral) or count < 1):
            raise SweepError(f"{name} must be a whole number from 1 up, not {count!r}.")
    pipeline = adjusted(pipeline, samples=samples, seed=seed, set=set)
    place = place_of(Path("outputs", f"{Path(pipeline.name).name}.zarr") if out is None else out)
    Runner(
        pipeline, place, workers and int(workers), scheduler, overwrite, chunk_size and int(chunk_size), progress
    ).fill_store()
    dataset = reading.open(place.label)
    if indices:
        with _warning_instead("No indices"):
            keep_indices(dataset, workers)
    if report:
        with _warning_instead("No report"):
            write_report(dataset)
    return dataset


def keep_indices(dataset: xr.Dataset, workers: int | None) -> None:
    """Those that the pipeline asks for, unless the store has them."""
    if reading.pipeline_of(dataset).sensitivity is not None:
        from sweep.results.sensitivity.api import PLANNED, sensitivity

        if PLANNED not in kept(dataset):
            sensitivity(dataset, workers=workers)


def write_report(dataset: xr.Dataset) -> Path | None:
    """If the pipeline asks for one."""
    if reading.pipeline_of(dataset).report is None:
        return None
    from sweep.views.report.api import report

    return report(dataset)


@contextmanager
def _warning_instead(loss: str) -> Iterator[None]:
    """The sweep itself went well, so its results are still returned."""
    try:
        yield
    except SweepError as error:
        warnings.warn(f"{loss}: {error}", stacklevel=4)


def adjusted(
    source: Pipeline | str | PathLike[str], *, samples: int | None, seed: int | None, set: Mapping[str, float] | None
) -> Pipeline:
    pipeline = with_design(Pipeline.load(source), samples=samples, seed=seed)
    if not set:
        return pipeline
    vary = {name: spec for name, spec in pipeline.vary.items() if name not in set}
    return replaced(pipeline, vary=vary, set=pipeline.set | dict(set))
