"""The path on one mesh, as a nonlinear programme for IPOPT: Radau collocation, and controls constant on each interval.

See Biegler, Nonlinear Programming (2010), chapter 10. On a singular arc the value hardly depends on quick changes of
the controls, so a plain transcription chatters to exploit its own error. A tiny charge on the controls' total variation
stops that. It costs a switch the same whether sharp or spread out, so bang-bang controls stay sharp.
"""

import operator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np
import sympy as sp

from sweep.analyses.harvest.equations import ControlEquations
from sweep.analyses.harvest.path.interrupts import interruptible
from sweep.analyses.harvest.problem import Problem
from sweep.arrays import Floats, Mask
from sweep.model.quotients import Bernoulli, BoxCox, Exprel
from sweep.model.symbolic import TIME, Floor, Select, Switch, expm1, log1p, log10

_OPERATIONS: dict[Any, Any] = {
    sp.Add: lambda *terms: reduce(operator.add, terms),
    sp.Mul: lambda *factors: reduce(operator.mul, factors),
    sp.Pow: operator.pow,
    sp.Abs: ca.fabs,
    sp.cot: lambda angle: 1 / ca.tan(angle),
    Floor: ca.floor,
    Exprel: lambda w: ca.if_else(ca.fabs(w) < 1e-4, 1 + w / 2 + w**2 / 6 + w**3 / 24, ca.expm1(w) / w),
    Bernoulli: lambda w: 1 / _OPERATIONS[Exprel](w),
    BoxCox: lambda y, p: ca.if_else(p == 0, ca.log(y), ca.expm1(p * ca.log(y)) / p),
    **dict.fromkeys((Select, Switch), lambda test, a, b: ca.if_else(test >= 0, a, b)),
    **{getattr(sp, name): getattr(ca, name) for name in ("exp", "log", "sin", "cos", "tan", "tanh", "atan", "erf")},
    **{function: getattr(ca, function.__name__) for function in (expm1, log1p, log10)},
}
STAGES = 3
POINTS = np.array(ca.collocation_points(STAGES, "radau"))
_POWERS = np.arange(1, STAGES + 1)
_BUTCHER = (POINTS[:, None] ** _POWERS / _POWERS) @ np.linalg.inv(POINTS[:, None] ** (_POWERS - 1))

# Well below the tolerance of the mesh refinement, and well above IPOPT's.
VARIATION_CHARGE = 1e-6  # of the value, for a swing of a control across its whole range

SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
IPOPT_OPTIONS: dict[str, Any] = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "option_file_name": "",
        "tol": 1e-9,  # tight enough to feel the charge on variation
        "acceptable_tol": 1e-7,
        "max_iter": 400,
        "mu_init": 1e-3,  # the guesses are near, and a large barrier would push them away
        "bound_relax_factor": 0,  # rates may be undefined beyond a bound
    },
}


class Functions:
    """A problem's equations as CasADi functions of (time and series, states, controls, parameters)."""

    @interruptible()
    def __init__(self, problem: Problem) -> None:
        equations = ControlEquations(problem)
        groups = [[TIME, *equations.series.values()], equations.states, equations.controls, equations.parameters]
        self._arguments = [ca.SX.sym(name, len(group)) for name, group in zip("txup", groups, strict=True)]
        # A control is also a parameter; taken in this order, the control wins.
        pairs = list(zip(groups, self._arguments, strict=True))[::-1]
        self._known = {symbol: vector[k] for group, vector in pairs for k, symbol in enumerate(group)}
        self.per_capita = [rate is not None for rate in equations.per_capita]
        self.rates = self.of("rates", equations.rates)
        self.growth = self.of("growth", equations.growth)
        self.payoff = self.of("payoff", [equations.payoff(at_equilibrium=False)])
        self.outputs = self.of("outputs", list(equations.outputs(at_equilibrium=False).values()))

    def of(self, name: str, expressions: list[sp.Expr]) -> ca.Function:
        return ca.Function(name, self._arguments, [ca.vertcat(ca.SX(0, 1), *map(self._converted, expressions))])

    def _converted(self, expression: sp.Expr) -> ca.SX:
        if expression not in self._known:
            self._known[expression] = (
                ca.SX(float(expression) if expression.is_extended_real else float("nan"))
                if expression.is_number
                else _OPERATIONS[expression.func](*map(self._converted, expression.args))
            )
        return self._known[expression]


@dataclass(frozen=True)
class Instance:
    """One sample of a problem, in numbers."""

    functions: Functions
    p: Floats
    initial: Floats
    floors: Floats
    bounds: Floats  # (control, low and high)
    discount: float

    @property
    def logarithmic(self) -> Mask:
        """Such a state cannot reach 0, and its logarithm stays well scaled however rare it becomes."""
        return np.array(self.functions.per_capita) & (self.initial > 0)


@dataclass(frozen=True)
class Guess:
    mesh: Floats
    states: Floats  # (state, the collocation points of each interval in turn)
    controls: Floats  # (control, interval)


@dataclass(frozen=True)
class Solution(Guess):
    costates: Floats  # (state, node), in current values
    value: float
    status: str  # IPOPT's

    @property
    def converged(self) -> bool:
        return self.status in SOLVED


def collocation_times(mesh: Floats) -> Floats:
    return (mesh[:-1, None] + np.diff(mesh)[:, None] * POINTS).ravel()


class Programme:
    """The scales are typical magnitudes. With `constant`, the controls never change."""

    @interruptible()
    def __init__(
        self, instance: Instance, mesh: Floats, scales: Floats, value_scale: float, *, constant: bool = False
    ) -> None:
        self.instance, self.mesh, self._constant = instance, mesh, constant
        self._scales, self._log = scales[:, None], instance.logarithmic[:, None]
        n, m, count = len(scales), len(instance.bounds), len(mesh) - 1
        y, u = ca.MX.sym("y", n, STAGES * count), ca.MX.sym("u", m, 1 if constant else count)
        swing = ca.MX.sym("swing", m, u.shape[1] - 1)
        starts = ca.horzcat(self._scaled(instance.initial[:, None]), y[:, STAGES - 1 : -1 : STAGES])
        defects, gains = self._interval().map(count)(mesh[None, :-1], np.diff(mesh)[None], starts, y, u)
        change = u[:, 1:] - u[:, :-1] if not constant else swing
        charges = VARIATION_CHARGE * np.exp(-instance.discount * mesh[1 : u.shape[1]])
        # Times the number of intervals, so that each one's share, and with it IPOPT's tolerance, stays the same.
        self._weight = count / value_scale
        cost = -self._weight * ca.sum2(gains) + (0 if constant else count * ca.sum1(swing @ charges))
        unknowns = ca.veccat(y, u, swing)
        programme: dict[str, Any] = {"x": unknowns, "f": cost, "g": ca.veccat(defects, swing - change, swing + change)}
        self._solver = ca.nlpsol("path", "ipopt", programme, IPOPT_OPTIONS)
        self._value = ca.Function("value", [unknowns], [ca.sum2(gains)])

    @interruptible()
    def solve(self, guess: Guess) -> Solution:
        instance, count = self.instance, len(self.mesh) - 1
        low, span = instance.bounds[:, :1], np.diff(instance.bounds)
        y, u = self._scaled(guess.states), ((guess.controls - low) / span)[:, : 1 if self._constant else count]
        swing = np.abs(np.diff(u))
        least = np.where((instance.floors > 0) | ~np.array(instance.functions.per_capita), instance.floors, np.nan)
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
            states = self._scales * np.where(self._log, np.exp(scaled), scaled)
            at_end = -found["lam_x"].full().ravel()[y.size - len(y) : y.size]
            prices = np.column_stack([multipliers[: y.size].reshape(count, STAGES, -1).sum(axis=1).T, at_end])
            nodes = np.column_stack([instance.initial, states[:, STAGES - 1 :: STAGES]])
            prices *= np.exp(instance.discount * self.mesh) / np.where(self._log, nodes, self._scales) / self._weight
        status = self._solver.stats()["return_status"]
        return Solution(self.mesh, states, controls, prices + 0.0, float(self._value(unknowns)), status)

    def _scaled(self, states: Floats) -> Floats:
        return np.where(self._log, np.log(np.maximum(states / self._scales, 1e-300)), states / self._scales)

    def _interval(self) -> ca.Function:
        """The collocation equations of one interval, and the present value earned in it."""
        instance, n = self.instance, len(self._scales)
        start, width, first = ca.SX.sym("t"), ca.SX.sym("h"), ca.SX.sym("first", n)
        y, shares = ca.SX.sym("y", n, STAGES), ca.SX.sym("u", len(instance.bounds))
        controls = instance.bounds[:, 0] + np.diff(instance.bounds) * shares
        slopes, payoffs = ca.SX(n, STAGES), ca.SX(1, STAGES)
        for j, point in enumerate(POINTS):
            t = start + point * width
            x = self._scales * ca.vertcat(*(ca.exp(y[i, j]) if self._log[i] else y[i, j] for i in range(n)))
            arguments = t, x, controls, instance.p
            growth, rates = instance.functions.growth(*arguments), instance.functions.rates(*arguments)
            for i in range(n):
                slopes[i, j] = growth[i] if self._log[i] else rates[i] / self._scales[i, 0]
            payoffs[j] = ca.exp(-instance.discount * t) * instance.functions.payoff(*arguments)
        defects = y - ca.repmat(first, 1, STAGES) - width * slopes @ _BUTCHER.T
        return ca.Function("interval", [start, width, first, y, shares], [defects, width * payoffs @ _BUTCHER[-1]])


def _packed(*blocks: Floats) -> Floats:
    return np.concatenate([block.ravel(order="F") for block in blocks])
