"""How nearly a path meets the maximum principle."""

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.harvest.path.collocation import STAGES, Setting, Solved
from sweep.analyses.harvest.path.flow import Flow, Run
from sweep.arrays import Floats

_SHARES = np.linspace(0, 1, 21)  # of a control's range: where the Hamiltonian is compared
_NUDGES = np.array([-0.02, -0.005, -0.001, 0.001, 0.005, 0.02])


def _states_at_nodes(setting: Setting, path: Solved) -> Floats:
    return np.column_stack([setting.initial, path.states[:, STAGES - 1 :: STAGES]])


def on_a_floor(setting: Setting, path: Solved) -> NDArray[np.bool_]:
    """By interval. A floor makes the costates jump, so the conditions are not checked where one is touched."""
    sizes = np.maximum(path.states.max(axis=1), setting.initial)
    resting = (path.states.T - setting.floors < np.where(setting.floors > 0, 1e-4 * setting.floors, 1e-6 * sizes)).T
    resting &= ((setting.floors > 0) | ~np.array(setting.functions.per_capita))[:, None] & (sizes > 0)[:, None]
    return resting.T.reshape(len(path.mesh) - 1, -1).sum(axis=1) > 0


def hamiltonian_gaps(setting: Setting, path: Solved) -> Floats:
    """For each interval, the present value of what other controls would add to the Hamiltonian. At best 0."""
    nodes, gaps = _states_at_nodes(setting, path), np.zeros(len(path.mesh) - 1)
    for end in (slice(None, -1), slice(1, None)):
        t, x, prices = path.mesh[end], nodes[:, end], path.costates[:, end]
        own = _hamiltonian(setting, t, x, prices, path.controls[:, None])[0]
        for j, (low, high) in enumerate(setting.bounds):
            tried = np.repeat(path.controls[:, None], len(_SHARES) + len(_NUDGES), axis=1)
            tried[j, : len(_SHARES)] = low + (high - low) * _SHARES[:, None]
            tried[j, len(_SHARES) :] = np.clip(path.controls[j] + (high - low) * _NUDGES[:, None], low, high)
            with np.errstate(all="ignore"):
                gain = np.fmax.reduce(_hamiltonian(setting, t, x, prices, tried) - own, initial=0)
                gaps += np.nan_to_num(0.5 * np.diff(path.mesh) * np.exp(-setting.discount * t) * gain)
    return np.where(on_a_floor(setting, path), 0.0, gaps)


def costate_error(setting: Setting, path: Solved, flow: Flow, run: Run) -> float:
    """The optimiser's costates against the adjoint equations' own, by the present value that they put on the stocks."""
    found = flow.costates(path.mesh, path.controls, run, path.costates, on_a_floor(setting, path))
    weights = np.abs(run.states) * np.exp(-setting.discount * path.mesh)
    with np.errstate(all="ignore"):
        scale = max(np.abs(weights * path.costates).max(), 1e-3 * run.gross, 1e-300)
        return float(np.abs(weights * (found - path.costates)).max() / scale)


def _hamiltonian(setting: Setting, t: Floats, x: Floats, prices: Floats, controls: Floats) -> Floats:
    """`controls` is shaped (control, trial, time), and the result (trial, time)."""
    trials = controls.shape[1]
    arguments = np.tile(t, (1, trials)), np.tile(x, trials), controls.reshape(len(controls), -1), setting.p
    payoff, rates = (
        f.map(trials * len(t))(*arguments).full() for f in (setting.functions.payoff, setting.functions.rates)
    )
    with np.errstate(all="ignore"):
        return (payoff + (np.tile(prices, trials) * rates).sum(axis=0)).reshape(trials, -1)
