"""How nearly a path meets Pontryagin's maximum principle: the maximum condition, and the adjoint equations."""

import numpy as np

from sweep.analyses.harvest.path.collocation import STAGES, Instance, Solution
from sweep.analyses.harvest.path.integration import Integrator, Run
from sweep.arrays import Floats, Mask

_SHARES = np.linspace(0, 1, 21)  # of a control's range: where the Hamiltonian is compared
_NUDGES = np.array([-0.02, -0.005, -0.001, 0.001, 0.005, 0.02])


def _states_at_nodes(instance: Instance, path: Solution) -> Floats:
    return np.column_stack([instance.initial, path.states[:, STAGES - 1 :: STAGES]])


def on_a_floor(instance: Instance, path: Solution) -> Mask:
    """By interval. A floor makes the costates jump, so the conditions are not checked where one is touched."""
    peaks = np.maximum(path.states.max(axis=1), instance.initial)
    # An interior-point method stops just short of a bound.
    resting = (path.states.T - instance.floors < np.where(instance.floors > 0, 1e-4 * instance.floors, 1e-6 * peaks)).T
    resting &= ((instance.floors > 0) | ~np.array(instance.functions.per_capita))[:, None] & (peaks > 0)[:, None]
    return resting.T.reshape(len(path.mesh) - 1, -1).sum(axis=1) > 0


def hamiltonian_gaps(instance: Instance, path: Solution) -> Floats:
    """For each interval, the present value of what other controls would add to the Hamiltonian. At best 0."""
    nodes, gaps = _states_at_nodes(instance, path), np.zeros(len(path.mesh) - 1)
    for end in (slice(None, -1), slice(1, None)):
        t, x, prices = path.mesh[end], nodes[:, end], path.costates[:, end]
        own = _hamiltonian(instance, t, x, prices, path.controls[:, None])[0]
        for j, (low, high) in enumerate(instance.bounds):
            tried = np.repeat(path.controls[:, None], len(_SHARES) + len(_NUDGES), axis=1)
            tried[j, : len(_SHARES)] = low + (high - low) * _SHARES[:, None]
            tried[j, len(_SHARES) :] = np.clip(path.controls[j] + (high - low) * _NUDGES[:, None], low, high)
            with np.errstate(all="ignore"):
                gain = np.fmax.reduce(_hamiltonian(instance, t, x, prices, tried) - own, initial=0)
                gaps += np.nan_to_num(0.5 * np.diff(path.mesh) * np.exp(-instance.discount * t) * gain)
    return np.where(on_a_floor(instance, path), 0.0, gaps)


def costate_error(instance: Instance, path: Solution, integrator: Integrator, run: Run) -> float:
    """The optimiser's costates against the adjoint equations' own, by the present value that they put on the stocks."""
    found = integrator.costates(path.mesh, path.controls, run, path.costates, on_a_floor(instance, path))
    weights = np.abs(run.states) * np.exp(-instance.discount * path.mesh)
    with np.errstate(all="ignore"):
        scale = max(np.abs(weights * path.costates).max(), 1e-3 * run.gross, 1e-300)
        return float(np.abs(weights * (found - path.costates)).max() / scale)


def _hamiltonian(instance: Instance, t: Floats, x: Floats, prices: Floats, controls: Floats) -> Floats:
    """`controls` is shaped (control, trial, time), and the result (trial, time)."""
    trials = controls.shape[1]
    arguments = np.tile(t, (1, trials)), np.tile(x, trials), controls.reshape(len(controls), -1), instance.p
    payoff, rates = (
        f.map(trials * len(t))(*arguments).full() for f in (instance.functions.payoff, instance.functions.rates)
    )
    with np.errstate(all="ignore"):
        return (payoff + (np.tile(prices, trials) * rates).sum(axis=0)).reshape(trials, -1)
