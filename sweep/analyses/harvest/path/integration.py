"""What given controls really do, by integration that is restarted at each change of the controls or season.

The methods are SciPy's DOP853 and, for stiff equations, Radau IIA (Hairer and Wanner, Solving Ordinary Differential
Equations). The default tolerance of 1e-9 is far below any error of the optimiser's that the result is to reveal.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import DOP853, OdeSolution, Radau
from scipy.optimize import brentq

from sweep.analyses.harvest.problem import Problem
from sweep.arrays import Floats, Mask
from sweep.model.kinds import MIN_STEPS

_MAX_STEPS = 20_000  # in one interval
_STIFF_STEPS = 1000  # an explicit method that needs more steps than this gives way to an implicit one
_SCAN_POINTS = 100_000  # finds a season of one day in 250 years


@dataclass(frozen=True)
class Run:
    states: Floats  # (state, node)
    value: float
    gross: float  # the present value of the payoff's magnitude
    pieces: list[OdeSolution]


class Integrator:
    def __init__(self, problem: Problem, values: Mapping[str, float], initial: Floats) -> None:
        self._module = problem.compiled("path")
        self._p = np.array([values[name] for name in problem.model.parameters], np.float64)
        self._control_indices = [list(problem.model.parameters).index(name) for name in problem.controls]
        self._initial, self._method = initial, DOP853
        horizon, timed = problem.horizon or 0.0, self._module.TIMED
        self._max_step = horizon / MIN_STEPS if timed else math.inf
        self.corners = _corner_times(self._seasons, horizon) if timed else np.empty(0)

    def _seasons(self, t: float) -> Floats:
        self._module.seasons(t, self._p, out := np.empty(self._module.SEASONS))
        return out

    def _forward(self, t: float, y: Floats) -> Floats:
        self._module.forward(t, y, self._p, out := np.empty(len(y)))
        return out

    def run(self, mesh: Floats, controls: Floats, *, rtol: float = 1e-9) -> Run | None:
        """None if the path cannot be followed to its end, or a stock is driven below 0."""
        n, y = len(self._initial), np.append(self._initial, [0.0, 0.0])
        nodes, pieces, least = [y], [], self._negligible_value(mesh, controls, y)
        # A stock that is present is followed in relative terms, however rare it becomes.
        atol = np.append(np.where(self._initial > 0, 1e-30 * self._initial, 1e-3 * rtol), [0.0, 0.0])
        for k in range(len(mesh) - 1):
            self._p[self._control_indices] = controls[:, k]
            earned = abs(self._forward(mesh[k], y)[-1]) * (mesh[k + 1] - mesh[k])
            atol[n:] = rtol * (max(least, y[-1], earned) or 1e-6)
            found = self._integrate(self._forward, mesh[k : k + 2], y, rtol, atol)
            if found is None:
                return None
            y = found[0]
            nodes.append(y)
            pieces.append(found[1])
        states = np.array(nodes).T[:n]
        # An undershoot within the loosest tolerance in use is not a negative stock.
        return None if (-1e-5 * states.max(axis=1) > states.T).any() else Run(states, y[n], y[n + 1], pieces)

    def constant(self, times: Floats, controls: Floats, *, rtol: float = 1e-9) -> Run | None:
        """One piece, with the states at `times`."""
        run = self.run(times[[0, -1]], controls[:, None], rtol=rtol)
        return run and replace(run, states=run.pieces[0](times)[: len(self._initial)])

    def costates(self, mesh: Floats, controls: Floats, run: Run, given: Floats, pinned: Mask) -> Floats:
        """The adjoint equations, backwards from 0 at the horizon.

        Across a `pinned` interval a state rests on its floor, whose price only the optimiser knows: the `given`
        costates are taken there.
        """
        found = np.zeros_like(given)
        atol = 1e-8 * np.abs(given).max(axis=1) + 1e-12  # with rtol 1e-7, ample for a check that is read to two digits
        for k in reversed(range(len(mesh) - 1)):
            self._p[self._control_indices] = controls[:, k]
            if pinned[k]:
                found[:, k : k + 2] = given[:, k : k + 2]
                continue

            def rates(t: float, prices: Floats, piece: OdeSolution = run.pieces[k]) -> Floats:
                self._module.adjoint(t, np.ascontiguousarray(prices), piece(t), self._p, out := np.empty(len(prices)))
                return out

            across = self._integrate(rates, mesh[[k + 1, k]], found[:, k + 1].copy(), 1e-7, atol)
            found[:, k] = math.nan if across is None else across[0]
        return found

    def _negligible_value(self, mesh: Floats, controls: Floats, y: Floats) -> float:
        """Long before a pulse the payoff is too small to be followed in relative terms."""
        if not self._module.TIMED:
            return 0.0
        self._p[self._control_indices] = controls.mean(axis=1)
        payoffs = [self._forward(t, y)[-1] for t in np.linspace(0, mesh[-1], MIN_STEPS + 1)]
        return float(1e-3 * self._max_step * sum(filter(math.isfinite, payoffs)))

    def _integrate(
        self, rates: Callable[..., Floats], span: Floats, y: Floats, rtol: float, atol: Floats
    ) -> tuple[Floats, OdeSolution] | None:
        inside = self.corners[(self.corners > span.min()) & (self.corners < span.max())]
        times, steps = [span[0]], list[Any]()
        for part in pairwise([span[0], *(inside if span[0] < span[1] else inside[::-1]), span[1]]):
            if (found := self._integrate_smooth(rates, part, y, rtol, atol)) is None:
                return None
            y = found[0]
            times += found[1]
            steps += found[2]
        return y, OdeSolution(times, steps)

    def _integrate_smooth(
        self, rates: Callable[..., Floats], span: tuple[float, float], y: Floats, rtol: float, atol: Floats
    ) -> tuple[Floats, list[float], list[Any]] | None:
        """The last value, and the end and interpolant of each step."""
        with np.errstate(all="ignore"):
            if not np.isfinite(y).all() or not np.isfinite(rates(span[0], y)).all():
                return None
            limits = {"first_step": abs(span[1] - span[0]), "max_step": self._max_step}
            solver: Any = self._method(rates, span[0], y, span[1], rtol=rtol, atol=atol, **limits)
            times, steps = list[float](), list[Any]()
            while solver.status == "running" and len(steps) < (_STIFF_STEPS if self._method is DOP853 else _MAX_STEPS):
                try:
                    solver.step()
                except ValueError:  # the implicit method met NaN
                    return None
                if solver.status != "failed":
                    times.append(solver.t)
                    steps.append(solver.dense_output())
        if solver.status == "running" and self._method is DOP853:
            self._method = Radau
            return self._integrate_smooth(rates, span, y, rtol, atol)
        return (solver.y, times, steps) if solver.status == "finished" else None


def _corner_times(tests: Callable[[float], Floats], horizon: float) -> Floats:
    """Just before each change of sign among `tests`, so that a jump there belongs to the interval that follows."""
    if not len(tests(0.0)):
        return np.empty(0)
    times = np.linspace(0, horizon, _SCAN_POINTS + 1)
    values = np.array([tests(t) for t in times])
    changes = np.argwhere(((values[:-1] > 0) != (values[1:] > 0)) & np.isfinite(np.diff(values, axis=0)))
    roots = [brentq(lambda t, j=j: tests(t)[j], times[k], times[k + 1], xtol=1e-14 * horizon) for k, j in changes]
    found = np.sort(roots) - 1e-12 * horizon  # a hundred times the error of Brent's method
    # Closer corners are one.
    return found[(np.diff(found, prepend=0) > 1e-9 * horizon) & (found < (1 - 1e-9) * horizon)]


def with_corners(mesh: Floats, corners: Floats) -> Floats:
    """A node on each corner, in place of any inner one so near that it would leave a sliver."""
    crowded = np.abs(mesh[:, None] - corners).min(axis=1, initial=np.inf) < 0.1 * np.diff(mesh).min()
    crowded[[0, -1]] = False
    return np.union1d(mesh[~crowded], corners)
