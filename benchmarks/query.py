"""A filtered count of 1e7 rows against reading its variables with zarr, and the memory of larger questions.

python benchmarks/query.py [ROWS]
"""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import zarr

import sweep

CONDITION = "stable and yield > 0.1 and not 1 < lambda <= 1.5"
VARIABLES = ("stable", "yield", "lambda")
BAR = 1.5
REPEATS = 7


def read_with_zarr(store: Path) -> list[Any]:
    group = zarr.open_group(store, mode="r")
    return [group[name][:] for name in VARIABLES]


def best_seconds(*tasks: Callable[[], object]) -> list[float]:
    """The tasks take turns, so that a change in the machine's load reaches them all."""
    best = [float("inf")] * len(tasks)
    for _ in range(REPEATS):
        for k, task in enumerate(tasks):
            began = time.perf_counter()
            task()
            best[k] = min(best[k], time.perf_counter() - began)
    return best


def peak_megabytes(store: Path, **options: Any) -> float:
    tracemalloc.start()
    sweep.query(store, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main(rows: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        store, half = Path(folder, "whole.zarr"), Path(folder, "half.zarr")
        chunk = sweep.run("leslie_gower", store, samples=rows, indices=False, report=False).chunks["sample"][0]
        sweep.run("leslie_gower", half, samples=rows // 2, chunk_size=chunk, indices=False, report=False)
        stable, harvest, response = read_with_zarr(store)
        expected = (stable & (harvest > 0.1) & ~((response > 1) & (response <= 1.5))).sum()
        assert sweep.query(store, CONDITION, count=True) == expected

        reading, counting = best_seconds(
            lambda: read_with_zarr(store), lambda: sweep.query(store, CONDITION, count=True)
        )
        print(f"{rows:,} rows, {CONDITION}")
        print(f"  reading its variables with zarr  {reading:.3f} s")
        print(f"  counting, from the store's path  {counting:.3f} s")
        print(f"  ratio {counting / reading:.2f} (bar: at most {BAR})")

        print("Peak memory allocated, at half the rows and at all of them, in chunks of one size")
        questions: dict[str, dict[str, Any]] = {
            "count": {"where": CONDITION, "count": True},
            "top ten": {"sort": "-yield", "limit": 10},
            "groups with quantiles": {"group_by": "m", "columns": "yield"},
            "Pareto front": {"pareto": "yield,-max_real", "columns": "yield,max_real"},
            "export to Parquet": {"where": CONDITION, "out": Path(folder, "rows.parquet")},
        }
        for name, options in questions.items():
            small, large = (peak_megabytes(path, **options) for path in (half, store))
            print(f"  {name:22} {small:5.0f} MB {large:5.0f} MB  ratio {large / small:.2f}")


if __name__ == "__main__":
    main(int(float(sys.argv[1])) if sys.argv[1:] else 10**7)
