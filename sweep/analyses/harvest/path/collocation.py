"""The path on one mesh, as a nonlinear programme for IPOPT: Radau collocation, and controls constant on each interval.

On a singular arc the value hardly depends on quick changes of the controls, so a plain transcription chatters
to exploit its own error. A tiny charge on the controls' total variation stops that. It costs a switch the same
whether sharp or spread out, so bang-bang controls stay sharp.
"""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from sweep.analyses.harvest.path.functions import Functions
from sweep.arrays import Floats

STAGES = 3
POINTS = np.array(ca.collocation_points(STAGES, "radau"))
_POWERS = np.arange(1, STAGES + 1)
_BUTCHER = (POINTS[:, None] ** _POWERS / _POWERS) @ np.linalg.inv(POINTS[:, None] ** (_POWERS - 1))

VARIATION_CHARGE = 1e-6  # of the value, for a swing of a control across its whole range

_OPTIONS: dict[str, Any] = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "option_file_name": "",
        "tol": 1e-9,
        "acceptable_tol": 1e-7,
        "max_iter": 400,
        "mu_init": 1e-3,
        "bound_relax_factor": 0,
    },
}


@dataclass(frozen=True)
class Setting:
    """One sample of a problem, in numbers."""

    functions: Functions
    p: Floats
    initial: Floats
    floors: Floats
    bounds: Floats  # (control, low and high)
    discount: float

    @property
    def logarithmic(self) -> NDArray[np.bool_]:
        """Such a state cannot reach 0, and its logarithm stays well scaled however rare it becomes."""
        return np.array(self.functions.per_capita) & (self.initial > 0)


@dataclass(frozen=True)
class Guess:
    mesh: Floats
    states: Floats  # (state, the collocation points of each interval in turn)
    controls: Floats  # (control, interval)


@dataclass(frozen=True)
class Solved(Guess):
    costates: Floats  # (state, node), in current values
    value: float
    status: str  # IPOPT's

    @property
    def converged(self) -> bool:
        return self.status in ("Solve_Succeeded", "Solved_To_Acceptable_Level")


def collocation_times(mesh: Floats) -> Floats:
    return (mesh[:-1, None] + np.diff(mesh)[:, None] * POINTS).ravel()


class Programme:
    """`sizes` are the states' magnitudes and `worth` the value's. With `constant`, the controls never change."""

    def __init__(self, setting: Setting, mesh: Floats, sizes: Floats, worth: float, *, constant: bool = False) -> None:
        self.setting, self.mesh, self._constant = setting, mesh, constant
        self._sizes, self._log = sizes[:, None], setting.logarithmic[:, None]
        n, m, count = len(sizes), len(setting.bounds), len(mesh) - 1
        y, u = ca.MX.sym("y", n, STAGES * count), ca.MX.sym("u", m, 1 if constant else count)
        swing = ca.MX.sym("swing", m, u.shape[1] - 1)
        starts = ca.horzcat(self._scaled(setting.initial[:, None]), y[:, STAGES - 1 : -1 : STAGES])
        defects, gains = self._interval().map(count)(mesh[None, :-1], np.diff(mesh)[None], starts, y, u)
        change = u[:, 1:] - u[:, :-1] if not constant else swing
        charges = VARIATION_CHARGE * np.exp(-setting.discount * mesh[1 : u.shape[1]])
        # Times the number of intervals, so that each one's share, and with it IPOPT's tolerance, stays the same.
        self._weight = count / worth
        loss = -self._weight * ca.sum2(gains) + (0 if constant else count * ca.sum1(swing @ charges))
        unknowns = ca.veccat(y, u, swing)
        programme: dict[str, Any] = {"x": unknowns, "f": loss, "g": ca.veccat(defects, swing - change, swing + change)}
        self._solver = ca.nlpsol("path", "ipopt", programme, _OPTIONS)
        self._value = ca.Function("value", [unknowns], [ca.sum2(gains)])

    def solve(self, guess: Guess) -> Solved:
        setting, count = self.setting, len(self.mesh) - 1
        low, span = setting.bounds[:, :1], np.diff(setting.bounds)
        y, u = self._scaled(guess.states), ((guess.controls - low) / span)[:, : 1 if self._constant else count]
        swing = np.abs(np.diff(u))
        least = np.where((setting.floors > 0) | ~np.array(setting.functions.per_capita), setting.floors, np.nan)
        least = np.nan_to_num(self._scaled(least[:, None]), nan=-np.inf)
        found = self._solver(
            x0=_packed(y, u, swing),
            lbx=_packed(least + 0 * y, 0 * u, swing - np.inf),
            ubx=_packed(y + np.inf, 0 * u + 1, swing + np.inf),
            lbg=0,
            ubg=np.append(np.zeros(y.size), np.full(2 * swing.size, np.inf)),
        )
        unknowns, multipliers = found["x"].full().ravel(), found["lam_g"].full().ravel()
        shares = unknowns[y.size : y.size + u.size].reshape(u.shape, order="F")
        controls = np.broadcast_to(low + span * np.clip(shares, 0, 1), (len(u), count))
        with np.errstate(all="ignore"):
            scaled = unknowns[: y.size].reshape(y.shape, order="F")
            states = self._sizes * np.where(self._log, np.exp(scaled), scaled)
            at_end = -found["lam_x"].full().ravel()[y.size - len(y) : y.size]
            prices = np.column_stack([multipliers[: y.size].reshape(count, STAGES, -1).sum(axis=1).T, at_end])
            nodes = np.column_stack([setting.initial, states[:, STAGES - 1 :: STAGES]])
            prices *= np.exp(setting.discount * self.mesh) / np.where(self._log, nodes, self._sizes) / self._weight
        status = self._solver.stats()["return_status"]
        return Solved(self.mesh, states, controls, prices + 0.0, float(self._value(unknowns)), status)

    def _scaled(self, states: Floats) -> Floats:
        return np.where(self._log, np.log(np.maximum(states / self._sizes, 1e-300)), states / self._sizes)

    def _interval(self) -> ca.Function:
        """The collocation equations of one interval, and the present value earned in it."""
        setting, n = self.setting, len(self._sizes)
        start, width, first = ca.SX.sym("t"), ca.SX.sym("h"), ca.SX.sym("first", n)
        y, shares = ca.SX.sym("y", n, STAGES), ca.SX.sym("u", len(setting.bounds))
        controls = setting.bounds[:, 0] + np.diff(setting.bounds) * shares
        slopes, payoffs = ca.SX(n, STAGES), ca.SX(1, STAGES)
        for j, point in enumerate(POINTS):
            t = start + point * width
            x = self._sizes * ca.vertcat(*(ca.exp(y[i, j]) if self._log[i] else y[i, j] for i in range(n)))
            arguments = t, x, controls, setting.p
            growth, rates = setting.functions.growth(*arguments), setting.functions.rates(*arguments)
            for i in range(n):
                slopes[i, j] = growth[i] if self._log[i] else rates[i] / self._sizes[i, 0]
            payoffs[j] = ca.exp(-setting.discount * t) * setting.functions.payoff(*arguments)
        defects = y - ca.repmat(first, 1, STAGES) - width * slopes @ _BUTCHER.T
        return ca.Function("interval", [start, width, first, y, shares], [defects, width * payoffs @ _BUTCHER[-1]])


def _packed(*blocks: Floats) -> Floats:
    return np.concatenate([block.ravel(order="F") for block in blocks])
