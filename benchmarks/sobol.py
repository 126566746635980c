"""Sobol indices with intervals on a million rows of `leslie_gower`: SALib around a NumPy model, and sweep.

Both sides lay out the design, evaluate it and analyse the same output: first as whole processes, then as calls in
a process that has its libraries loaded.

The intervals come from different methods. Ours are a jackknife over eight scrambled sequences, and SALib's are its
default bootstrap of 100 resamples. Part of each ratio is due to that, so a third row leaves the bootstrap out.

python benchmarks/sobol.py
"""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

BASE = 71_429  # times 12 + 2 rows
OUTPUT = "yield"
BAR = 5


def by_salib(base: int = BASE, resamples: int = 100) -> tuple[list[float], list[float]]:
    from by_hand import CHUNK, DEFAULTS, HIGH, LOW, block
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    problem = {"num_vars": len(DEFAULTS), "names": list(DEFAULTS), "bounds": np.column_stack([LOW, HIGH])}
    warnings.filterwarnings("ignore", "The balance properties")
    rows = sample(problem, base, calc_second_order=False, seed=1)
    y = np.concatenate([block(rows[start : start + CHUNK])[OUTPUT] for start in range(0, len(rows), CHUNK)])
    result = analyze(problem, y, calc_second_order=False, num_resamples=resamples, seed=1)
    return [*result["S1"], *result["ST"]], [*result["S1_conf"], *result["ST_conf"]]


def timed(*arguments: object) -> tuple[float, str]:
    began = time.perf_counter()
    done = subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True, text=True)
    return time.perf_counter() - began, done.stdout


def called(function: Callable[[int], object]) -> float:
    function(64)
    began = time.perf_counter()
    function(BASE)
    return time.perf_counter() - began


def main() -> None:
    import sweep

    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "ranges.zarr")
        timed("-m", "sweep", "run", "leslie_gower", "--samples", 2000, "--out", store)  # compiles, too
        command = "-m", "sweep", "sensitivity", store, "--output", OUTPUT, "--samples", BASE, "--format", "json"
        ours, printed = min(timed(*command) for _ in range(2))
        theirs, answer = timed(__file__, "salib")
        our_call, their_call = called(lambda base: sweep.sensitivity(store, OUTPUT, samples=base)), called(by_salib)
    bare_call = called(lambda base: by_salib(base, resamples=2))  # the fewest that it takes
    rows, (values, halves) = json.loads(printed), json.loads(answer)
    gap = max(abs(row["value"] - value) for row, value in zip(rows, values, strict=True))
    widest = max(row["high"] - row["value"] for row in rows)
    assert gap < max(halves) + widest, f"the indices differ by {gap}"
    print("intervals      SALib by a bootstrap of 100 resamples, sweep by a jackknife over 8 sequences")
    print(f"whole process  SALib {theirs:5.1f} s  sweep {ours:4.1f} s  ratio {theirs / ours:4.1f} (bar: {BAR})")
    print(f"one call       SALib {their_call:5.1f} s  sweep {our_call:4.1f} s  ratio {their_call / our_call:4.1f}")
    print(f"no bootstrap   SALib {bare_call:5.1f} s  sweep {our_call:4.1f} s  ratio {bare_call / our_call:4.1f}")
    print(f"widest interval: SALib ±{max(halves):.4f}, sweep ±{widest:.4f}; the indices differ by up to {gap:.4f}")


if __name__ == "__main__":
    if sys.argv[1:] == ["salib"]:
        print(json.dumps(by_salib()))
    else:
        main()
