"""The hand-written model in EMA Workbench, which calls it once per experiment."""

import warnings

import by_hand
import numpy as np

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # about optional parts
    import ema_workbench as ema

OUTCOMES = ("n_equilibria", "stable", "max_real", "yield")


def experiment(**values: float) -> dict[str, float]:
    results = by_hand.block(np.array([[values[f"{name}_"] for name in by_hand.DEFAULTS]]))
    return {name: float(results[name][0]) for name in OUTCOMES}


def explore(samples: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Its own Latin hypercube, shaped (sample, parameter), and the outcomes."""
    names = [f"{name}_" for name in by_hand.DEFAULTS]  # `lambda` is no identifier
    model = ema.Model("fishery", function=experiment)
    model.uncertainties = list(map(ema.RealParameter, names, by_hand.LOW, by_hand.HIGH))
    model.outcomes = [ema.ScalarOutcome(name) for name in OUTCOMES]
    design, outcomes = ema.perform_experiments(model, samples, log_progress=True)
    return design[names].to_numpy(), outcomes
