"""What given controls really do: SciPy's integrators, restarted at each change of the controls or season."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import DOP853, OdeSolution, Radau

from sweep.analyses.equilibria.assumptions import equations_key
from sweep.analyses.harvest.path.seasons import corner_times
from sweep.analyses.harvest.problem import Problem
from sweep.arrays import Floats
from sweep.numerics.cache import generated

_STEPS = 20_000  # in one interval
_STIFF = 1000  # an explicit method that needs more steps than this gives way to an implicit one
_LEAST_STEPS = 400  # over the horizon, if the equations hold time: a longer step could pass over a pulse


@dataclass(frozen=True)
class Run:
    states: Floats  # (state, node)
    value: float
    gross: float  # the present value of the payoff's magnitude
    pieces: list[OdeSolution]


class Flow:
    def __init__(self, problem: Problem, values: Mapping[str, float], initial: Floats) -> None:
        key = [equations_key(problem.model), problem.objective, problem.discount, list(problem.controls)]
        self._module = generated(
            "sweep.analyses.harvest.path.write_flow", key, lambda generator: generator.write(problem)
        )
        self._p = np.array([values[name] for name in problem.model.parameters], np.float64)
        self._places = [list(problem.model.parameters).index(name) for name in problem.controls]
        self._initial, self._method = initial, DOP853
        horizon, timed = problem.horizon or 0.0, self._module.TIMED
        self._max_step = horizon / _LEAST_STEPS if timed else math.inf
        self.corners = corner_times(lambda t: self._module.seasons(t, self._p), horizon) if timed else np.empty(0)

    def run(self, mesh: Floats, controls: Floats, *, tolerance: float = 1e-9) -> Run | None:
        """None if the path cannot be followed to its end, or a stock is driven below 0."""
        n, y = len(self._initial), np.append(self._initial, [0.0, 0.0])
        nodes, pieces, least = [y], [], self._negligible_worth(mesh, controls, y)
        floor = np.append(np.where(self._initial > 0, 1e-30 * self._initial, 1e-3 * tolerance), [0.0, 0.0])
        for k in range(len(mesh) - 1):
            self._p[self._places] = controls[:, k]
            worth = max(least, y[-1], abs(self._module.forward(mesh[k], y, self._p)[-1]) * (mesh[k + 1] - mesh[k]))
            floor[n:] = tolerance * (worth or 1e-6)
            found = self._across(lambda t, y: self._module.forward(t, y, self._p), mesh[k : k + 2], y, tolerance, floor)
            if found is None:
                return None
            y = found[0]
            nodes.append(y)
            pieces.append(found[1])
        states = np.array(nodes).T[:n]
        return None if (-1e-5 * states.max(axis=1) > states.T).any() else Run(states, y[n], y[n + 1], pieces)

    def constant(self, times: Floats, controls: Floats, *, tolerance: float = 1e-9) -> Run | None:
        """One piece, with the states at `times`."""
        run = self.run(times[[0, -1]], controls[:, None], tolerance=tolerance)
        return run and replace(run, states=run.pieces[0](times)[: len(self._initial)])

    def costates(self, mesh: Floats, controls: Floats, run: Run, given: Floats, pinned: NDArray[np.bool_]) -> Floats:
        """The adjoint equations, backwards from 0 at the horizon.

        Across a `pinned` interval a state rests on its floor, whose price only the optimiser knows: the `given`
        costates are taken there.
        """
        found = np.zeros_like(given)
        floor = 1e-8 * np.abs(given).max(axis=1) + 1e-12
        for k in reversed(range(len(mesh) - 1)):
            self._p[self._places] = controls[:, k]
            if pinned[k]:
                found[:, k : k + 2] = given[:, k : k + 2]
                continue

            def rates(t: float, prices: Floats, piece: OdeSolution = run.pieces[k]) -> Floats:
                return self._module.adjoint(t, np.ascontiguousarray(prices), piece(t), self._p)

            across = self._across(rates, mesh[[k + 1, k]], found[:, k + 1].copy(), 1e-7, floor)
            found[:, k] = math.nan if across is None else across[0]
        return found

    def _negligible_worth(self, mesh: Floats, controls: Floats, y: Floats) -> float:
        """Long before a pulse the payoff is too small to be followed in relative terms."""
        if not self._module.TIMED:
            return 0.0
        self._p[self._places] = controls.mean(axis=1)
        sizes = [self._module.forward(t, y, self._p)[-1] for t in np.linspace(0, mesh[-1], _LEAST_STEPS + 1)]
        return float(1e-3 * self._max_step * sum(filter(math.isfinite, sizes)))

    def _across(
        self, rates: Callable[..., Floats], span: Floats, y: Floats, tolerance: float, floor: Floats
    ) -> tuple[Floats, OdeSolution] | None:
        inside = self.corners[(self.corners > span.min()) & (self.corners < span.max())]
        times, steps = [span[0]], list[Any]()
        for part in pairwise([span[0], *(inside if span[0] < span[1] else inside[::-1]), span[1]]):
            if (found := self._smoothly(rates, part, y, tolerance, floor)) is None:
                return None
            y = found[0]
            times += found[1]
            steps += found[2]
        return y, OdeSolution(times, steps)

    def _smoothly(
        self, rates: Callable[..., Floats], span: tuple[float, float], y: Floats, tolerance: float, floor: Floats
    ) -> tuple[Floats, list[float], list[Any]] | None:
        """The last value, and the end and interpolant of each step."""
        with np.errstate(all="ignore"):
            if not np.isfinite(y).all() or not np.isfinite(rates(span[0], y)).all():
                return None
            limits = {"first_step": abs(span[1] - span[0]), "max_step": self._max_step}
            solver: Any = self._method(rates, span[0], y, span[1], rtol=tolerance, atol=floor, **limits)
            times, steps = list[float](), list[Any]()
            while solver.status == "running" and len(steps) < (_STIFF if self._method is DOP853 else _STEPS):
                try:
                    solver.step()
                except ValueError:  # the implicit method met NaN
                    return None
                if solver.status != "failed":
                    times.append(solver.t)
                    steps.append(solver.dense_output())
        if solver.status == "running" and self._method is DOP853:
            self._method = Radau
            return self._smoothly(rates, span, y, tolerance, floor)
        return (solver.y, times, steps) if solver.status == "finished" else None
