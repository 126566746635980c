"""Worker processes on this machine, for a model that is a Python function. They talk through pipes, not sockets."""

import os
import signal
import threading
import time
from collections.abc import Callable, Sequence

from dask.system import CPU_COUNT
from loky import BrokenProcessPool, ProcessPoolExecutor  # unlike multiprocessing, it never runs the user's script again

from sweep.errors import SweepError
from sweep.execution.job import Job, do_packed
from sweep.execution.local import each_shard

_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def on_processes(workers: int | None, job: Job, shards: Sequence[int], report: Callable[[int], None]) -> None:
    count, packed = min(workers or CPU_COUNT, len(shards)), job.packed(sync=False)
    limits = {name: os.environ.get(name, "1") for name in _ONE_THREAD}
    pool = ProcessPoolExecutor(count, initializer=_serve, initargs=(os.getpid(),), env=limits)

    def task(shard: int) -> None:
        try:
            pool.submit(do_packed, packed, shard, job.rows(shard)).result()
        except BrokenProcessPool:
            raise SweepError(
                "a worker process died: the model crashed it, or memory ran out. What was finished is kept;"
                " run the same command again to go on, perhaps with fewer --workers."
            ) from None
        report(shard)

    try:
        each_shard(task, shards, count)
    finally:
        pool.shutdown(kill_workers=True)


def _serve(parent: int) -> None:
    """Ctrl-C is for the parent to answer, and a worker does not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
