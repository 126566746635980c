"""Effective draws in a second of CPU time: ours, against emcee on plain Python likelihoods and NumPyro's NUTS.

    python benchmarks/fitting.py [FOLDER] [--numpyro PYTHON]

FOLDER holds the published data (see `published_fits.py`); without it, data like them are simulated. PYTHON is an
interpreter that has NumPyro, by default this one. The effective size is that of the slowest parameter. Our time is that
of a whole `sweep.fit`: search, warm-up, draws, predictions and retrospective. emcee's walkers start at draws from our
posterior, so it pays for neither a search nor a warm-up. Beside NumPyro, both start cold and compile.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import emcee
import numpy as np
import pandas as pd
import reference_fits
from arviz_stats.base import array_stats
from scipy.integrate import solve_ivp

import sweep

WALKERS = 32


def simulate(folder: Path) -> None:
    rng = np.random.default_rng(0)
    stocks = {"hake": (0.36, 2900, 1.5, 3.5e-4, 0.0), "albacore": (0.3, 265, 1.0, 0.24, 0.05)}
    for name, (r, k, p, q, noise) in stocks.items():
        rows = []
        for year, share in enumerate(np.interp(np.arange(24), [0, 8, 14, 23], [0.15, 0.9, 0.6, 0.5])):
            p *= math.exp(noise * rng.normal())
            rows.append((1965 + year, share * r * k * p, q * k * p * math.exp(0.1 * rng.normal())))
            p += r * p * (1 - p - share)
        pd.DataFrame(rows, columns=["year", "catch", "index"]).to_csv(folder / f"polacheck_{name}.csv", index=False)
    counts = predator_prey([0.55, 0.028, 0.8, 0.024, 34, 6], np.arange(21.0)) * np.exp(0.25 * rng.normal(size=(2, 21)))
    table = pd.DataFrame({"year": 1900 + np.arange(21), "hare": counts[0], "lynx": counts[1]})
    table.to_csv(folder / "hudson_bay_lynx_hare.csv", index=False)


def predator_prey(values: list[float], times: np.ndarray) -> np.ndarray:
    alpha, beta, gamma, delta, *start = values

    def rates(_: float, y: np.ndarray) -> list[float]:
        return [(alpha - beta * y[1]) * y[0], (delta * y[0] - gamma) * y[1]]

    return solve_ivp(rates, (0, times[-1]), start, t_eval=times, rtol=1e-6, atol=1e-6).y


def plain_yearly(pipeline: sweep.Pipeline) -> Callable[[np.ndarray], float]:
    rows = list(zip(pipeline.model.series["C"].values, map(math.log, pipeline.fit.data["index"]), strict=True))
    bounds = [(spec.low, spec.high) for spec in pipeline.vary.values()]

    def log_posterior(point: np.ndarray) -> float:
        r, k, p, q, sigma = values = point.tolist()
        if not all(low < value < high for value, (low, high) in zip(values, bounds, strict=True)):
            return -math.inf
        squares = 0.0
        for catch, log_index in rows:
            if p <= 0:
                return -math.inf
            squares += (log_index - math.log(q * k * p)) ** 2
            p += r * p * (1 - p) - catch / k
        return -len(rows) * math.log(sigma) - squares / (2 * sigma**2)

    return log_posterior


def plain_predator_prey(pipeline: sweep.Pipeline) -> Callable[[np.ndarray], float]:
    logs, times = np.log([pipeline.fit.data["hare"], pipeline.fit.data["lynx"]]), np.arange(21.0)
    centres, spreads = np.array([1, 0.05, 1, 0.05]), np.array([0.5, 0.05, 0.5, 0.05])

    def log_posterior(point: np.ndarray) -> float:
        if point.min() <= 0 or (paths := predator_prey(point[:6].tolist(), times)).min() <= 0:
            return -math.inf
        scores = [(point[:4] - centres) / spreads, np.log(point[4:]) - [math.log(10), math.log(10), -1, -1]]
        scores += list((logs - np.log(paths)) / point[6:, None])
        return -(np.concatenate(scores) ** 2).sum() / 2 - np.log(point[4:]).sum() - 21 * np.log(point[6:]).sum()

    return log_posterior


def ours(pipeline: sweep.Pipeline, count: int | None = None) -> tuple[float, float, np.ndarray]:
    began = time.process_time()
    fit = sweep.fit(pipeline, draws=count)
    draws = fit.tree["posterior"].to_dataset().to_dataframe().to_numpy()
    return fit.posterior.ess.min(), time.process_time() - began, draws


def against_emcee(name: str, pipeline: sweep.Pipeline, plain: Callable, steps: int, bar: int) -> None:
    ours(pipeline)  # compiles
    ess, seconds, draws = ours(pipeline)
    moves = [(emcee.moves.DEMove(), 0.8), (emcee.moves.DESnookerMove(), 0.2)]
    best = (0.0, 1.0)
    for choice in (moves[0][0], moves) if steps > 1000 else (moves[0][0],):
        sampler = emcee.EnsembleSampler(WALKERS, draws.shape[1], plain(pipeline), moves=choice)
        began = time.process_time()
        sampler.run_mcmc(draws[:: len(draws) // WALKERS][:WALKERS], steps)
        spent = time.process_time() - began
        best = max(best, (array_stats.ess(sampler.get_chain().T).min(), spent), key=lambda run: run[0] / run[1])
    show(name, (ess, seconds), "emcee", best, bar)
    if seconds < 1:  # much of that is the search, whatever the number of draws
        show(f"{name}, 50,000 draws", ours(pipeline, 50_000)[:2], "emcee", best, bar)


def against_numpyro(folder: str, python: str) -> None:
    here = Path(__file__).parent
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, __file__, folder, "--cold"]
        cold = json.loads(subprocess.check_output(command, env=os.environ | {"SWEEP_CACHE_DIR": cache}))
    command = [python, str(here / "numpyro_albacore.py"), str(Path(folder) / "polacheck_albacore.csv")]
    run = subprocess.run(command, capture_output=True, text=True)
    if run.returncode:
        return print(f"state space: ours {cold[0] / cold[1]:,.0f} a second. NumPyro: {run.stderr.splitlines()[-1]}")
    theirs = json.loads(run.stdout)
    show("state space, cold", cold, "NumPyro", (theirs["ess"], theirs["seconds"]), 1)


def show(name: str, own: tuple[float, float], other: str, theirs: tuple[float, float], bar: int) -> None:
    rates = [f"{ess / seconds:,.1f} a second ({ess:,.0f} in {seconds:.2f} s)" for ess, seconds in (own, theirs)]
    ratio = own[0] / own[1] / (theirs[0] / theirs[1])
    print(f"{name}: ours {rates[0]}, {other} {rates[1]}: {ratio:.1f} times (bar: {bar})", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--numpyro", default=sys.executable, metavar="PYTHON")
    parser.add_argument("--cold", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.cold:
        return print(json.dumps(ours(reference_fits.albacore(options.folder))[:2]))
    with tempfile.TemporaryDirectory() as scratch:
        if (folder := options.folder) is None:
            simulate(Path(folder := scratch))
        against_emcee("yearly model", reference_fits.hake(folder), plain_yearly, 3000, 20)
        against_emcee("predator and prey", reference_fits.lynx_hare(folder), plain_predator_prey, 200, 100)
        against_numpyro(folder, options.numpyro)


if __name__ == "__main__":
    main()
