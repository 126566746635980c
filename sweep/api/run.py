"""A whole study: check, sweep, store, then indices and report."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from sweep.analyses.base import MIXED
from sweep.errors import SweepError
from sweep.execution.engines import Scheduler
from sweep.execution.runner import Runner
from sweep.model.definition import by_element
from sweep.model.kinds import kind_of
from sweep.store import reading
from sweep.store.identity import study_attrs
from sweep.store.results import kept
from sweep.store.storage import Storage, storage_at
from sweep.store.target import inspect_target
from sweep.study.designs.posterior import Posterior, before_fitting
from sweep.study.evaluator import Evaluator
from sweep.study.pipeline import Pipeline, replaced, with_design
from sweep.waiting import waiting

if TYPE_CHECKING:
    from distributed import Client


def run(
    pipeline: Pipeline | str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    samples: int | None = None,
    seed: int | None = None,
    set: Mapping[str, float | str] | None = None,
    workers: int | None = None,
    scheduler: Client | str | PathLike[str] | None = None,
    overwrite: bool = False,
    chunk_size: int | None = None,
    indices: bool = True,
    report: bool = True,
    progress: bool = False,
) -> xr.Dataset:
    """Evaluate a pipeline at every sample of its design, store the results, and open them.

    With ``[fit]`` it fits first, keeps the fit in the store, and takes its samples from the posterior.

    An unfinished store of the same study is continued, and a finished one is left as it is. The work goes to
    `scheduler`, else to `workers` on this machine, else to the pipeline's ``[cluster]``, else to the current dask
    Client, else to every core here. The results depend on none of these, nor on `chunk_size`.

    Parameters
    ----------
    pipeline : Pipeline, str or path
        A pipeline, its file, or the name of a shipped one.
    out : str or path, optional
        The store: a folder, or ``s3://BUCKET/NAME.zarr``. By default ``outputs/NAME.zarr``.
    samples : int, optional
        The number of samples, instead of the pipeline's.
    seed : int, optional
        The seed of the design, instead of the pipeline's.
    set : mapping, optional
        Parameters to hold at these values, even if the pipeline varies them. A function's may also be text.
    workers : int, optional
        The number of threads or processes on this machine.
    scheduler : distributed.Client, str or path, optional
        A dask cluster, as a Client, an address or a scheduler file. Or ``"threads"`` or ``"processes"``, for that
        kind of `workers`; by default equations run in threads, and a Python function in processes.
    overwrite : bool, default False
        Replace a store that is already at `out`. Without it, a store of another study is an error.
    chunk_size : int, optional
        The samples that are computed and stored together in a new store. By default it suits the model's cost.
    indices : bool, default True
        End with the pipeline's ``[sensitivity]``, if it has one, and keep the indices in the store.
    report : bool, default True
        End with the pipeline's ``[report]``, if it has one.
    progress : bool, default False
        Show progress and messages on standard error.

    Returns
    -------
    xarray.Dataset
        The results, as `sweep.open` gives them.

    Examples
    --------
    A Schaefer stock persists where its growth rate ``r`` exceeds the fishing mortality ``q*E``.

    >>> study = sweep.Pipeline(model="schaefer", design={"samples": 1000}, vary={"r": [0.4, 1], "E": [0, 100]})
    >>> results = sweep.run(study, "study.zarr", set={"q": 0.01})
    >>> bool((results["exists"] == (results["r"] > 0.01 * results["E"])).all())
    True
    """
    for name, count in {"workers": workers, "chunk_size": chunk_size}.items():
        if count is not None and (not isinstance(count, Integral) or count < 1):
            raise SweepError(f"{name} must be a whole number from 1 up, not {count!r}.")
    pipeline = adjusted(pipeline, samples=samples, seed=seed, set=set)
    storage = storage_at(Path("outputs", f"{Path(pipeline.name).name}.zarr") if out is None else out)
    options = workers and int(workers), scheduler, overwrite, chunk_size and int(chunk_size), progress
    fitted = _fitted(pipeline, storage, overwrite=overwrite, progress=progress) if pipeline.fit else {}
    Runner(pipeline, storage, *options, **fitted).fill_store()
    dataset = reading.open(storage.label)
    opening = "Warning: " if kind_of(pipeline.model).holds_the_gil or pipeline.fit else MIXED
    for note in dataset.attrs["notes"] if not progress else ():
        if note.startswith(opening):
            warnings.warn(note.removeprefix("Warning: "), stacklevel=3)
    if indices:
        with _warning_instead("No indices"):
            keep_indices(dataset, progress=progress, **route_of(pipeline, workers, scheduler))
    if report:
        with _warning_instead("No report"):
            write_report(dataset, workers, scheduler)
    return dataset


def _fitted(pipeline: Pipeline, storage: Storage, *, overwrite: bool, progress: bool) -> dict[str, Any]:
    """The posterior, and the fit to keep. Whatever would stop the sweep is found before the fit is made."""
    from sweep.fitting.samples import draws_of, notes_of
    from sweep.store import fits

    prior, files = before_fitting(pipeline), {}
    target = inspect_target(storage, study_attrs(pipeline, prior), overwrite=overwrite)
    if overwrite or (fit := fits.kept_in(storage, pipeline)) is None:
        Evaluator(pipeline, prior.space)
        files = fits.files_of(fit := fits.fit_for(pipeline), pipeline)
    elif progress and not target.finished:
        print(f"Using the fit that {storage.label} holds.", file=sys.stderr, flush=True)
    return {"posterior": Posterior(pipeline, draws_of(fit, pipeline), notes_of(fit, pipeline)), "files": files}


def route_of(pipeline: Pipeline, workers: int | None, scheduler: Scheduler) -> dict[str, Any]:
    """Where a run's companion goes. Compiled equations are done sooner here than a queue would start new jobs."""
    queued = workers is None and scheduler is None and kind_of(pipeline.model).holds_the_gil
    return {"workers": workers, "scheduler": pipeline.cluster if queued else scheduler}


def keep_indices(dataset: xr.Dataset, **options: Any) -> None:
    """Those that the pipeline asks for, unless the store has them."""
    if reading.pipeline_of(dataset).sensitivity is not None:
        from sweep.results.sensitivity.api import PLANNED, sensitivity

        if PLANNED not in kept(dataset):
            sensitivity(dataset, **options)


def write_report(dataset: xr.Dataset, workers: int | None = None, scheduler: Scheduler = None) -> Path | None:
    """If the pipeline asks for one."""
    if reading.pipeline_of(dataset).report is None:
        return None
    with waiting("Writing the report"):
        from sweep.views.report.api import report

        return report(dataset, workers=workers, scheduler=scheduler)


@contextmanager
def _warning_instead(heading: str) -> Iterator[None]:
    """The sweep itself went well, so its results are still returned."""
    try:
        yield
    except SweepError as error:
        warnings.warn(f"{heading}: {error}", stacklevel=5)


def adjusted(
    source: Pipeline | str | PathLike[str],
    *,
    samples: int | None,
    seed: int | None,
    set: Mapping[str, float | str] | None,
) -> Pipeline:
    pipeline = with_design(Pipeline.load(source), samples=samples, seed=seed)
    if not set:
        return pipeline
    set = by_element(pipeline.model, set)
    vary = {name: spec for name, spec in pipeline.vary.items() if name not in set}
    return replaced(pipeline, vary=vary, set=pipeline.set | dict(set))
