"""Tasks on a dask.distributed cluster. Workers write to the store, so nothing comes back but that they did."""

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
from sweep.execution.job import Engine, Job
from sweep.store.lease import Lease

_PER_THREAD = 2  # tasks in flight: one running and one ready
_LOOK_SECONDS = 1.0
_PATIENCE = 5.0  # seconds without workers before saying so
_TRIES = 3  # dask itself gives a task up after several workers have died holding it
_GO_ON = "What was finished is kept; run the same command again to go on."

Say = Callable[[str], None]


@contextmanager
def on_scheduler(scheduler: Client | str | PathLike[str], lease: Lease, say: Say) -> Iterator[Engine]:
    if isinstance(scheduler, Client):
        yield Remote(scheduler, lease, say).checked()
        return
    address = _address(scheduler)
    with hushed():
        try:
            client = Client(address, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise SweepError(f"--scheduler {scheduler}: cannot connect ({error}). Is a scheduler there?") from None
        with client:
            yield Remote(client, lease, say).checked()


@contextmanager
def hushed() -> Iterator[None]:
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
    """`exhausted` says whether no more workers will come."""

    def __init__(self, client: Client, lease: Lease, say: Say, exhausted: Callable[[], bool] = lambda: False) -> None:
        if client.status != "running":
            raise SweepError("the dask Client is closed. Start another.")
        self.client, self.lease, self.say, self.exhausted = client, lease, say, exhausted
        self.threads, self._looked, self._last_worker, self._said = 0, -_LOOK_SECONDS, time.monotonic(), False
        self._token = uuid.uuid4().hex[:8]

    def checked(self) -> Engine:
        """Waits for a first worker: a cluster that adapts starts one only for a task."""
        place = self.lease.place
        self.call = _entry(__version__, place.address, self.lease.folder)
        self._drive([-1], lambda _: (), lambda _: None)
        for outcome in self.client.run(self.call, on_error="return").values():
            if isinstance(outcome, ImportError):
                raise self._explained(outcome)
        return self._fill

    def _fill(self, job: Job, shards: Sequence[int], report: Callable[[int], None]) -> None:
        packed = job.packed(sync=True)  # a node that fails takes its cache with it, while the run goes on
        self._drive(shards, lambda shard: (packed, shard, job.rows(shard)), report)

    def _drive(
        self, shards: Sequence[int], arguments: Callable[[int], tuple[Any, ...]], report: Callable[[int], None]
    ) -> None:
        waiting, tries = deque(shards), Counter[int]()
        flying: dict[Any, tuple[int, Future]] = {}
        landed: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            while waiting or flying:
                self._look()
                while waiting and len(flying) < _PER_THREAD * max(self.threads, 1):
                    shard = waiting.popleft()
                    tries[shard] += 1
                    key = (f"sweep-{self._token}", shard, tries[shard])
                    flying[key] = shard, self.client.submit(partial(self.call, *arguments(shard)), key=key, pure=False)
                    flying[key][1].add_done_callback(lambda future: landed.put(future.key))
                try:
                    shard, future = flying.pop(landed.get(timeout=_LOOK_SECONDS))
                except queue.Empty:
                    continue
                if future.status == "cancelled":
                    raise SweepError(f"the scheduler has gone, or has cancelled the run. {_GO_ON}")
                error = future.exception() if future.status == "error" else None
                if error is None:
                    report(shard)
                elif isinstance(error, KilledWorker) and tries[shard] < _TRIES:
                    waiting.append(shard)
                else:
                    raise self._explained(error)
                future.release()
        finally:
            for _, future in flying.values():
                future.release()

    def _look(self) -> None:
        now = time.monotonic()
        if now - self._looked < _LOOK_SECONDS:
            return
        try:
            self.threads, self._looked = sum(self.client.nthreads().values()), now
        except (OSError, RuntimeError, AttributeError):  # which of them depends on how far the client has closed
            raise SweepError(f"the connection to the scheduler is lost. {_GO_ON}") from None
        if self.threads:
            self._last_worker, self._said = now, False
        elif now - self._last_worker > _PATIENCE and self.exhausted():
            raise SweepError(f"all of the cluster's jobs have ended: at their walltime, or see their logs. {_GO_ON}")
        elif now - self._last_worker > _PATIENCE and not self._said:
            self.say(f"Waiting for workers to join {self.client.scheduler.address}. Ctrl-C stops.")
            self._said = True

    def _explained(self, error: BaseException) -> BaseException:
        if isinstance(error, KilledWorker):
            return SweepError(f"workers keep dying on the same chunk. See their logs; they may lack memory. {_GO_ON}")
        if isinstance(error, ImportError) and self.lease.is_held():
            return SweepError(str(error))
        return OSError(str(error)) if isinstance(error, ImportError) else error


def _entry(version: str, address: str, drafts: str) -> Callable[..., None]:
    """A function that travels by value, so that it runs even where harvest-sweep is missing or of another version.

    It checks the worker, and given a task, does it. A worker that is unfit raises ImportError, which all can unpickle.
    """

    def call(*task: Any) -> None:
        import socket

        worker = f"a worker on {socket.gethostname()}"
        try:
            from sweep import SweepError
            from sweep import __version__ as found
        except ImportError:
            found = ""
        if found != version:
            has = f"runs harvest-sweep {found}" if found else "does not have harvest-sweep"
            raise ImportError(f"{worker} {has}, but this is version {version}. Install the same version everywhere.")
        from sweep.store.places import place_of

        try:
            place = place_of(address)
            place.read(f"{drafts}/run.json")
            if not task:
                place.write(f"{drafts}/probe", b"", drafts)
        except (OSError, SweepError) as error:
            raise ImportError(
                f"{worker} cannot see the store {address}, or cannot write to it"
                f" ({getattr(error, 'strerror', '') or error}). Choose an --out on storage that all workers share."
            ) from None
        if task:
            from sweep.execution.job import do_packed

            do_packed(*task)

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
