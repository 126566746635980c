"""Each sample's own optimal harvest, as ordinary variables such as `msy_E`, `msy_x` and `msy_yield`."""

from typing import Any

import numpy as np

from sweep.analyses.base import Analysis, Block, Setup, Space, Variable
from sweep.analyses.equilibria.analysis import regime_type
from sweep.analyses.equilibria.labels import NO_REFERENCE, UNKNOWN_REGIME
from sweep.analyses.harvest import PolicyTable
from sweep.analyses.harvest.outcomes import Outcome, status_of
from sweep.analyses.harvest.path import path_policy
from sweep.analyses.harvest.problem import TAKEN_BY, TITLES, Problem, notes_on_held, pose, refuse_unused
from sweep.arrays import Arrays, Floats
from sweep.errors import SweepError, located
from sweep.status import Status

_OUTCOMES = {outcome.value: outcome.name.lower() for outcome in Outcome}


def prefix_of(kind: str) -> str:
    return f"{kind.replace('-', '_')}_"


class Policy(Analysis):
    def __init__(self, setup: Setup, table: PolicyTable) -> None:
        model, space = setup.model, setup.space
        options = {name: getattr(table, name) for name in TAKEN_BY}
        self._parts: list[_Steady | _Path] = []
        is_new = not (space.stored and space.stored.regular_only)
        with located("policy"):
            refuse_unused(table.kind, **options)
            for kind in table.kind:
                taken = {name: given for name, given in options.items() if kind in TAKEN_BY[name]}
                problem = pose(model, kind, held=setup.held, objective=table.objective, fix_totals=is_new, **taken)
                if kind in ("discounted", "path") and space.extents.get(str(problem.discount), (0, 0))[0] < 0:
                    raise SweepError(f"the discount rate {problem.discount} can be negative. Vary it from 0 up.")
                self._parts.append((_Path if kind == "path" else _Steady)(problem, space))
            self.notes = notes_on_held(model, setup.held) if table.kind else []
        self.variables = [variable for part in self._parts for variable in part.variables]
        self.seconds_per_sample = sum(part.seconds_per_sample for part in self._parts)

    def fill(self, block: Block) -> Arrays:
        return {name: array for part in self._parts for name, array in part.fill(block).items()}


def _variable(problem: Problem, name: str, about: str, unit: str = "", dtype: str = "float64", **more: Any) -> Variable:
    return Variable(prefix_of(problem.kind) + name, dtype, f"{about or name} at {TITLES[problem.kind]}", unit, **more)


class _Steady:
    def __init__(self, problem: Problem, space: Space) -> None:
        from sweep.analyses.harvest.steady import SteadyPolicy

        model = problem.model
        extents = {x: e for x, e in space.extents.items() if x in model.parameters and x not in problem.controls}
        self._rows = [list(space.extents).index(name) for name in extents]
        zeros = [name for name in space.zeros if name in extents]
        self._policy = SteadyPolicy(problem, extents, zeros=zeros, samples=space.samples, thorough=False)
        self._priced = problem.kind != "open-access"
        self.seconds_per_sample = self._policy.nodes * (5e-6 if self._policy.solver.proven_complete else 2e-4)
        self._regime_type = regime_type(model)
        regimes = {UNKNOWN_REGIME: "not_computed", NO_REFERENCE: "no_answer", **self._policy.solver.labels.regimes}
        regimes = (space.stored.regimes if space.stored else {}) | regimes
        controls = {name: model.parameters[name] for name in problem.controls}
        self.variables = [
            *(_variable(problem, name, state.about, state.unit) for name, state in model.states.items()),
            *(_variable(problem, name, c.about, c.unit, role="output") for name, c in controls.items()),
            *(_variable(problem, name, o.about, o.unit, role="output") for name, o in model.outputs.items()),
            *(_variable(problem, f"costate_{x}", f"shadow price of {x}") for x in model.states if self._priced),
            _variable(problem, "max_real", "largest real part of the eigenvalues"),
            _variable(problem, "stable", "the equilibrium is stable", dtype="bool"),
            _variable(problem, "regime", "states present", dtype=self._regime_type, flags=regimes, fill=UNKNOWN_REGIME),
            _variable(problem, "outcome", "outcome of the search", dtype="int8", flags=_OUTCOMES, fill=0),
        ]

    def fill(self, block: Block) -> Arrays:
        optima = self._policy.solve(block.values[self._rows], block.valid)
        block.report(optima.status)
        found, n = optima.answers, optima.answers.costate.shape[1]
        present = (found.point[:, :n] > 0) @ (1 << np.arange(n))
        lacking = np.where(optima.status == Status.OK, NO_REFERENCE, UNKNOWN_REGIME)
        regime = np.where(found.outcome == Outcome.FOUND, present, lacking)
        columns = [*found.point.T, *found.outputs.T, *(found.costate.T if self._priced else ()), found.max_real]
        columns += [found.max_real < 0, regime.astype(self._regime_type), found.outcome]
        return {v.name: np.ascontiguousarray(column) for v, column in zip(self.variables, columns, strict=True)}


class _Path:
    seconds_per_sample = 2.0

    def __init__(self, problem: Problem, space: Space) -> None:
        model = problem.model
        self._policy, self._varied = path_policy(problem, space.extents), list(space.extents)
        self.variables = [
            _variable(problem, "value", "present value", role="output"),
            _variable(problem, "constant_value", "present value of the best constant controls"),
            *(_variable(problem, f"{u}_mean", f"mean of {u} over time", role="output") for u in problem.controls),
            *(_variable(problem, f"{x}_min", f"least {x}", s.unit) for x, s in model.states.items()),
            *(_variable(problem, f"{x}_final", f"last {x}", s.unit) for x, s in model.states.items()),
            *(_variable(problem, f"costate_{x}", f"first shadow price of {x}") for x in model.states),
            _variable(problem, "outcome", "outcome of the search", dtype="int8", flags=_OUTCOMES, fill=0),
        ]

    def fill(self, block: Block) -> Arrays:
        count = len(block.valid)
        numbers, outcomes = np.full((len(self.variables) - 1, count), np.nan), np.zeros(count, np.int8)
        for sample in np.flatnonzero(block.valid):
            outcomes[sample], numbers[:, sample] = self._solve(block.values[:, sample])
        block.report(np.array([status_of(outcome) for outcome in outcomes.tolist()], np.int8))
        return {v.name: column for v, column in zip(self.variables, [*numbers, outcomes], strict=True)}

    def _solve(self, values: Floats) -> tuple[Outcome, Floats | float]:
        from sweep.analyses.harvest.path.search import NoPath

        given = self._policy.problem.model.values | dict(zip(self._varied, values, strict=True))
        try:
            path = self._policy.solve(given, checks=False)
        except NoPath as none:
            return none.outcome, np.nan
        values_of = [path.value, path.best_constant[1].value if path.best_constant else np.nan]
        means = path.controls[:, :-1] @ np.diff(path.t) / (path.t[-1] - path.t[0])
        stocks = [path.states.min(axis=1), path.states[:, -1], path.costates[:, 0]]
        return Outcome.FOUND, np.concatenate([values_of, means, *stocks])
