"""Run tasks on this machine's cores, in threads or in processes."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import TypeVar

import dask.threaded
import psutil
from dask.system import CPU_COUNT

from sweep.errors import SweepError
from sweep.execution.job import Report, Work, run_pickled

T = TypeVar("T")

_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")  # each process has one core


def in_threads(task: Callable[..., T], arguments: Iterable[tuple[int, ...]], workers: int | None = None) -> list[T]:
    """`task(*each)` for each of `arguments`, with the results in order. The kernels release the GIL."""
    # dask begins with the greatest key, so the keys count down.
    graph = {f"chunk-{10**16 - number:017d}": (partial(task, *each),) for number, each in enumerate(arguments)}
    pool = ThreadPoolExecutor(workers or CPU_COUNT)
    try:
        return list(dask.threaded.get(graph, list(graph), pool=pool, chunksize=1))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # after Ctrl-C, a kernel may take long to return


def on_threads(workers: int | None, job: Work, shards: Sequence[int], report: Report) -> None:
    def task(shard: int) -> None:
        report(shard, job.run(shard))

    in_threads(task, zip(shards), workers)


def on_processes(workers: int | None, job: Work, shards: Sequence[int], report: Report) -> None:
    """For a model that is a Python function. The workers talk through pipes, not sockets."""
    from loky import BrokenProcessPool, ProcessPoolExecutor  # unlike multiprocessing, it never reruns the user's script

    count, pickled = min(workers or CPU_COUNT, len(shards)), job.pickled(sync=False)
    limits = {name: os.environ.get(name, "1") for name in _ONE_THREAD}
    pool = ProcessPoolExecutor(count, initializer=_initialize_worker, initargs=(os.getpid(),), env=limits)

    def task(shard: int) -> None:
        try:
            result = pool.submit(run_pickled, pickled, shard, job.rows(shard)).result()
        except BrokenProcessPool:
            raise SweepError(
                "a worker process died: the model crashed it, or memory ran out. What was finished is kept;"
                " run the same command again to go on, perhaps with fewer --workers."
            ) from None
        report(shard, result)

    try:
        in_threads(task, zip(shards), count)
    finally:
        pool.shutdown(kill_workers=True)


def _initialize_worker(parent: int) -> None:
    """Ctrl-C is for the parent to answer, and a worker does not outlive it."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):  # not by `getppid`, which on Windows goes on naming a dead parent
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
