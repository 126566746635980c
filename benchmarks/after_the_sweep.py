"""Whether what follows a sweep scales: the summary of 1e8 samples against 1e6, and a count on two workers against one.

python benchmarks/after_the_sweep.py [ROWS]

The larger store takes 25 bytes a row in the temporary folder, and as much free memory keeps it in the system's cache.
"""

import io
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from distributed import Client
from query import best_seconds

import sweep
from sweep.cli.commands.stores import info

MODEL = sweep.Model(parameters={"r": 0.8, "K": 100}, outputs={"msy": "r*K/4"})
CONDITION = "msy > 15 and not 0.7 < r <= 0.9"
SUMMARY_BAR, COUNT_BAR = 2, 1.6


def summarise(store: Path) -> None:
    with redirect_stdout(io.StringIO()):
        info(str(store))


def cluster(workers: int) -> Client:
    return Client(n_workers=workers, threads_per_worker=1, dashboard_address="127.0.0.1:0", set_as_default=False)


def count_alone(store: Path) -> int:
    return int(sweep.query(store, CONDITION, count=True, workers=1))


def ceiling(store: Path) -> float:
    """What two cores gain when they share nothing but the memory: a whole count on each at once, against one."""
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        one, two = best_seconds(*(lambda n=n: list(pool.map(count_alone, [store] * n)) for n in (1, 2)))
    return 2 * one / two


def main(rows: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.zarr"), Path(folder, "large.zarr")
        for store, samples in ((small, 10**6), (large, rows)):
            study = sweep.Pipeline(model=MODEL, vary={"r": [0.2, 1], "K": [80, 120]}, design={"samples": samples})
            sweep.run(study, store)
        few, many = best_seconds(partial(summarise, small), partial(summarise, large))
        print(f"summary of 1e6 rows {few:.3f} s, of {rows:.0e} {many:.3f} s: {many / few:.2f} (at most {SUMMARY_BAR})")
        count = partial(sweep.query, large, CONDITION, count=True)
        times = {"threads": best_seconds(partial(count, workers=1), partial(count, workers=2))}
        with cluster(1) as single, cluster(2) as double:
            times["dask workers"] = best_seconds(partial(count, scheduler=single), partial(count, scheduler=double))
        for kind, (one, two) in times.items():
            print(f"count on {kind}: one {one:.3f} s, two {two:.3f} s: {one / two:.2f} (at least {COUNT_BAR})")
        print(f"two separate counts at once: {ceiling(large):.2f}, the most that this machine allows")


if __name__ == "__main__":
    main(int(float(sys.argv[1])) if len(sys.argv) > 1 else 10**8)
