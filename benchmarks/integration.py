"""`leslie_gower` to t = 100 on one core: the trajectory analysis against diffrax under vmap and a solve_ivp loop.

Every contender is measured against the same tight solution. Each peer runs with each of its usual explicit
methods, and counts with the fastest that reaches the target error. The peers compute only the final state; the
analysis also tracks the lowest states, the total catch and the present value. Compilation is not timed.

Needs jax and diffrax, which the package does not depend on.
"""

import os

if hasattr(os, "sched_setaffinity"):  # before XLA counts the cores
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import diffrax
import jax
import numpy as np
from scipy.integrate import solve_ivp

from sweep import Pipeline
from sweep.analyses.base import Block, Setup
from sweep.analyses.dynamics import TrajectoryTable
from sweep.analyses.dynamics.trajectory import Trajectory
from sweep.model.definition import with_values
from sweep.study.designs.choice import design_of

UNTIL, START = 100.0, (1.5, 1.3, 0.3)
TARGET = 1e-5  # the error that 90% of the samples must stay below, relative to the largest state
TOLERANCES = 10.0 ** -np.arange(4, 9.1, 0.25)
CHECKED = 60  # samples
ROUNDS = 15

Run = Callable[[np.ndarray], np.ndarray]  # (parameter, sample) -> (state, sample)
PIPELINE = Pipeline.load("leslie_gower")
DESIGN = design_of(PIPELINE)


def rates(t: float, x: Sequence[float], parameters: Sequence[float]) -> tuple[float, float, float]:
    (u, v, w), (a1, b1, c1, k1, a2, c2, k2, m, q, response, p, c) = x, parameters
    return (
        (a1 - b1 * u - c1 * v / (u + k1) - m * q * w) * u,
        (a2 - c2 * v / (u + k2)) * v,
        response * (p * m * q * u - c) * w,
    )


def with_scipy(method: str, rtol: float, atol: float | None = None) -> Run:
    def final(parameters: list[float]) -> np.ndarray:
        def slopes(t: float, x: np.ndarray) -> Any:
            return rates(t, x.tolist(), parameters)

        return solve_ivp(slopes, (0, UNTIL), START, method, rtol=rtol, atol=atol or 1e-3 * rtol).y[:, -1]

    return lambda values: np.transpose([final(column) for column in values.T.tolist()])


def with_diffrax(solver: Any) -> Callable[[float], Run]:
    @jax.jit
    @partial(jax.vmap, in_axes=(1, None), out_axes=1)
    def final(parameters: Any, rtol: Any) -> Any:
        term = diffrax.ODETerm(lambda t, x, p: jax.numpy.stack(rates(t, x, p)))
        options = {"stepsize_controller": diffrax.PIDController(rtol, 1e-3 * rtol), "throw": False}
        return diffrax.diffeqsolve(term, solver, 0, UNTIL, None, np.array(START), parameters, **options).ys[-1]

    return lambda rtol: lambda values: np.asarray(final(values, rtol))


def with_sweep(rtol: float) -> Run:
    setup = Setup(with_values(PIPELINE.model, PIPELINE.set), DESIGN.space, PIPELINE.set, examples=list)
    analysis = Trajectory(setup, TrajectoryTable(until=UNTIL, rtol=rtol))

    def run(values: np.ndarray) -> np.ndarray:
        count = values.shape[1]
        results = analysis.fill(Block(values, np.ones(count, bool), np.ones(count, np.int8), {}, np.arange(count), 0))
        return np.array([results[f"{state}_final"] for state in "uvw"])

    return run


def calibrated(name: str, make: Callable[[float], Run], exact: np.ndarray) -> Run:
    """At the loosest tolerance that meets the target."""
    for rtol in map(float, TOLERANCES):
        run = make(rtol)
        error = np.quantile(np.abs(run(DESIGN.block(0, CHECKED)) - exact).max(axis=0) / exact.max(axis=0), 0.9)
        if error < TARGET:
            print(f"{name:18} rtol {rtol:.1e}  error {error:.1e}", flush=True)
            return run
    raise SystemExit(f"{name} never reached the target error")


def best_times(contenders: dict[str, tuple[Run, Sequence[int]]]) -> dict[str, float]:
    """Seconds a sample, at the best of each one's block sizes. They take turns, so that a slow spell hits them all."""
    best = dict.fromkeys(contenders, np.inf)
    for _ in range(ROUNDS):
        for name, (run, sizes) in contenders.items():
            for size in sizes:
                values, start = DESIGN.block(0, size), time.process_time()
                run(values)
                best[name] = min(best[name], (time.process_time() - start) / size)
    return best


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    exact = with_scipy("DOP853", 1e-12, 1e-30)(DESIGN.block(0, CHECKED))
    makers = {"sweep": (with_sweep, [20_000])}
    for solver in (diffrax.Tsit5(), diffrax.Dopri5(), diffrax.Dopri8()):
        makers[f"diffrax {type(solver).__name__}"] = with_diffrax(solver), [CHECKED, 1000]
    for method in ("RK45", "DOP853", "LSODA"):
        makers[f"solve_ivp {method}"] = partial(with_scipy, method), [CHECKED]
    times = best_times({name: (calibrated(name, make, exact), sizes) for name, (make, sizes) in makers.items()})
    for name, seconds in times.items():
        print(f"{name:18} {seconds * 1e6:9.1f} µs a sample")
    ours = times["sweep"]
    vmapped, looped = (min(times[name] for name in times if name.startswith(peer)) for peer in ("diffrax", "solve_ivp"))
    print(f"diffrax under vmap, best method / sweep: {vmapped / ours:.1f} (at least 10)")
    print(f"solve_ivp loop, default method / sweep: {times['solve_ivp RK45'] / ours:.0f} (at least 200)")
    print(f"solve_ivp loop, best method / sweep: {looped / ours:.0f}")


if __name__ == "__main__":
    main()
