"""A pass over a store: a function of each of its parts, in threads or on workers, and the results merged in order."""

import ctypes
import os
import platform
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from typing import Any, TypeVar

from sweep.errors import SweepError
from sweep.execution.engines import Scheduler, current_client
from sweep.execution.job import Engine, dumps
from sweep.execution.local import on_threads
from sweep.store.layout import ROOT
from sweep.store.parts import Part, StoredPart
from sweep.waiting import say_once

T = TypeVar("T")

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h
_LARGEST_KEPT_BYTES = 2**22  # a few times the usual chunk of a variable

_chosen: ContextVar[Callable[[], Engine] | None] = ContextVar("engine", default=None)


@contextmanager
def passes_on(workers: int | None = None, scheduler: Scheduler = None) -> Iterator[None]:
    """Where the passes inside the block run. With neither argument, an outer choice stands.

    A scheduler is contacted only once there is a pass with several parts.
    """
    if workers is None and scheduler is None:
        yield
        return
    if workers is not None and workers < 1:
        raise SweepError(f"workers must be a whole number, 1 or more, not {workers!r}.")
    with ExitStack() as stack:
        token = _chosen.set(cache(lambda: stack.enter_context(_engine(workers, scheduler))))
        try:
            yield
        finally:
            _chosen.reset(token)


def map_reduce(parts: Sequence[Part], function: Callable[[Part], T], merge: Callable[[T, T], T]) -> T:
    """`function` may run in many threads at once, or be pickled. `merge` may alter its first argument."""
    stored = [part for part in parts if isinstance(part, StoredPart)]
    if len(stored) < 2:
        return reduce(merge, map(function, parts))
    bytes(_LARGEST_KEPT_BYTES)  # once glibc has freed so large a block, it keeps smaller ones: see mallopt(3)
    work, chosen = Pass(stored, function), _chosen.get()
    if chosen is None and (client := current_client()):
        # Nobody asked for these workers, and they may not see the store. Any other error comes again below.
        with suppress(SweepError), _engine(None, client) as remote:
            return _merged(remote, work, merge)
    return _merged(chosen() if chosen else partial(on_threads, None), work, merge)


def _engine(workers: int | None, scheduler: Scheduler) -> AbstractContextManager[Engine]:
    if scheduler is None or scheduler in ("threads", "processes"):
        return nullcontext(partial(on_threads, workers))  # reading releases the GIL, whatever the model
    from sweep.execution.remote import on_scheduler

    return on_scheduler(scheduler, None, say_once)


@dataclass(frozen=True)
class Pass:
    """Each task is a part."""

    parts: Sequence[StoredPart]
    function: Callable[[Part], Any]

    def run(self, task: int) -> Any:
        return self.function(self.parts[task])

    def pickled(self, *, sync: bool) -> bytes:
        return dumps((_part_reader, self.parts[0], self.function))

    def rows(self, task: int) -> tuple[int, int]:
        return self.parts[task].start, self.parts[task].stop


def _part_reader(first: StoredPart, function: Callable[[Part], Any]) -> Callable[[int, tuple[int, int]], Any]:
    storage = first.snapshot.storage
    _keep_freed_memory()
    with suppress(OSError):
        if storage.exists(ROOT):
            return lambda _, span: function(replace(first, start=span[0], stop=span[1]))
    raise SweepError(
        f"a worker cannot see the store {storage.address}. Put it on storage that all workers share,"
        " or read it on this machine with --scheduler threads."
    )


@cache
def _keep_freed_memory() -> None:
    """dask's workers have glibc give back each chunk's memory, and new pages cost several times the reading."""
    if "MALLOC_TRIM_THRESHOLD_" in os.environ and platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT_BYTES)
        libc.mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_KEPT_BYTES)


def _merged(engine: Engine, work: Pass, merge: Callable[[T, T], T]) -> T:
    """In the order of the parts, whichever ends first."""
    early, total, lock, merged = dict[int, T](), list[T](), threading.Lock(), 0

    def report(task: int, result: T) -> None:
        nonlocal merged
        with lock:
            early[task] = result
            while merged in early:
                total[:] = [reduce(merge, [*total, early.pop(merged)])]
                merged += 1

    engine(work, range(len(work.parts)), report)
    return total[0]
