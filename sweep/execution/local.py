"""Run tasks on this machine's cores."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeVar

import dask.threaded
from dask.system import CPU_COUNT

T = TypeVar("T")


def in_threads(task: Callable[[int, int], T], ranges: Iterable[tuple[int, int]], workers: int | None = None) -> list[T]:
    """`task(start, stop)` for each range, with the results in order. The kernels release the GIL."""
    graph = {f"chunk-{start:015d}": (partial(task, start, stop),) for start, stop in ranges}
    return list(dask.threaded.get(graph, list(graph), num_workers=workers or CPU_COUNT))


def chunk_ranges(samples: int, chunk: int) -> list[tuple[int, int]]:
    return [(start, min(start + chunk, samples)) for start in range(0, samples, chunk)]
