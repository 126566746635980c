"""The one choice of where a model is evaluated, for a sweep and for any rows that are wanted after it."""

from __future__ import annotations

import sys
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, TypeAlias

from sweep.execution.job import Engine, dumps
from sweep.execution.local import on_processes, on_threads
from sweep.model.kinds import kind_of
from sweep.store.lease import Lease, Log
from sweep.study.pipeline import Pipeline

if TYPE_CHECKING:
    from distributed import Client

Scheduler: TypeAlias = "Client | str | PathLike[str] | None"


def engine_for(
    pipeline: Pipeline, workers: int | None, scheduler: Scheduler, log: Log, lease: Lease | None = None
) -> AbstractContextManager[Engine]:
    """Entering it starts and checks the workers. dask.distributed is slow to import, so only if it is wanted.

    `lease` is that of the store, if the workers are to write to one.
    """
    holds_the_gil = kind_of(pipeline.model).holds_the_gil
    if holds_the_gil and scheduler != "threads":
        dumps(pipeline)  # fails now, before a store is overwritten
    if scheduler is None and workers is None:
        if pipeline.cluster is not None:
            from sweep.execution.queues import on_queue

            return on_queue(pipeline.cluster, lease, log, single_threaded=holds_the_gil)
        scheduler = current_client()
    if scheduler is None or scheduler in ("threads", "processes"):
        in_processes = scheduler == "processes" or (scheduler is None and holds_the_gil)
        return nullcontext(partial(on_processes if in_processes else on_threads, workers))
    from sweep.execution.remote import on_scheduler

    if workers is not None:
        log("--workers counts workers on this machine, so it has no effect with a scheduler.")
    return on_scheduler(scheduler, lease, log)


def current_client() -> Client | None:
    """As is dask's custom, a Client that the user has started is used."""
    try:
        return sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        return None
