"""A steady policy for many samples: list the equilibria on a grid of the controls, then search from them."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.equilibria.assumptions import Extents
from sweep.analyses.equilibria.outcomes import REGULAR
from sweep.analyses.equilibria.resting import Resting
from sweep.analyses.harvest.kernels.records import STATES, new
from sweep.analyses.harvest.kernels.surface import Answers, Starts, Surface, abscissa_entry
from sweep.analyses.harvest.outcomes import Outcome, status_of
from sweep.analyses.harvest.problem import Problem
from sweep.arrays import Floats, Mask
from sweep.errors import SweepError
from sweep.model.evaluate import evaluate, is_valid
from sweep.model.expression import parse
from sweep.model.kinds import kind_of
from sweep.model.scope import Scope, trees_of
from sweep.status import Status

_THOROUGH_STARTS = 4096  # settings of the controls to start from, for a single question
_SECOND_STARTS = 600  # for a second search
_CELLS = 2**18  # of the equilibria listed at once: they should stay in the processor's cache
_STATUSES = np.array([status_of(outcome) for outcome in Outcome], np.int8)


@dataclass(frozen=True)
class Optima:
    """Arrays by sample, NaN where there is no answer. `answers.point` has the states and then the controls."""

    status: NDArray[np.int8]
    answers: Answers
    value: Floats


class SteadyPolicy:
    """`extents`, `zeros` and `samples` describe the varied parameters as for `Solver`; none may be a control."""

    def __init__(
        self,
        problem: Problem,
        extents: Extents,
        *,
        zeros: Collection[str] = (),
        samples: int = 1,
        thorough: bool = True,
    ) -> None:
        self.problem, self.varied = problem, list(extents)
        model, m = problem.model, len(problem.controls)
        if len(model.states) > STATES:
            raise SweepError(
                f"{model.name} has {len(model.states)} states, and the optimiser's limit is {STATES}. "
                "Sweep its controls with `sweep run`, and rank the results."
            )
        self._surface = problem.compiled("surface")
        has_conditions = problem.kind in ("open-access", "discounted")
        self._conditions = problem.compiled(problem.kind.replace("-", "_")) if has_conditions else None
        wanted = problem.starts or (_THOROUGH_STARTS if thorough else _starts_in_a_sweep(len(model.states), m))
        self._first, self._second = (_grid(problem, nodes) for nodes in (wanted, max(wanted, _SECOND_STARTS)))
        self.nodes = self._first.shape[1]
        ranges = {**extents, **problem.controls}
        self._resting = Resting(model, ranges, zeros, samples * self.nodes, details=True, fix_totals=problem.fix_totals)
        self.solver, self._trees = self._resting.solver, trees_of(model) if kind_of(model).domain else {}
        self._discrete = kind_of(model).discrete
        self._values, self._objective = model.values, list(model.outputs).index(problem.objective)
        self._positions = np.array([list(model.parameters).index(name) for name in extents], np.int64)

    def solve(self, values: Floats, valid: Mask | None = None) -> Optima:
        """`values` has a row per varied parameter. Only the `valid` samples are solved."""
        problem, n = self.problem, len(self.problem.model.states)
        status = np.full(values.shape[1], Status.OK, np.int8)
        if valid is not None:
            status[~valid] = Status.INVALID
        answers = self._search(values, status, self._first)
        doubtful = self._to_search_again(answers)
        if len(doubtful) and self._second.size > self._first.size:
            again = self._search(values[:, doubtful], status[doubtful], self._second)
            better = (again.outcome == Outcome.FOUND) | (again.outcome > answers.outcome[doubtful])
            if problem.kind != "open-access":  # the finer grid does not contain the first, so it can do worse
                before = np.where(answers.outcome == Outcome.FOUND, answers.outputs[:, self._objective], np.nan)
                better &= ~(again.outputs[:, self._objective] < before[doubtful])
            for name in Answers._fields:
                getattr(answers, name)[doubtful[better]] = getattr(again, name)[better]
        scope = self._scope(values, answers.point[:, n:].T)
        answers.outcome[(answers.outcome == Outcome.FOUND) & ~is_valid(problem.model, scope)] = Outcome.BREAKS_REQUIRES
        at_rest = Scope(self._trees, scope | dict(zip(problem.model.states, answers.point.T, strict=False)))
        for condition in kind_of(problem.model).domain:
            outside = evaluate(parse(condition), at_rest, as_number=True) == 0
            answers.outcome[(answers.outcome == Outcome.FOUND) & outside] = Outcome.LEAVES_DOMAIN
        unanswered = answers.outcome != Outcome.FOUND
        for array in answers[2:]:
            array[unanswered] = np.nan
        value = answers.outputs[:, self._objective]
        if problem.kind == "discounted":
            rate = problem.discount_rate(scope)
            # A map's first payoff comes at once, and the conditions' costate is the price of next year's stock.
            timing = 1 + np.asarray(rate) * self._discrete
            value = value * timing / np.where(rate > 0, rate, np.nan)
            answers.costate[:] *= timing[..., None]
        return Optima(np.where(status == Status.OK, _STATUSES[answers.outcome], status), answers, value)

    def _to_search_again(self, answers: Answers) -> NDArray[np.intp]:
        """The samples with no answer, several, or no harvest: a coarse grid may have hidden something better."""
        lowest = [low for low, _ in self.problem.controls.values()]
        closed = (answers.point[:, -len(lowest) :] == lowest).any(axis=1)
        no_harvest = (closed | (answers.outputs[:, self._objective] <= 0)) & (self.problem.kind != "open-access")
        return np.flatnonzero(answers.several | no_harvest | (answers.outcome > Outcome.FOUND))

    def _search(self, values: Floats, status: NDArray[np.int8], grid: Floats) -> Answers:
        problem, count = self.problem, values.shape[1]
        n, m = len(problem.model.states), len(problem.controls)
        answers = Answers(
            outcome=np.zeros(count, np.int8),
            several=np.zeros(count, np.bool_),
            point=np.full((count, n + m), np.nan),
            costate=np.full((count, n), np.nan),
            max_real=np.full(count, np.nan),
            outputs=np.full((count, len(problem.model.outputs)), np.nan),
        )
        search = self._maximise if self._conditions is None else self._select
        step = max(1, _CELLS // (grid.shape[1] * max(1, len(self.solver.labels.names)) * len(self.solver.columns)))
        for start in range(0, count, step):
            rows = slice(start, start + step)
            starts = self._starts(np.ascontiguousarray(values[:, rows], np.float64), status[rows], grid)
            answers.outcome[rows] = np.where(status[rows] == Status.OK, Outcome.FOUND, Outcome.NOT_COMPUTED)
            search(starts, Answers._make(array[rows] for array in answers))
        return answers

    def _scope(self, values: Floats, controls: Floats) -> dict[str, Any]:
        names = [*self.varied, *self.problem.controls]
        return self._values | dict(zip(names, [*values, *controls], strict=True))

    def _starts(self, values: Floats, status: NDArray[np.int8], grid: Floats) -> Starts:
        """A sample whose equilibria cannot be listed at over a twentieth of the nodes gets that failure's status."""
        count, nodes, model = values.shape[1], grid.shape[1], self.problem.model
        rows = np.empty((len(values) + len(grid), count, nodes))
        rows[: len(values)], rows[len(values) :] = values[:, :, None], grid[:, None, :]
        asked = (status == Status.OK)[:, None] & is_valid(model, self._scope(values[:, :, None], grid))
        asked = np.broadcast_to(asked, (count, nodes))
        given = np.where(asked, np.int8(Status.OK), np.int8(Status.INVALID)).ravel()
        solution, kinds = self._resting.solve_with_kinds(rows.reshape(len(rows), -1), given)
        if (solution.status != given).any():
            failures = np.where(solution.status != given, solution.status, 0).reshape(count, nodes)
            lost = 20 * np.count_nonzero(failures, axis=1) > nodes
            status[lost] = failures.max(axis=1)[lost]
        states = np.ascontiguousarray(solution.details[: len(model.states)])
        if kinds is not None:  # a search cannot start where there is no Jacobian
            states[:, kinds.each != REGULAR] = np.nan
        side, objective = round(nodes ** (1 / len(grid))), np.zeros((nodes, states.shape[2]))
        return Starts(self._positions, values, grid, side, states, objective, violation=np.zeros(nodes))

    def _maximise(self, starts: Starts, into: Answers) -> None:
        from sweep.analyses.harvest.kernels import multistart, reduced_gradient, tableau  # importing compiles them

        iterate = new(
            tableau.Iterate,
            linearise=tableau.linearise_entry.address,
            restore=tableau.restore_entry.address,
            line_search=reduced_gradient.line_search_entry.address,
            optimise=reduced_gradient.optimise_entry.address,
        )
        search = new(multistart.Search, local_search=multistart.local_search_entry.address)
        multistart.maximise(self._new_surface(), iterate, search, starts, self.problem.stable, into)

    def _select(self, starts: Starts, into: Answers) -> None:
        from sweep.analyses.harvest.kernels import complementarity, selection

        assert self._conditions is not None
        planned, model = self.problem.kind == "discounted", self._conditions
        unknowns = into.point.shape[1] + planned * into.costate.shape[1]
        newton = complementarity.newton_entry.address
        kkt = new(complementarity.Conditions, address=model.conditions.address, newton=newton, unknowns=unknowns)
        hamiltonian = model.hamiltonian.address if planned else 0
        test = new(selection.PiTest, hamiltonian=hamiltonian, classify=selection.classify_entry.address)
        selection.select(self._new_surface(), kkt, test, starts, into)

    def _new_surface(self) -> Surface:
        problem = self.problem
        stocks = [(problem.floors.get(name, 0.0), np.inf) for name in problem.model.states]
        low, high = np.array([*stocks, *problem.controls.values()]).T
        return new(
            Surface,
            address=self._surface.surface.address,
            outputs=self._surface.outputs.address,
            eigenvalues=abscissa_entry.address,
            n=len(stocks),
            m=len(problem.controls),
            per_capita=self._surface.PER_CAPITA,
            discrete=self._discrete,
            low=low,
            high=high,
            typical=high - low,
            p=list(self._values.values()),
        )


def _starts_in_a_sweep(states: int, controls: int) -> int:
    """More states make room for more peaks."""
    sides = {1: min(5 + 4 * states, 33), 2: min(max(2 * states, 4), 8), 3: 3 if states < 3 else 4}
    return sides.get(controls, 2) ** controls


def _grid(problem: Problem, nodes: int) -> Floats:
    """Closer towards the lower bounds, since upper ones are often generous.

    Round values and the bounds themselves tend to be bifurcations, so each node is moved off them a little.
    """
    shares = np.linspace(0, 1, max(2, int(nodes ** (1 / len(problem.controls)) + 1e-9))) ** 1.5
    axes = []
    for k, (low, high) in enumerate(problem.controls.values()):
        # Enough to give an eigenvalue a sign; irrational and unlike for each control, to miss their diagonals too.
        nudge = 1e-6 * np.sqrt(2 + np.pi * k)
        axes.append(low + (high - low) * (nudge + (1 - 2.7 * nudge) * shares))
    return np.array([axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")])
