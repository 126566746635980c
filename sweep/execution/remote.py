"""Tasks on a dask.distributed cluster. In a sweep the workers write to the store, and only summaries come back."""

import json
import logging
import os
import queue
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from distributed import Client, Future, KilledWorker

from sweep import __version__
from sweep.errors import SweepError
from sweep.execution.job import Engine, Report, Work, dumps
from sweep.store.lease import Lease, Log
from sweep.store.retrying import may_pass

# Is told the workers' threads and the tasks finished so far. Gives the reason, if no more workers will come.
Tend = Callable[[int, int], str | None]

_MIN_TASKS_PER_THREAD = 2  # one running and one ready
_MAX_TASKS_PER_THREAD = 64  # an adaptive cluster grows only while it sees 5 s of work for each, and a task may be 0.1 s
_BACKLOG_BYTES = 2**28  # of the scheduler's memory: a task holds the pipeline, and its rows of a table
_POLL_SECONDS = 1.0  # between counts of the workers, each a round trip to the scheduler
_NO_WORKERS_SECONDS = 5.0  # before saying that there is none; a worker that restarts is back sooner
_MAX_TRIES = 3  # dask itself gives a task up after several workers have died holding it
_RESUME = "What was finished is kept; run the same command again to go on."


@contextmanager
def on_scheduler(scheduler: Client | str | PathLike[str], lease: Lease | None, log: Log) -> Iterator[Engine]:
    if isinstance(scheduler, Client):
        yield Remote(scheduler, lease, log).checked()
        return
    address = _address(scheduler)
    with quiet_dask_logs():
        try:
            client = Client(address, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise SweepError(f"--scheduler {scheduler}: cannot connect ({error}). Is a scheduler there?") from None
        with client:
            yield Remote(client, lease, log).checked()


@contextmanager
def quiet_dask_logs() -> Iterator[None]:
    """dask logs a traceback for each connection that it loses; the run says in a line what has happened."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado.application")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


class Remote:
    def __init__(self, client: Client, lease: Lease | None, log: Log, tend: Tend = lambda *_: None) -> None:
        if client.status != "running":
            raise SweepError("the dask Client is closed. Start another.")
        self.client, self.lease, self.log, self.tend = client, lease, log, tend
        self.threads, self._polled_at, self._last_worker, self._warned = 0, -_POLL_SECONDS, time.monotonic(), False
        self._done, self._task_bytes = 0, 1

    def checked(self) -> Engine:
        """Before anything is written, waits for a first worker: a cluster that adapts starts one only for a task."""
        if self.lease is None:  # each task checks its own worker
            self.call = _worker_entry(__version__)
            self._poll_workers()
            return self
        self.call = _worker_entry(__version__, self.lease.storage.address, self.lease.folder, self.lease.marker)
        self._run_tasks([-1], lambda _: (), lambda *_: None)
        for outcome in self.client.run(self.call, on_error="return").values():
            if isinstance(outcome, ImportError):
                raise self._explained(outcome)
        return self

    def __call__(self, job: Work, shards: Sequence[int], report: Report) -> None:
        pickled = job.pickled(sync=True)  # a node that fails takes its cache with it, while the run goes on
        self._task_bytes = len(pickled) + sum(len(dumps(job.rows(shard))) for shard in shards[:1])

        def counted(shard: int, result: Any) -> None:
            self._done += 1
            report(shard, result)

        self._run_tasks(shards, lambda shard: (pickled, shard, job.rows(shard)), counted)

    def _backlog(self) -> int:
        """How many tasks may be with the scheduler."""
        threads = max(self.threads, 1)
        affordable = _BACKLOG_BYTES // self._task_bytes
        return max(_MIN_TASKS_PER_THREAD * threads, min(_MAX_TASKS_PER_THREAD * threads, affordable))

    def _run_tasks(self, shards: Sequence[int], arguments: Callable[[int], tuple[Any, ...]], report: Report) -> None:
        waiting, tries = deque(shards), Counter[int]()
        token = uuid.uuid4().hex[:8]  # else dask may answer with the results of earlier work
        in_flight: dict[Any, tuple[int, Future]] = {}
        completed: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            while waiting or in_flight:
                self._poll_workers()
                while waiting and len(in_flight) < self._backlog():
                    shard = waiting.popleft()
                    tries[shard] += 1
                    key = (f"sweep-{token}", shard, tries[shard])
                    in_flight[key] = (
                        shard,
                        self.client.submit(partial(self.call, *arguments(shard)), key=key, pure=False),
                    )
                    in_flight[key][1].add_done_callback(lambda future: completed.put((future.key, *_outcome(future))))
                try:
                    key, result, error = completed.get(timeout=_POLL_SECONDS)
                except queue.Empty:
                    continue
                shard, future = in_flight.pop(key)
                if future.status == "cancelled":
                    raise SweepError(f"the scheduler has gone, or has cancelled the run. {_RESUME}")
                if error is None:
                    report(shard, result)
                elif (isinstance(error, KilledWorker) or may_pass(error)) and tries[shard] < _MAX_TRIES:
                    waiting.append(shard)
                else:
                    raise self._explained(error)
                future.release()
        finally:
            for _, future in in_flight.values():
                future.release()

    def _poll_workers(self) -> None:
        now = time.monotonic()
        if now - self._polled_at < _POLL_SECONDS:
            return
        try:
            self.threads, self._polled_at = sum(self.client.nthreads().values()), now
        except (OSError, RuntimeError, AttributeError):  # which of them depends on how far the client has closed
            raise SweepError(f"the connection to the scheduler is lost. {_RESUME}") from None
        exhausted = self.tend(self.threads, self._done)
        if self.threads:
            self._last_worker, self._warned = now, False
        elif now - self._last_worker > _NO_WORKERS_SECONDS and exhausted:
            raise SweepError(f"{exhausted} {_RESUME}")
        elif now - self._last_worker > _NO_WORKERS_SECONDS and not self._warned:
            self.log(f"Waiting for workers to join {self.client.scheduler.address}. Ctrl-C stops.")
            self._warned = True

    def _explained(self, error: BaseException) -> BaseException:
        if isinstance(error, KilledWorker):
            return SweepError(f"workers keep dying on the same chunk. See their logs; they may lack memory. {_RESUME}")
        if isinstance(error, ImportError) and (self.lease is None or self.lease.is_held()):
            return SweepError(str(error))
        return OSError(str(error)) if isinstance(error, ImportError) else error


def _outcome(future: Future) -> tuple[Any, BaseException | None]:
    """Not for the run's own thread: if the worker has gone this waits for another, which that thread must submit."""
    try:
        return None if future.type is type(None) else future.result(), None
    except BaseException as error:
        return None, error


def _worker_entry(version: str, address: str = "", staging: str = "", marker: str = "") -> Callable[..., Any]:
    """A function that travels by value, so that it runs even where harvest-sweep is missing or of another version.

    It checks the worker, and given a task, does it. A worker that is unfit raises ImportError, which all can unpickle.
    """

    def call(*task: Any) -> Any:
        import socket

        worker = f"a worker on {socket.gethostname()}"
        try:
            from sweep import __version__ as found
        except ImportError:
            found = ""
        if found != version:
            has = f"runs harvest-sweep {found}" if found else "does not have harvest-sweep"
            raise ImportError(f"{worker} {has}, but this is version {version}. Install the same version everywhere.")
        from sweep.errors import SweepError
        from sweep.store.storage import shared_storage

        try:
            if address:
                storage = shared_storage(address, staging)
                storage.read(marker)
                if not task:
                    storage.write(f"{staging}/probe", b"", staging)
        except (OSError, SweepError) as error:
            raise ImportError(
                f"{worker} cannot see the store {address}, or cannot write to it"
                f" ({getattr(error, 'strerror', '') or error}). Choose an --out on storage that all workers share."
            ) from None
        if not task:
            return None
        from sweep.execution.job import run_pickled

        return run_pickled(*task)

    return call


def _address(scheduler: str | PathLike[str]) -> str:
    if not isinstance(scheduler, str | PathLike):
        raise SweepError(f"scheduler must be an address, a scheduler file or a dask Client, not {scheduler!r}.")
    text = os.fspath(scheduler)
    if ":" in text and not os.path.isfile(text):
        return text
    try:
        return str(json.loads(Path(text).expanduser().read_text(encoding="utf-8"))["address"])
    except (OSError, ValueError, KeyError, TypeError):
        raise SweepError(
            f"--scheduler {text}: is neither an address, such as tcp://127.0.0.1:8786, nor a scheduler file."
            " Give one of them."
        ) from None
