"""The optimal path of a map: one nonlinear programme for IPOPT, with the states and controls of every step as unknowns.

This is direct multiple shooting, and needs no mesh. The multipliers of the steps are the shadow prices. Replaying the
controls, with stocks emptied as in a projection, must confirm the value.
"""

from collections.abc import Collection, Mapping
from typing import Any

import casadi as ca
import numpy as np

from sweep.analyses.dynamics.projection.removals import MapEquations
from sweep.analyses.harvest.outcomes import Outcome
from sweep.analyses.harvest.path.collocation import IPOPT_OPTIONS, SOLVED
from sweep.analyses.harvest.path.integration import Run
from sweep.analyses.harvest.path.interrupts import interruptible
from sweep.analyses.harvest.path.search import IPOPT_LOCK, NoPath, Path, PathPolicy
from sweep.analyses.harvest.problem import Problem
from sweep.arrays import Floats
from sweep.model.kinds import kind_of
from sweep.numerics.cache import SYMBOLIC_LOCK

_SHARES = (0.0, 0.003, 0.03, 0.1, 0.2, 0.4, 0.7, 1.0)  # of the controls' ranges, for the constant first guesses
_AGREEMENT = 1e-5  # of the replayed value with the optimiser's: IPOPT's tolerance, compounded over the steps


class MapPathPolicy(PathPolicy):
    def __init__(self, problem: Problem, varied: Collection[str] = ()) -> None:
        super().__init__(problem, varied)
        with SYMBOLIC_LOCK:
            equations = MapEquations(problem.model)
            self._stocks = self._functions.of("stocks", equations.stocks)
            self._next = self._functions.of("next", equations.nexts)
            self._outputs = self._functions.of("taken", list(equations.outputs.values()))
        self._times = kind_of(problem.model).start + np.arange(round(problem.horizon or 0) + 1, dtype=np.float64)
        self._clock = np.array([self._times, *(series.at(self._times) for series in problem.model.series.values())])

    def constant(self, values: Mapping[str, float], t: Floats, controls: Floats) -> Run | None:
        return self._replay(values, np.repeat(controls[:, None], len(t) - 1, axis=1))

    def _weights(self, values: Mapping[str, float]) -> Floats:
        return (1 + self.problem.discount_rate(values)) ** -np.arange(len(self._times), dtype=np.float64)

    def _replay(self, values: Mapping[str, float], controls: Floats) -> Run | None:
        p, states = self._parameters(values), [self._initial(values)]
        for now, control in zip(self._clock.T, controls.T, strict=False):
            states.append(self._next(now, states[-1], control, p).full().ravel())
        path = np.array(states).T
        outputs = self._outputs.map(controls.shape[1])(self._clock[:, :-1], path[:, :-1], controls, p).full()
        objective = list(self.problem.model.outputs).index(self.problem.objective)
        payoffs = self._weights(values)[:-1] * outputs[objective]
        return Run(path, payoffs.sum(), abs(payoffs).sum(), []) if np.isfinite([*path.flat, *payoffs]).all() else None

    def solve(self, values: Mapping[str, float], *, checks: bool = True) -> Path:
        low, high = np.array(list(self.problem.controls.values())).T
        floors = self._floors(values)
        settings = [low + (high - low) * share for share in _SHARES]
        trials = [(u, run) for u in settings if (run := self.constant(values, self._times, u))]
        if not trials:
            raise NoPath(Outcome.NOT_CONVERGED, "no constant controls lead to the horizon. Check the equations.")
        trials.sort(key=lambda trial: (not _keeps(trial[1], floors), -trial[1].value))
        scale = max(run.gross for _, run in trials) or 1.0
        with IPOPT_LOCK:
            steady = self._optima(values, trials[:2], scale, constant=True)
            held = [(u[:, 0], run) for _, u, _ in steady if (run := self._replay(values, u))]
            constant = max((c for c in [*held, trials[0]] if _keeps(c[1], floors)), key=_value_of, default=None)
            found = self._optima(values, [constant or trials[0], *trials[:: max(1, len(trials) // 3)]], scale)
        if not found:
            raise NoPath(Outcome.NOT_CONVERGED if constant else Outcome.INFEASIBLE)
        value, controls, costates = max(found, key=lambda optimum: optimum[0])
        run = self._replay(values, controls)
        if run is None or not (error := abs(run.value - value) / max(abs(value), 1e-2 * scale)) <= _AGREEMENT:
            raise NoPath(Outcome.NOT_CONVERGED, "replaying the controls did not confirm them. Try a shorter horizon.")
        if constant and constant[1].value > run.value + _AGREEMENT * scale:
            raise NoPath(Outcome.NOT_CONVERGED, "the optimiser ended below constant harvesting. Narrow the bounds.")
        controls = np.column_stack([controls, controls[:, -1]])
        outputs = self._outputs.map(len(self._times))(
            self._clock, run.states, controls, self._parameters(values)
        ).full()
        outputs[:, -1] = np.nan  # nothing is caught at the horizon
        return Path(self._times, controls, run.states, costates, outputs, run.value, constant, {"replay_error": error})

    @interruptible()
    def _optima(
        self, values: Mapping[str, float], guesses: list[tuple[Floats, Run]], scale: float, *, constant: bool = False
    ) -> list[tuple[float, Floats, Floats]]:
        """The value, the controls and the shadow prices, from each guess that converges."""
        steps, initial, weights = len(self._times) - 1, self._initial(values), self._weights(values)
        low, high = np.array(list(self.problem.controls.values())).T[:, :, None]
        typical = np.max([run.states.max(axis=1) for _, run in guesses], axis=0)[:, None]
        typical[typical == 0] = 1.0
        y, shares = ca.MX.sym("y", len(initial), steps + 1), ca.MX.sym("u", len(low), 1 if constant else steps)
        x = ca.diag(ca.DM(typical)) @ y
        u = ca.repmat(low, 1, steps) + ca.diag(ca.DM(high - low)) @ ca.repmat(shares, 1, steps // shares.shape[1])
        arguments = self._clock[:, :-1], x[:, :-1], u, self._parameters(values)
        reached = ca.horzcat(initial, x[:, :-1] + self._functions.rates.map(steps)(*arguments))
        value = self._functions.payoff.map(steps)(*arguments) @ weights[:-1]
        stocks = self._stocks.map(steps)(*arguments) / typical.max()
        unknowns, defects = ca.veccat(y, shares), y - ca.diag(ca.DM(1 / typical)) @ reached
        programme: dict[str, Any] = {"x": unknowns, "f": -steps * value / scale, "g": ca.veccat(defects, stocks)}
        solver, read = ca.nlpsol("path", "ipopt", programme, IPOPT_OPTIONS), ca.Function("read", [unknowns], [value, u])
        least = np.tile(self._floors(values)[:, None] / typical, steps + 1)
        least[:, 0] = -np.inf  # the first states are given, and their multipliers must be their whole price
        bounds: dict[str, Any] = {
            "lbx": np.append(least.T, np.zeros(shares.numel())),
            "ubx": np.append(np.full(y.numel(), np.inf), np.ones(shares.numel())),
            "lbg": 0,
            "ubg": np.append(np.zeros(y.numel()), np.full(stocks.numel(), np.inf)),
        }
        optima = []
        for setting, run in guesses:
            first = np.tile((setting - low[:, 0]) / (high - low)[:, 0], shares.shape[1])
            found = solver(x0=np.append((run.states / typical).T, first), **bounds)
            if solver.stats()["return_status"] in SOLVED:
                multipliers = found["lam_g"].full().ravel()[: y.numel()].reshape(steps + 1, -1).T
                prices = multipliers * scale / steps / typical / weights
                worth, controls = read(found["x"])
                optima.append((float(worth), np.clip(controls.full(), low, high), prices))
        return optima


def _keeps(run: Run, floors: Floats) -> bool:
    return bool((run.states.min(axis=1) >= floors * (1 - _AGREEMENT)).all())


def _value_of(trial: tuple[Floats, Run]) -> float:
    return trial[1].value
