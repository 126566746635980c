"""How a sweep scales: memory and time with its size, speed with workers, and what a task costs the scheduler.

python benchmarks/scaling.py [SAMPLES]

The large sweep has SAMPLES, by default 1e8, and needs 167 bytes of the temporary folder for each.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import sweep

LIGHT, HEAVY = "leslie_gower", "three_patch"
HEAVY_SECONDS = 6
TASKS = 400


class Cost(NamedTuple):
    wall: float
    own_cpu: float  # without the operating system's
    megabytes: float
    stored: int
    files: int


def whole_process(samples: int, store: Path) -> Cost:
    arguments = ["run", LIGHT, "--samples", str(samples), "--out", str(store), "--no-indices", "--no-report"]
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "sweep", *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    wall, process.returncode = time.perf_counter() - began, status
    assert status == 0
    sizes = [path.stat().st_size for path in store.rglob("*") if path.is_file()]
    shutil.rmtree(store)
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Cost(wall, usage.ru_utime, megabytes, sum(sizes), len(sizes))


def write_plainly(total: int, files: int, folder: Path) -> float:
    """Seconds to write as many bytes in as many files, with nothing to compute."""
    data, began = os.urandom(total // files), time.perf_counter()
    folder.mkdir()
    for index in range(files):
        (folder / str(index)).write_bytes(data)
    seconds = time.perf_counter() - began
    shutil.rmtree(folder)
    return seconds


def in_process(pipeline: str, samples: int, store: Path, **options: Any) -> tuple[float, float]:
    """Seconds on the clock, and of this process's CPU."""
    wall, cpu = time.perf_counter(), time.process_time()
    sweep.run(pipeline, store, samples=samples, indices=False, report=False, **options)
    spent = time.perf_counter() - wall, time.process_time() - cpu
    shutil.rmtree(store)
    return spent


def with_size(samples: int, store: Path) -> None:
    whole_process(2000, store)  # compiles
    start = whole_process(2000, store)
    costs = {count: whole_process(count, store) for count in (samples // 10, samples)}
    print(f"{LIGHT}, the whole process; a sample's time leaves out {start.wall:.1f} s of start-up")
    rows = []
    for count, cost in costs.items():
        wall, cpu = 1e6 * (cost.wall - start.wall) / count, 1e6 * (cost.own_cpu - start.own_cpu) / count
        plain = 1e6 * write_plainly(cost.stored, cost.files, store) / count
        rows.append((cost.megabytes, wall, cpu, plain))
        print(
            f"  {count:>13,} samples: {cost.megabytes:.0f} MB; a sample takes {wall:.3f} µs, {cpu:.3f} µs of user CPU"
            f" and {cost.stored / count:.1f} bytes; {cost.files:,} files; writing alone {plain:.3f} µs"
        )
    memory, wall, cpu, plain = (large / small for small, large in zip(*rows, strict=True))
    print(f"  ratio of peak memory {memory:.2f} (bar: at most 1.2)")
    print(
        f"  ratio of a sample's time {wall:.2f} (bar: about 1), of its user CPU {cpu:.2f}, of writing alone {plain:.2f}"
    )


def with_workers(store: Path) -> None:
    in_process(HEAVY, 2000, store, workers=1)  # compiles
    samples = 20_000
    while (trial := in_process(HEAVY, samples, store, workers=1)[0]) < HEAVY_SECONDS / 8:
        samples *= 4
    samples = round(samples * HEAVY_SECONDS / trial)
    rounds = [[in_process(HEAVY, samples, store, workers=workers)[0] for workers in (1, 2)] for _ in range(2)]
    one, two = map(min, zip(*rounds, strict=True))
    print(f"{HEAVY}, {samples:,} samples, {1e6 * one / samples:.1f} µs each: one worker {one:.1f} s, two {two:.1f} s")
    print(f"  ratio {one / two:.2f} (bar: at least 1.7)")


def on_a_scheduler(store: Path) -> None:
    """Scheduler and client share this process, as they do with `[cluster]`."""
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        _, (_, few), (_, many) = (
            in_process(LIGHT, 100 * tasks, store, scheduler=client, chunk_size=100) for tasks in (20, 20, 20 + TASKS)
        )
    print(f"Scheduler and client together: {1e3 * (many - few) / TASKS:.1f} ms of CPU for a task")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        with_size(int(float(sys.argv[1])) if len(sys.argv) > 1 else 10**8, Path(folder, "s.zarr"))
        with_workers(Path(folder, "s.zarr"))
        on_a_scheduler(Path(folder, "s.zarr"))
