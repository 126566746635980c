"""Run tasks on this machine's cores."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

import dask.threaded
from dask.system import CPU_COUNT

T = TypeVar("T")


def in_threads(task: Callable[[int, int], T], ranges: Iterable[tuple[int, int]], workers: int | None = None) -> list[T]:
    """`task(start, stop)` for each range, with the results in order. The kernels release the GIL."""
    # dask begins with the greatest key, so the keys count down.
    graph = {f"chunk-{10**16 - start:017d}": (partial(task, start, stop),) for start, stop in ranges}
    pool = ThreadPoolExecutor(workers or CPU_COUNT)
    try:
        return list(dask.threaded.get(graph, list(graph), pool=pool, chunksize=1))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # after Ctrl-C, a kernel may take long to return


def chunk_ranges(samples: int, chunk: int) -> list[tuple[int, int]]:
    return [(start, min(start + chunk, samples)) for start in range(0, samples, chunk)]


def each_shard(task: Callable[[int], None], shards: Iterable[int], workers: int | None) -> None:
    in_threads(lambda shard, _: task(shard), [(shard, shard + 1) for shard in shards], workers)
