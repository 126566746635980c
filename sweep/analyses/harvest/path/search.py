"""From several first guesses to one path whose value has settled and has been confirmed."""

import threading
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from sweep.analyses.harvest.outcomes import Outcome
from sweep.analyses.harvest.path.collocation import Guess, Programme, Setting, Solved, collocation_times
from sweep.analyses.harvest.path.flow import Flow, Run
from sweep.analyses.harvest.path.functions import Functions
from sweep.analyses.harvest.path.pontryagin import costate_error, hamiltonian_gaps
from sweep.analyses.harvest.path.seasons import with_corners
from sweep.analyses.harvest.problem import Problem
from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.model.definition import initial_names
from sweep.numerics.cache import SYMBOLIC_LOCK

SETTLED = 3e-5  # relative change of the value from one mesh to the next, and against the independent run
_FIRST_INTERVALS, _MOST_INTERVALS = 40, 4000
_IPOPT = threading.Lock()  # its linear solver is not thread-safe


class NoPath(Exception):
    def __init__(self, outcome: Outcome, detail: str = "") -> None:
        self.outcome, self.detail = outcome, detail


@dataclass(frozen=True)
class Path:
    t: Floats
    controls: Floats  # (control, node): each holds until the next node
    states: Floats
    costates: Floats
    outputs: Floats
    value: float
    best_constant: tuple[Floats, Run] | None
    checks: dict[str, float]


class PathPolicy:
    def __init__(self, problem: Problem, varied: Collection[str] = ()) -> None:
        self.problem = problem
        self._starts = {state: name for name, state in initial_names(problem.model).items()}
        for name, state in problem.model.states.items():
            if state.initial is None and self._starts.get(name) not in varied:
                raise SweepError(f"states.{name}: a path needs a starting value. Add initial, or set {name}_initial.")
        with SYMBOLIC_LOCK:
            self._functions = Functions(problem)

    def flow(self, values: Mapping[str, float]) -> Flow:
        return Flow(self.problem, values, self._initial(values))

    def solve(self, values: Mapping[str, float], *, checks: bool = True) -> Path:
        """`values` has every parameter, and any starting value that differs from the model's. Raises NoPath."""
        problem, flow = self.problem, self.flow(values)
        setting = Setting(
            functions=self._functions,
            p=np.array([values[name] for name in problem.model.parameters], np.float64),
            initial=self._initial(values),
            floors=np.array([problem.floors.get(name, 0.0) for name in problem.model.states]),
            bounds=np.array(list(problem.controls.values()), np.float64),
            discount=problem.discount_rate(values),
        )
        if (setting.initial < setting.floors).any():
            raise NoPath(Outcome.INFEASIBLE, "a stock starts below its floor. Lower the floor.")
        with _IPOPT:
            return _Search(setting, flow, problem.horizon or 0.0).path(checks)

    def _initial(self, values: Mapping[str, float]) -> Floats:
        states = self.problem.model.states.items()
        return np.array([values.get(self._starts.get(name, ""), state.initial) for name, state in states], np.float64)


class _Search:
    def __init__(self, setting: Setting, flow: Flow, horizon: float) -> None:
        self.setting, self.flow = setting, flow
        # Short intervals at both ends, where the stocks are brought to their cruising level and run down from it.
        self.mesh = horizon * (1 - np.cos(np.linspace(0, np.pi, _FIRST_INTERVALS + 1))) / 2
        self.mesh = with_corners(0.8 * self.mesh + 0.2 * np.linspace(0, horizon, _FIRST_INTERVALS + 1), flow.corners)
        self.trials = self._constant_trials()
        if not self.trials:
            raise NoPath(
                Outcome.NOT_CONVERGED,
                "no constant controls lead to the horizon: a stock blows up or falls below 0. Check the rates.",
            )
        best = self.trials[0][1]
        sizes = np.maximum(best.states.max(axis=1), setting.initial)
        self.sizes = np.where(sizes > 0, sizes, 1.0)
        self.worth = best.gross or max(run.gross for _, run in self.trials) or 1.0

    def path(self, with_checks: bool) -> Path:
        constant = self._best_constant()
        guesses = [*([constant] if constant else []), *self.trials[:: max(1, len(self.trials) // 3)]]
        programme = Programme(self.setting, self.mesh, self.sizes, self.worth)
        solved, run, change = self._refined(_best_of([programme.solve(self._guess(*trial)) for trial in guesses]))
        scale = self._scale(solved, run)
        if constant and constant[1].value > run.value + 1e-4 * scale:
            raise NoPath(
                Outcome.NOT_CONVERGED,
                "the optimiser ended on a path that earns less than constant harvesting. Narrow the bounds.",
            )
        checks = {"intervals": len(solved.mesh) - 1, "mesh_change": change}
        checks["integration_error"] = abs(run.value - solved.value) / scale
        if with_checks:
            checks["hamiltonian_gap"] = float(hamiltonian_gaps(self.setting, solved).sum() / scale)
            checks["costate_error"] = costate_error(self.setting, solved, self.flow, run)
        controls = np.column_stack([solved.controls, solved.controls[:, -1]])
        outputs = self.setting.functions.outputs.map(len(solved.mesh))
        found = outputs(solved.mesh[None], run.states, controls, self.setting.p).full()
        return Path(solved.mesh, controls, run.states, solved.costates, found, run.value, constant, checks)

    def _constant_trials(self) -> list[tuple[Floats, Run]]:
        """The best first, and those that break a floor last."""
        low, high = self.setting.bounds.T
        shares = [np.full(len(low), share) for share in (0.0, 0.003, 0.03, 0.15, 0.4, 0.7, 1.0)]
        shares += [np.array(corner) for corner in product((0.1, 0.8), repeat=len(low))] if 1 < len(low) < 4 else []
        runs = [(u := low + (high - low) * share, self.flow.constant(self.mesh, u, tolerance=1e-5)) for share in shares]
        kept = [(u, run) for u, run in runs if run is not None]
        return sorted(kept, key=lambda trial: (not self._keeps_floors(trial[1]), -trial[1].value))

    def _keeps_floors(self, run: Run) -> bool:
        floors = self.setting.floors
        return bool(((run.states.min(axis=1) >= floors * (1 - 1e-4)) | (floors == 0)).all())

    def _guess(self, controls: Floats, run: Run) -> Guess:
        states = run.pieces[0](collocation_times(self.mesh))[: len(self.sizes)]
        return Guess(self.mesh, states, np.repeat(controls[:, None], len(self.mesh) - 1, axis=1))

    def _best_constant(self) -> tuple[Floats, Run] | None:
        programme = Programme(self.setting, self.mesh, self.sizes, self.worth, constant=True)
        found = [programme.solve(self._guess(*trial)) for trial in self.trials[:2]]
        tried = [self.trials[0][0], *(solved.controls[:, 0] for solved in found if solved.converged)]
        runs = [(controls, self.flow.constant(self.mesh, controls)) for controls in tried]
        kept = [(controls, run) for controls, run in runs if run is not None and self._keeps_floors(run)]
        return max(kept, key=lambda trial: trial[1].value, default=None)

    def _refined(self, solved: Solved) -> tuple[Solved, Run, float]:
        while len(solved.mesh) < _MOST_INTERVALS:
            guess = _on_finer_mesh(self.setting, solved)
            worth = max(abs(solved.value), 1e-2 * self.worth)
            coarse, solved = solved, _best_of([Programme(self.setting, guess.mesh, self.sizes, worth).solve(guess)])
            run = self.flow.run(solved.mesh, solved.controls)
            if run is not None and self._keeps_floors(run):
                scale = self._scale(solved, run)
                change = abs(solved.value - coarse.value) / scale
                if max(change, abs(run.value - solved.value) / scale) <= SETTLED:
                    return solved, run, change
        raise NoPath(
            Outcome.NOT_CONVERGED,
            f"the optimiser did not converge: on {len(solved.mesh) - 1:,} intervals the value had still not settled, "
            "or integrating the controls did not confirm it. Try a shorter horizon.",
        )

    def _scale(self, solved: Solved, run: Run) -> float:
        """The value, unless that is the small difference of large sums, or nothing pays."""
        return max(abs(solved.value), 1e-2 * run.gross, 1e-2 * self.worth)


def _best_of(attempts: list[Solved]) -> Solved:
    if converged := [solved for solved in attempts if solved.converged]:
        return max(converged, key=lambda solved: solved.value)
    if all(solved.status == "Infeasible_Problem_Detected" for solved in attempts):
        raise NoPath(Outcome.INFEASIBLE)
    raise NoPath(
        Outcome.NOT_CONVERGED,
        f"the optimiser did not converge ({attempts[0].status}). Try a shorter horizon or narrower bounds.",
    )


def _on_finer_mesh(setting: Setting, solved: Solved) -> Guess:
    """Every interval is halved, so that the change in value measures the error. The worst are cut further."""
    gaps = hamiltonian_gaps(setting, solved)
    jumps = (np.abs(np.diff(solved.controls)) / np.diff(setting.bounds)).max(axis=0) > 0.1
    cuts = np.where(np.append(jumps, False) | np.append(False, jumps), 4, 2)
    cuts[gaps > 5 * gaps.mean()] = 8
    edges = zip(solved.mesh, solved.mesh[1:], cuts, strict=False)
    mesh = np.append(np.concatenate([np.linspace(a, b, k, endpoint=False) for a, b, k in edges]), solved.mesh[-1])
    times, known = np.append(0, collocation_times(solved.mesh)), np.column_stack([setting.initial, solved.states])
    states = np.array([np.interp(collocation_times(mesh), times, row) for row in known])
    return Guess(mesh, states, np.repeat(solved.controls, cuts, axis=1))
