"""The optimal path by direct transcription: several first guesses, then mesh refinement until the value converges.

An integrator must confirm it. See Betts, Practical Methods for Optimal Control (2010), chapter 4.
"""

import threading
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from sweep.analyses.harvest.outcomes import Outcome
from sweep.analyses.harvest.path.collocation import Functions, Guess, Instance, Programme, Solution, collocation_times
from sweep.analyses.harvest.path.integration import Integrator, Run, with_corners
from sweep.analyses.harvest.path.interrupts import interruptible
from sweep.analyses.harvest.path.pontryagin import costate_error, hamiltonian_gaps
from sweep.analyses.harvest.problem import Problem
from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.model.definition import initial_names
from sweep.numerics.cache import SYMBOLIC_LOCK

# A third of the 1e-4 to which the value is wanted.
_MESH_TOLERANCE = 3e-5  # relative change of the value from one mesh to the next, and against the independent run
_FIRST_INTERVALS, _MAX_INTERVALS = 40, 4000
IPOPT_LOCK = threading.Lock()  # its linear solver is not thread-safe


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

    def constant(self, values: Mapping[str, float], t: Floats, controls: Floats) -> Run | None:
        """What controls that never change would do."""
        return Integrator(self.problem, values, self._initial(values)).constant(t, controls)

    @interruptible()
    def solve(self, values: Mapping[str, float], *, checks: bool = True) -> Path:
        """`values` has every parameter, and any starting value that differs from the model's. Raises NoPath."""
        problem, integrator = self.problem, Integrator(self.problem, values, self._initial(values))
        instance = Instance(
            functions=self._functions,
            p=self._parameters(values),
            initial=self._initial(values),
            floors=self._floors(values),
            bounds=np.array(list(problem.controls.values()), np.float64),
            discount=problem.discount_rate(values),
        )
        with IPOPT_LOCK:
            return _Search(instance, integrator, problem.horizon or 0.0).path(checks)

    def _parameters(self, values: Mapping[str, float]) -> Floats:
        return np.array([values[name] for name in self.problem.model.parameters], np.float64)

    def _floors(self, values: Mapping[str, float]) -> Floats:
        floors = np.array([self.problem.floors.get(name, 0.0) for name in self.problem.model.states])
        if (self._initial(values) < floors).any():
            raise NoPath(Outcome.INFEASIBLE, "a stock starts below its floor. Lower the floor.")
        return floors

    def _initial(self, values: Mapping[str, float]) -> Floats:
        states = self.problem.model.states.items()
        return np.array([values.get(self._starts.get(name, ""), state.initial) for name, state in states], np.float64)


class _Search:
    def __init__(self, instance: Instance, integrator: Integrator, horizon: float) -> None:
        self.instance, self.integrator = instance, integrator
        # Short intervals at both ends, where the stocks are brought to the turnpike and run down from it.
        graded = horizon * (1 - np.cos(np.linspace(0, np.pi, _FIRST_INTERVALS + 1))) / 2
        self.mesh = with_corners(0.8 * graded + 0.2 * np.linspace(0, horizon, _FIRST_INTERVALS + 1), integrator.corners)
        self.trials = self._constant_trials()
        if not self.trials:
            raise NoPath(
                Outcome.NOT_CONVERGED,
                "no constant controls lead to the horizon: a stock blows up or falls below 0. Check the rates.",
            )
        best = self.trials[0][1]
        scales = np.maximum(best.states.max(axis=1), instance.initial)
        self.scales = np.where(scales > 0, scales, 1.0)
        self.value_scale = best.gross or max(run.gross for _, run in self.trials) or 1.0

    def path(self, with_checks: bool) -> Path:
        constant = self._best_constant()
        guesses = [*([constant] if constant else []), *self.trials[:: max(1, len(self.trials) // 3)]]
        programme = Programme(self.instance, self.mesh, self.scales, self.value_scale)
        solution, run, change = self._refined(_best_of([programme.solve(self._guess(*trial)) for trial in guesses]))
        scale = self._scale(solution, run)
        if constant and constant[1].value > run.value + 1e-4 * scale:  # by more than the value's own error
            raise NoPath(
                Outcome.NOT_CONVERGED,
                "the optimiser ended on a path that earns less than constant harvesting. Narrow the bounds.",
            )
        checks = {"intervals": len(solution.mesh) - 1, "mesh_change": change}
        checks["integration_error"] = abs(run.value - solution.value) / scale
        if with_checks:
            checks["hamiltonian_gap"] = float(hamiltonian_gaps(self.instance, solution).sum() / scale)
            checks["costate_error"] = costate_error(self.instance, solution, self.integrator, run)
        controls = np.column_stack([solution.controls, solution.controls[:, -1]])
        outputs = self.instance.functions.outputs.map(len(solution.mesh))
        found = outputs(solution.mesh[None], run.states, controls, self.instance.p).full()
        return Path(solution.mesh, controls, run.states, solution.costates, found, run.value, constant, checks)

    def _constant_trials(self) -> list[tuple[Floats, Run]]:
        """The best first, and those that break a floor last."""
        low, high = self.instance.bounds.T
        shares = [np.full(len(low), share) for share in (0.0, 0.003, 0.03, 0.15, 0.4, 0.7, 1.0)]
        shares += [np.array(corner) for corner in product((0.1, 0.8), repeat=len(low))] if 1 < len(low) < 4 else []
        # Loosely, since these runs only rank the guesses.
        settings = [low + (high - low) * share for share in shares]
        runs = [(u, self.integrator.constant(self.mesh, u, rtol=1e-5)) for u in settings]
        kept = [(u, run) for u, run in runs if run is not None]
        return sorted(kept, key=lambda trial: (not self._keeps_floors(trial[1]), -trial[1].value))

    def _keeps_floors(self, run: Run) -> bool:
        floors = self.instance.floors
        # The optimiser keeps a floor only at its collocation points.
        return bool(((run.states.min(axis=1) >= floors * (1 - 1e-4)) | (floors == 0)).all())

    def _guess(self, controls: Floats, run: Run) -> Guess:
        states = run.pieces[0](collocation_times(self.mesh))[: len(self.scales)]
        return Guess(self.mesh, states, np.repeat(controls[:, None], len(self.mesh) - 1, axis=1))

    def _best_constant(self) -> tuple[Floats, Run] | None:
        programme = Programme(self.instance, self.mesh, self.scales, self.value_scale, constant=True)
        found = [programme.solve(self._guess(*trial)) for trial in self.trials[:2]]
        tried = [self.trials[0][0], *(solution.controls[:, 0] for solution in found if solution.converged)]
        runs = [(controls, self.integrator.constant(self.mesh, controls)) for controls in tried]
        kept = [(controls, run) for controls, run in runs if run is not None and self._keeps_floors(run)]
        return max(kept, key=lambda trial: trial[1].value, default=None)

    def _refined(self, solution: Solution) -> tuple[Solution, Run, float]:
        while len(solution.mesh) < _MAX_INTERVALS:
            guess = _on_finer_mesh(self.instance, solution)
            value_scale = max(abs(solution.value), 1e-2 * self.value_scale)
            programme = Programme(self.instance, guess.mesh, self.scales, value_scale)
            coarse, solution = solution, _best_of([programme.solve(guess)])
            run = self.integrator.run(solution.mesh, solution.controls)
            if run is not None and self._keeps_floors(run):
                scale = self._scale(solution, run)
                change = abs(solution.value - coarse.value) / scale
                if max(change, abs(run.value - solution.value) / scale) <= _MESH_TOLERANCE:
                    return solution, run, change
        raise NoPath(
            Outcome.NOT_CONVERGED,
            f"the optimiser did not converge: on {len(solution.mesh) - 1:,} intervals the value had still not settled, "
            "or integrating the controls did not confirm it. Try a shorter horizon.",
        )

    def _scale(self, solution: Solution, run: Run) -> float:
        """The value, unless that is the small difference of large sums, or nothing pays."""
        return max(abs(solution.value), 1e-2 * run.gross, 1e-2 * self.value_scale)


def _best_of(attempts: list[Solution]) -> Solution:
    if converged := [solution for solution in attempts if solution.converged]:
        return max(converged, key=lambda solution: solution.value)
    if all(solution.status == "Infeasible_Problem_Detected" for solution in attempts):
        raise NoPath(Outcome.INFEASIBLE)
    raise NoPath(
        Outcome.NOT_CONVERGED,
        f"the optimiser did not converge ({attempts[0].status}). Try a shorter horizon or narrower bounds.",
    )


def _on_finer_mesh(instance: Instance, solution: Solution) -> Guess:
    """Every interval is halved, so that the change in value measures the error. The worst are cut further."""
    gaps = hamiltonian_gaps(instance, solution)
    jumps = (np.abs(np.diff(solution.controls)) / np.diff(instance.bounds)).max(axis=0) > 0.1
    cuts = np.where(np.append(jumps, False) | np.append(False, jumps), 4, 2)
    cuts[gaps > 5 * gaps.mean()] = 8
    edges = zip(solution.mesh, solution.mesh[1:], cuts, strict=False)
    mesh = np.append(np.concatenate([np.linspace(a, b, k, endpoint=False) for a, b, k in edges]), solution.mesh[-1])
    times, known = np.append(0, collocation_times(solution.mesh)), np.column_stack([instance.initial, solution.states])
    states = np.array([np.interp(collocation_times(mesh), times, row) for row in known])
    return Guess(mesh, states, np.repeat(solution.controls, cuts, axis=1))
