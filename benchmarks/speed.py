"""The product beside its peers, in one run. Each is checked against the product before it is timed.

python benchmarks/speed.py [kernels] [solvers] [whole] [sobol]
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import by_hand
import numpy as np

HERE = Path(__file__).parent
SAMPLES = 10_000_000
RUN = ("-m", "sweep", "run")
ONLY_SWEEP = ("--no-indices", "--no-report", "--overwrite")


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def process(*arguments: object, **environment: str) -> Cost:
    began = time.perf_counter()
    with tempfile.TemporaryFile() as log:
        child = subprocess.Popen(
            [sys.executable, *map(str, arguments)], stdout=log, stderr=log, env=os.environ | environment
        )
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        log.seek(0)
        assert child.returncode == 0, log.read().decode()
    return Cost(time.perf_counter() - began, usage.ru_maxrss / 1024)


def best(task: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        task()
        times.append(time.perf_counter() - began)
    return min(times)


def report(what: str, figure: str, ratio: str = "") -> None:
    print(f"  {what:<46}{figure:>20}   {ratio}", flush=True)


def agree(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> None:
    for name in theirs:
        np.testing.assert_allclose(np.asarray(ours[name], float), theirs[name], rtol=1e-7, atol=1e-9, err_msg=name)


@contextmanager
def one_core() -> Iterator[None]:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    yield
    os.sched_setaffinity(0, cores)


def product(name: str, count: int) -> tuple[Any, np.ndarray]:
    """A shipped pipeline's evaluator, and the first samples of its design."""
    import sweep
    from sweep.study.designs.choice import design_of
    from sweep.study.evaluator import Evaluator

    pipeline = sweep.Pipeline.load(name)
    design = design_of(pipeline)
    return Evaluator(pipeline, design.space), design.block(0, count)


def kernels() -> None:
    """leslie_gower, per sample on one core"""
    with one_core():
        import by_ema
        import by_jax

        evaluate, values = product("leslie_gower", 2**16)
        rows, results = values.T.copy(), evaluate(values)
        ours = best(lambda: evaluate(values), 30) / len(rows)
        report("harvest-sweep", f"{ours * 1e6:.3f} µs")
        for name, block in (("NumPy", by_hand.block), ("JAX", by_jax.block)):
            agree(results, block(rows))
            theirs = best(lambda block=block: block(rows), 5) / len(rows)
            report(name, f"{theirs * 1e6:.2f} µs", f"{theirs / ours:.0f} times (bar 50)")
        design, outcomes = by_ema.explore(200)
        agree(evaluate(design.T.copy()), outcomes)
        theirs = best(lambda: by_ema.explore(3000), 1) / 3000
        report("EMA Workbench", f"{theirs * 1e6:.0f} µs", f"{theirs / ours:,.0f} times")


def solvers() -> None:
    """All equilibria against a loop over fsolve and eigvals, per sample on one core"""
    from by_fsolve import Loop

    import sweep
    from sweep.analyses.equilibria.solver import Solver
    from sweep.study.designs.choice import design_of

    for name in ("three_patch", "reserve"):
        evaluate, values = product(name, 2**15)
        model, extents = evaluate.model, design_of(sweep.Pipeline.load(name)).space.extents
        solver = Solver(model, extents, details=True)
        expected = solver.solve(values[:, :300]).details[len(model.states)]
        points = [list((model.values | dict(zip(extents, p, strict=True))).values()) for p in values.T[:300].tolist()]
        loop = Loop(model, list(solver.labels.regimes))

        def finds_the_same(starts: int, loop: Loop = loop, points: list = points, expected: Any = expected) -> bool:
            pairs = (
                (loop.largest_real_parts(p, starts), e[~np.isnan(e)]) for p, e in zip(points, expected, strict=True)
            )
            return all(len(a) == len(b) and np.allclose(sorted(a), sorted(b), atol=1e-7) for a, b in pairs)

        starts = next(filter(finds_the_same, range(1, 40)))
        with one_core():
            ours = best(lambda e=evaluate, v=values: e(v), 7) / values.shape[1]
            theirs = best(lambda f=loop, s=starts, all=points: [f.largest_real_parts(p, s) for p in all], 3) / 300
        report(f"{name}: harvest-sweep", f"{ours * 1e6:.2f} µs")
        report(
            f"{name}: up to {starts} start(s) a face", f"{theirs * 1e6:.0f} µs", f"{theirs / ours:.0f} times (bar 200)"
        )


def whole() -> None:
    """leslie_gower, 12 varied, 1e7 samples, whole process on every core"""
    out = Path("whole.zarr")
    for command in (
        (HERE / "by_hand.py", 20_000, out),
        (HERE / "by_jax.py", 20_000, out),
        (*RUN, "leslie_gower", "--samples", 20_000, "--out", out, *ONLY_SWEEP),
    ):
        shutil.rmtree(out, ignore_errors=True)
        process(*command)
        check_store(out)
    costs = []
    for _ in range(3):
        shutil.rmtree(out)
        os.sync()
        costs.append(process(*RUN, "leslie_gower", "--samples", SAMPLES, "--out", out, *ONLY_SWEEP))
    ours, sizes = min(costs), [path.stat().st_size for path in out.rglob("*") if path.is_file()]
    check_store(out)
    report("harvest-sweep", f"{ours.seconds:.2f} s, {ours.megabytes:.0f} MB")
    for name, script in (("by hand, NumPy and dask", "by_hand.py"), ("by hand, JAX and dask", "by_jax.py")):
        shutil.rmtree(out)
        os.sync()
        theirs = process(HERE / script, SAMPLES, out)
        bar = " (bar 15, aim 20)" if script == "by_hand.py" else ""
        report(
            name,
            f"{theirs.seconds:.1f} s, {theirs.megabytes:.0f} MB",
            f"{theirs.seconds / ours.seconds:.1f} times{bar}",
        )
    shutil.rmtree(out)
    floor = min(write_plainly(sizes) for _ in range(3))
    report(f"floor: writing the same {sum(sizes) / 1e9:.2f} GB", f"{floor:.2f} s", f"{floor / ours.seconds:.2f} times")


def check_store(store: Path) -> None:
    import xarray as xr

    last = xr.open_zarr(store, consolidated=False).isel(sample=slice(-20_000, None)).load()
    agree(last, by_hand.block(np.column_stack([last[name] for name in by_hand.DEFAULTS])))


def write_plainly(sizes: list[int]) -> float:
    data = memoryview(np.random.default_rng(0).bytes(max(sizes)))
    os.sync()
    with tempfile.TemporaryDirectory(dir=".") as folder:
        began = time.perf_counter()
        for index, size in enumerate(sizes):
            with Path(folder, str(index)).open("wb") as file:
                file.write(data[:size])
                os.fsync(file.fileno())
        return time.perf_counter() - began


def sobol() -> None:
    """Sobol indices with intervals on 1e6 rows, whole process"""
    subprocess.run([sys.executable, HERE / "sobol.py"], check=True)


def main() -> None:
    parts = {part.__name__: part for part in (whole, sobol, solvers, kernels)}
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in sys.argv[1:] or parts:
            print(parts[name].__doc__, flush=True)
            parts[name]()


if __name__ == "__main__":
    main()
