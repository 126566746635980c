"""A 50-year projection with two noises and a hockey-stick rule, on one core: ours against vectorised NumPy.

Both give the mean catch, its variability, the risk, the share of years below the limit and the final stock, and must
agree within their Monte Carlo error. Compilation is not timed. The contenders take turns, and the best round counts.
"""

import resource
import time

import numpy as np

from sweep import Pipeline
from sweep.study.designs.choice import design_of
from sweep.study.evaluator import Evaluator

YEARS, REPLICATES, ROUNDS, LIMIT = 50, 400_000, 7, 300.0
MEASURES = ("mean_catch", "catch_aav", "B_risk", "B_years_below", "B_final")


def ours(replicates: int) -> tuple[Evaluator, np.ndarray]:
    trajectory = {"until": YEARS, "replicates": replicates, "below": {"B": LIMIT}}
    pipeline = Pipeline(
        model="hockey_stick", design={"samples": 1}, vary={"r": {"values": [0.4]}}, trajectory=trajectory
    )
    design = design_of(pipeline)
    return Evaluator(pipeline, design.space), design.block(0, 1)


def by_numpy(p: dict[str, float], piece: int = 8000) -> np.ndarray:
    """In pieces that stay in the processor's cache, which is NumPy at its best."""
    rng, sums = np.random.default_rng(0), np.zeros(len(MEASURES))
    for _ in range(REPLICATES // piece):
        stock, w = np.full(piece, 600.0), p["sigma"] * rng.standard_normal(piece)
        total, change, below, last = np.zeros((4, piece))
        for year in range(YEARS):
            survey = stock * np.exp(p["tau"] * rng.standard_normal(piece))
            there = stock + p["r"] * stock * (1 - stock / p["K"])
            catch = np.minimum(
                p["F"] * survey * np.clip((survey - p["limit"]) / (p["trigger"] - p["limit"]), 0, 1), there
            )
            stock = (there - catch) * np.exp(w)
            w = p["rho"] * w + p["sigma"] * np.sqrt(1 - p["rho"] ** 2) * rng.standard_normal(piece)
            total += catch
            change += abs(catch - last) if year else 0
            below += stock < LIMIT
            last = catch
        each = total / YEARS, change / (YEARS - 1) / (total / YEARS), below > 0, below / YEARS, stock
        sums += [values.sum() for values in each]
    return sums / REPLICATES


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    evaluator, values = ours(REPLICATES)
    found, before = evaluator(values, MEASURES), peak_megabytes()
    many, _ = ours(25 * REPLICATES)
    many(values, MEASURES)
    print(f"peak memory: {before:.0f} MB, and {peak_megabytes():.0f} MB with 25 times the replicates")
    for name, theirs in zip(MEASURES, by_numpy(evaluator.model.values), strict=True):
        assert abs(found[name][0] - theirs) < 6 * found[f"{name}_se"][0], name
    runs = {"harvest-sweep": lambda: evaluator(values, MEASURES), "NumPy": lambda: by_numpy(evaluator.model.values)}
    best = dict.fromkeys(runs, np.inf)
    for _ in range(ROUNDS):
        for name, run in runs.items():
            began = time.process_time()
            run()
            best[name] = min(best[name], (time.process_time() - began) / (YEARS * REPLICATES))
    for name, seconds in best.items():
        print(f"{name}: {1e9 * seconds:.1f} ns a year")
    print(f"{best['NumPy'] / best['harvest-sweep']:.1f} times (bar 2.5, aim 6)")


if __name__ == "__main__":
    main()
