"""A pass over a store: a function of each of its parts, in threads or on workers, and the results merged in order."""

import ctypes
import math
import os
import platform
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from itertools import pairwise
from typing import Any, TypeVar

from sweep.errors import SweepError
from sweep.execution.engines import Scheduler, current_client
from sweep.execution.job import Engine, dumps
from sweep.execution.local import on_threads
from sweep.store.layout import ROOT
from sweep.store.parts import Part, StoredPart
from sweep.waiting import say_once

T = TypeVar("T")

_PARTS_PER_TASK = 4  # at most, on a cluster, where a task costs half as much as counting a part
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
    chosen = _chosen.get()
    if chosen is None and (client := current_client()):
        # Nobody asked for these workers, and they may not see the store. Any other error comes again below.
        with suppress(SweepError), _engine(None, client) as remote:
            return _merged(remote, stored, function, merge)
    return _merged(chosen() if chosen else partial(on_threads, None), stored, function, merge)


def _engine(workers: int | None, scheduler: Scheduler) -> AbstractContextManager[Engine]:
    if scheduler is None or scheduler in ("threads", "processes"):
        return nullcontext(partial(on_threads, workers))  # reading releases the GIL, whatever the model
    from sweep.execution.remote import on_scheduler

    return on_scheduler(scheduler, None, say_once)


@dataclass(frozen=True)
class Pass:
    """Each task is some parts, and gives the result of each."""

    tasks: Sequence[Sequence[StoredPart]]
    function: Callable[[Part], Any]

    def run(self, task: int) -> list[Any]:
        return list(map(self.function, self.tasks[task]))

    def pickled(self, *, sync: bool) -> bytes:
        return dumps((_part_reader, self.tasks[0][0], self.function))

    def rows(self, task: int) -> list[tuple[int, int]]:
        return [(part.start, part.stop) for part in self.tasks[task]]


def _part_reader(first: StoredPart, function: Callable[[Part], Any]) -> Callable[[int, Any], list[Any]]:
    storage = first.snapshot.storage
    _keep_freed_memory()
    with suppress(OSError):
        if storage.exists(ROOT):
            return lambda _, spans: [function(replace(first, start=start, stop=stop)) for start, stop in spans]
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


def _merged(
    engine: Engine, parts: Sequence[StoredPart], function: Callable[[Part], T], merge: Callable[[T, T], T]
) -> T:
    """In the order of the parts, whichever ends first, and however they are shared out."""
    early, total, lock, merged = dict[int, list[T]](), list[T](), threading.Lock(), 0

    def report(task: int, results: list[T]) -> None:
        nonlocal merged
        with lock:
            early[task] = results
            while merged in early:
                total[:] = [reduce(merge, [*total, *early.pop(merged)])]
                merged += 1

    tasks = len(parts)
    if threads := getattr(engine, "threads", 0):  # of a cluster: each gets equally many tasks
        tasks = min(tasks, threads * math.ceil(tasks / (threads * _PARTS_PER_TASK)))
    size, larger = divmod(len(parts), tasks)  # the larger come first, since dask deals tasks out in turn
    cuts = [k * size + min(k, larger) for k in range(tasks + 1)]
    engine(Pass([parts[first:last] for first, last in pairwise(cuts)], function), range(tasks), report)
    return total[0]
