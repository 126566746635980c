"""Equilibria by a plan that is made from a model's structure, and that works for any model with few enough faces.

A sample that breaks one of the plan's premises, as by a parameter that is exactly 0, gets a plan for its own signs.
"""

from contextlib import suppress
from functools import partial

import numpy as np

from sweep.analyses.equilibria.assumptions import rate_parameters
from sweep.analyses.equilibria.kernels import structure, structured_stability
from sweep.analyses.equilibria.kernels.driver import Scratch, Solution, record_failure, solve_block
from sweep.analyses.equilibria.labels import FEW_SPARES, SEARCHED_SPARES, UNKNOWN_REGIME, Labels
from sweep.analyses.equilibria.structure.feeding import TooManyFaces, feasible_faces
from sweep.analyses.equilibria.structure.graph import Node, needed
from sweep.analyses.equilibria.structure.plan import Plan
from sweep.analyses.equilibria.structure.reading import ModelGraph
from sweep.analyses.equilibria.structure.signs import Premises
from sweep.analyses.equilibria.task import Statuses, Task, retry, unresolved_rows
from sweep.arrays import Floats
from sweep.numerics import tape
from sweep.numerics.cache import SYMBOLIC_LOCK
from sweep.status import Status

_TRIALS = 192
_INSIDE = 1e-9  # of its range: how close a trial comes to a bound, which may well be a special value such as 0
_WORTH_SURVEYING = 100  # samples in the sweep
_KEPT_PLANS = 64

Broken = tuple[tuple[Node, int], ...]


class ByStructure:
    def __init__(self, task: Task) -> None:
        self.task = task
        self.graph = ModelGraph(task.model)
        self.plan = Plan(self.graph, self._trials())
        self.proven_complete = self.plan.proven_complete
        self._special: dict[tuple[Plan, Broken], Plan | Status] = {}

    @property
    def is_rational(self) -> bool:
        """Whether the rates are quotients of polynomials in the states."""
        nodes, whole = needed(self.graph.rates, lambda node: node.states), Premises(self.plan.trials, {}).values
        return all(
            node.operation <= tape.QUOTIENT
            or (node.operation == tape.POWER and not np.any(whole(node.operands[1]) % 1))
            for node in nodes
            if node.states
        )

    def prepare(self) -> None:
        """Call before `solve`."""
        if not hasattr(self.plan, "work"):
            self.plan.pack(detailed=self.task.details, survey=self.task.samples > _WORTH_SURVEYING)
        self.seconds_per_sample = self.plan.seconds_per_sample

    def labels(self) -> Labels:
        """They include the faces that open up where a parameter is 0, unless those are too many."""
        task, most = self.task, dict(zip(self.plan.faces, self.plan.most_roots, strict=True))
        switching = set(task.zeros) & set(rate_parameters(task.model))
        zeros = [k for name, k in zip(task.extents, task.positions, strict=True) if name in switching]
        if zeros:
            trials = self.plan.trials.copy()
            trials[zeros] *= np.random.default_rng(0).random((len(zeros), _TRIALS)) < np.linspace(0, 1, _TRIALS)
            with suppress(TooManyFaces):
                most = dict.fromkeys(feasible_faces(self.graph, Premises(trials, {})), 1) | most
        surprises = bool(zeros) or not np.isfinite(list(task.extents.values())).all()
        return Labels(
            list(task.model.states), most, FEW_SPARES * surprises if self.proven_complete else SEARCHED_SPARES
        )

    def solve(self, values: Floats, status: Statuses | None = None) -> Solution:
        return self._solve(self.plan if self._can_vouch(self.plan) else Status.SOLVER_FAILED, values, status)

    def _trials(self) -> Floats:
        """Values of all the parameters: a third spread evenly, a third in the logarithm, a third at the corners."""
        task, rng = self.task, np.random.default_rng(0)
        low, high = np.reshape(list(task.extents.values()), (-1, 2)).T[..., None]
        centre = np.clip(task.values[task.positions, None], low, high)  # an unbounded range is tried near it
        reach = np.where(centre != 0, 0.5 * abs(centre), 1.0)
        bounded = np.isfinite(low) & np.isfinite(high)
        low, high = np.where(bounded, [low, high], np.clip([centre - reach, centre + reach], low, high))
        shares = rng.random((len(low), _TRIALS if len(low) else 1))
        shares[:, 2 * _TRIALS // 3 :] = np.where(shares[:, 2 * _TRIALS // 3 :] < 0.5, _INSIDE, 1 - _INSIDE)
        varied = low + (high - low) * shares
        with np.errstate(all="ignore"):
            varied[:, 1 : 2 * _TRIALS // 3 : 2] = np.where(low > 0, low * (high / low) ** shares, varied)[
                :, 1 : 2 * _TRIALS // 3 : 2
            ]
        trials = np.repeat(task.values[:, None], shares.shape[1], axis=1)
        trials[task.positions] = varied
        return trials

    def _solve(self, plan: Plan | Status, values: Floats, status: Statuses | None = None) -> Solution:
        task = self.task
        solution = task.empty_solution(values.shape[1], status)
        if isinstance(plan, Status):
            for sample in range(values.shape[1]):
                record_failure(solution, sample, int(plan))
            return solution
        scratch = Scratch.allocate(task.n, plan.rows, 0, len(task.columns))._replace(work=plan.work.copy())
        addresses = structure.candidates.address, 0, structure.outputs.address, structured_stability.growth.address
        reach = np.zeros(task.n, np.int64)
        solve_block(
            task.kernels(addresses, 0, plan.faces), task.values.copy(), values, 0, scratch, solution, reach, reach
        )
        for sample in np.flatnonzero((solution.regime == UNKNOWN_REGIME) & (solution.status == Status.OK)).tolist():
            record_failure(solution, sample, int(Status.TOO_MANY))  # its regime has no code
        groups: dict[Broken, list[int]] = {}
        p = task.values.copy()
        for row in unresolved_rows(solution, status):
            p[task.positions] = values[:, row]
            groups.setdefault(plan.broken_premises(p), []).append(row)
        for broken, rows in groups.items():
            if broken:
                retry(partial(self._solve, self._plan_given(plan, broken)), values, np.array(rows), solution)
        return solution

    def _can_vouch(self, plan: Plan) -> bool:
        """A sweep that says its lists are complete cannot take one from a search."""
        return plan.proven_complete or not self.task.proven_complete

    def _plan_given(self, before: Plan, broken: Broken) -> Plan | Status:
        key = before, broken
        with SYMBOLIC_LOCK:
            if key not in self._special:
                if len(self._special) == _KEPT_PLANS:
                    del self._special[next(iter(self._special))]
                try:
                    # A graph of its own, since the order in which nodes were made sets the order of their sums.
                    plan = Plan(before.graph.copy(), before.trials, before.given | dict(broken))
                    plan.pack(detailed=self.task.details, survey=False)
                    self._special[key] = plan if self._can_vouch(plan) else Status.SOLVER_FAILED
                except TooManyFaces:
                    self._special[key] = Status.TOO_MANY
            return self._special[key]
