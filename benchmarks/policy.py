"""Each sample's maximum sustainable yield, against a loop over scipy.optimize.

python benchmarks/policy.py

The loop is the usual one: `minimize` over the efforts, with `fsolve` for the equilibrium inside. It searches from
one start and within one regime, so it is also checked for how often it misses the maximum.
"""

import time
import warnings
from collections.abc import Callable, Mapping

import numpy as np
from scipy.optimize import fsolve, minimize

import sweep
from sweep.study.designs.choice import design_of
from sweep.study.evaluator import Evaluator

BAR = 100
SAMPLES, LOOPED, REPEATS = 20_000, 60, 3

Values = Mapping[str, float]


def schaefer(x: np.ndarray, u: np.ndarray, v: Values) -> tuple[list[float], float]:
    return [v["r"] * (1 - x[0] / v["K"]) - v["q"] * u[0]], v["q"] * u[0] * x[0]


def ammensal(x: np.ndarray, u: np.ndarray, v: Values) -> tuple[list[float], float]:
    first = v["a1"] - v["alpha11"] * x[0] - v["alpha12"] * x[1] - v["q1"] * u[0]
    second = v["a2"] - v["alpha22"] * x[1] - v["q2"] * u[1]
    return [first, second], v["q1"] * u[0] * x[0] + v["q2"] * u[1] * x[1]


def reserve(s: np.ndarray, u: np.ndarray, v: Values) -> tuple[list[float], float]:
    x, y, z = s
    fished = v["r"] * (1 - x / v["K"]) - v["sigma1"] + v["sigma2"] * y / x - v["m1"] * z - v["q1"] * u[0]
    spared = v["s"] * (1 - y / v["L"]) + v["sigma1"] * x / y - v["sigma2"] - v["m2"] * z
    birds = v["k1"] * v["m1"] * x + v["k2"] * v["m2"] * y - v["d"] - v["q2"] * u[1]
    return [fished, spared, max(birds, -z)], v["q1"] * u[0] * x + v["q2"] * u[1] * z


def by_scipy(equations: Callable, model: sweep.Model, values: Values) -> float:
    start, controls = [state.initial for state in model.states.values()], model.harvest.controls

    def settled(efforts: np.ndarray) -> tuple[list[float], float]:
        stocks = fsolve(lambda x: equations(x, efforts, values)[0], start)
        return equations(np.maximum(stocks, 1e-12), efforts, values)

    first = [values[name] for name in controls]
    rates, harvest = settled(minimize(lambda efforts: -settled(efforts)[1], first, bounds=list(controls.values())).x)
    return harvest if np.abs(rates).max() < 1e-6 else 0.0  # else it has not ended on an equilibrium


def timed(task: Callable[[], np.ndarray]) -> tuple[float, np.ndarray]:
    seconds = []
    for _ in range(REPEATS):
        began = time.process_time()
        result = task()
        seconds.append(time.process_time() - began)
    return min(seconds), result


def compare(equations: Callable) -> None:
    model = sweep.Model.load(equations.__name__)
    vary = {name: "20%" for name in model.parameters if name not in model.harvest.controls}
    pipeline = sweep.Pipeline(model=model, design={"samples": SAMPLES}, vary=vary, policy={"kind": "msy"})
    design = design_of(pipeline)
    evaluator, rows = Evaluator(pipeline, design.space), design.block(0, SAMPLES)
    cases = [model.values | dict(zip(vary, row.tolist(), strict=True)) for row in rows.T[:LOOPED]]
    ours, best = timed(lambda: evaluator(rows)["msy_yield"])
    theirs, found = timed(lambda: np.array([by_scipy(equations, model, values) for values in cases]))
    ours, theirs = ours / SAMPLES, theirs / LOOPED
    missed, beaten = np.mean(found < best[:LOOPED] * (1 - 1e-4)), np.mean(found > best[:LOOPED] * (1 + 1e-4))
    assert np.isfinite(best).all()
    print(
        f"{model.name:10} {ours * 1e6:6.1f} µs against {theirs * 1e6:7,.0f} µs: {theirs / ours:5,.0f} times "
        f"(bar {BAR}). The loop is lower in {missed:.0%} of the samples and higher in {beaten:.0%}."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)  # fsolve's, on the way
    for by_hand in (schaefer, ammensal, reserve):
        compare(by_hand)
