"""Choose where a run's tasks go. Each engine is imported only when it is wanted."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING

from sweep.execution.job import Engine, Job, pack
from sweep.execution.local import each_shard
from sweep.model.kinds import kind_of
from sweep.store.lease import Lease
from sweep.study.pipeline import Pipeline

if TYPE_CHECKING:
    from distributed import Client


def engine_for(
    pipeline: Pipeline,
    lease: Lease,
    workers: int | None,
    scheduler: Client | str | PathLike[str] | None,
    say: Callable[[str], None],
) -> AbstractContextManager[Engine]:
    """Entering it starts what has to be started, and checks the workers."""
    if holds_the_gil(pipeline) and scheduler != "threads":
        pack(pipeline)
    if scheduler is None and workers is None:
        if pipeline.cluster is not None:
            from sweep.execution.queues import on_queue

            return on_queue(pipeline.cluster, lease, say, single_threaded=holds_the_gil(pipeline))
        scheduler = _current_client()
    if scheduler not in (None, "threads", "processes"):
        from sweep.execution.remote import on_scheduler

        if workers is not None:
            say("--workers counts workers on this machine, so it has no effect with a scheduler.")
        assert scheduler is not None
        return on_scheduler(scheduler, lease, say)
    if scheduler == "processes" or (scheduler is None and holds_the_gil(pipeline)):
        from sweep.execution.processes import on_processes

        return nullcontext(partial(on_processes, workers))
    return nullcontext(partial(_on_threads, workers))


def holds_the_gil(pipeline: Pipeline) -> bool:
    return kind_of(pipeline.model).holds_the_gil


def _on_threads(workers: int | None, job: Job, shards: Sequence[int], report: Callable[[int], None]) -> None:
    def task(shard: int) -> None:
        job.do(shard)
        report(shard)

    each_shard(task, shards, workers)


def _current_client() -> Client | None:
    """As is dask's custom, a Client that the user has started is used."""
    try:
        return sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        return None
