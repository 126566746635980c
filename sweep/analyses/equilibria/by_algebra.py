"""Equilibria by a plan that computer algebra makes for each face, and that is compiled. It suits small models.

A sample first meets the fastest kernel that suits the plan for generic values. If that cannot resolve it, it goes
on to more thorough ones, to a kernel planned for its own pattern of zeros, and to exact arithmetic.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from sweep.analyses.equilibria.assumptions import Assumptions, equations_key, rate_parameters
from sweep.analyses.equilibria.kernels.driver import Kernels, Scratch, Solution, solve_block
from sweep.analyses.equilibria.kernels.lanes import STRIDE, TALLIES, solve_in_lanes
from sweep.analyses.equilibria.labels import FEW_SPARES, SEARCHED_SPARES, Labels
from sweep.analyses.equilibria.task import Statuses, Task, retry, scatter, unresolved_rows
from sweep.arrays import Floats, Integers
from sweep.numerics.cache import SYMBOLIC_LOCK, generated
from sweep.numerics.newton import search_roots
from sweep.numerics.rounding import MAX_SEARCHED
from sweep.status import Status

if TYPE_CHECKING:
    from sweep.analyses.equilibria.algebra.faces import Orthant

_QUICK_STATES = 3  # eigenvalues have a formula up to here, and multipliers up to one less
_SECONDS_EXACTLY = 5e-3  # per sample, in exact arithmetic
_MANY_PATHS = 20  # of homotopies, in one sample: milliseconds, and several times what a search costs
_WORTH_COMPILING = 1000  # samples in the sweep

Attempt = Callable[[Floats], Solution]


class Unplanned(Exception):
    """The algebra has used up its budget, or has broken down."""


@contextmanager
def _planning() -> Iterator[None]:
    """sympy and FLINT can raise almost anything on unusual equations, and the model is none the worse for it."""
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        raise Unplanned from error


class ByAlgebra:
    """`otherwise` solves the samples whose own plan cannot be made."""

    def __init__(self, task: Task, otherwise: Attempt) -> None:
        self.task, self._otherwise, self._generic = task, otherwise, Assumptions.of(task.model, task.extents)
        self._in_rates = rate_parameters(task.model)
        self._quick = task.n <= _QUICK_STATES - task.discrete
        self._orthants: dict[str, Orthant] = {}
        self._lanes: ModuleType | None = None

    def plan(self) -> None:
        """Raises Unplanned, or makes the plan for generic values."""
        task, model = self.task, self.task.model
        self._plan_for(self._generic)
        unresolved = self._share_unresolved() if task.samples > _WORTH_COMPILING else 0
        if unresolved == 1:  # the fixed values are a coincidence by themselves, such as r = q E
            fixed = {name: model.values[name] for name in self._in_rates if name not in task.extents}
            self._plan_for(self._generic.pinning(fixed))
            unresolved = self._share_unresolved()
        self.seconds_per_sample += unresolved * _SECONDS_EXACTLY

    def labels(self) -> Labels:
        return self._labels

    def prepare(self) -> None:
        """Call before `solve`."""
        task = self.task
        if (
            task.samples > _WORTH_COMPILING
            and self._quick
            and self.proven_complete
            and not (task.details or task.discrete)
        ):
            with suppress(Unplanned), _planning():
                lanes = self._generic.generate(task.model, "write", "write_lanes")
                self._lanes = lanes if lanes.SLOTS else None

    def solve(self, values: Floats, status: Statuses | None = None) -> Solution:
        if self._lanes:
            solution = self._in_lanes(self._lanes, values, status)
        else:
            solution = self._by_kernel(self._generic, values, status, quick=self._quick)
        rows = unresolved_rows(solution, status)
        if len(rows) == 0:
            return solution
        varied = {k: name for k, name in enumerate(self.task.extents) if name in self._in_rates}
        patterns, groups = np.unique(values[list(varied)][:, rows] == 0, axis=1, return_inverse=True)
        for group, pattern in enumerate(patterns.T):
            waiting = rows[groups.ravel() == group]
            for attempt in self._fallbacks([name for name, zero in zip(varied.values(), pattern, strict=True) if zero]):
                if len(waiting):
                    try:
                        retry(attempt, values, waiting, solution)
                    except Unplanned:
                        retry(self._otherwise, values, waiting, solution)
                    waiting = waiting[solution.status[waiting] == Status.SOLVER_FAILED]
        return solution

    def exactly(self, values: Floats) -> Solution:
        """In exact arithmetic, which needs no plan."""
        try:
            return self._exactly(self._generic.without_signs(list(self.task.zeros)), values)
        except Unplanned:
            return self._otherwise(values)

    @cached_property
    def _system(self) -> ModuleType:
        model = self.task.model
        with _planning():
            module = generated(
                "sweep.analyses.equilibria.algebra.write_system", equations_key(model), lambda g: g.write(model)
            )
            _ = module.system.address, module.outputs.address  # compiles them
        return module

    def _module(self, assumptions: Assumptions) -> ModuleType:
        with _planning():
            module = assumptions.generate(self.task.model, "write")
            if module.FACES is None:
                raise Unplanned
            _ = module.candidates.address
        return module

    def _plan_for(self, generic: Assumptions) -> None:
        task, module = self.task, self._module(generic)
        self._generic, _ = generic, self._system
        self.proven_complete: bool = module.PROVEN_COMPLETE
        self.follows_many_paths: bool = module.PATHS > _MANY_PATHS
        self.seconds_per_sample: float = module.SECONDS
        most = dict(zip(module.FACES, module.MOST_ROOTS, strict=True))
        spare = SEARCHED_SPARES if not self.proven_complete else 2 if 0 in most.values() else 0
        if switching := [name for name in task.zeros if name in self._in_rates]:
            with _planning():
                faces = generic.without_signs(switching).generate(task.model, "write_faces").FACES
            most, spare = {bits: max(most.get(bits, 0), 1) for bits in [*most, *faces]}, max(spare, FEW_SPARES)
        self._labels = task.labels = Labels(list(task.model.states), most, spare)

    def _share_unresolved(self) -> float:
        """The share of a few trial samples that the generic kernel leaves to exact arithmetic."""
        task = self.task
        low, high = np.reshape(list(task.extents.values()), (-1, 2)).T
        reach = 2 * abs(task.values[task.positions]) + 1  # an unbounded range is tried near the model's value
        low = np.where(np.isfinite(low), low, np.minimum(high, 0) - reach)
        high = np.where(np.isfinite(high), high, np.maximum(low, 0) + reach)
        trials = np.random.default_rng(0).uniform(low, high, (16, len(low))).T.copy()
        failed = self._by_kernel(self._generic, trials, quick=self._quick).status == Status.SOLVER_FAILED
        if self._quick and failed.any():
            failed = self._by_kernel(self._generic, trials).status == Status.SOLVER_FAILED
        return float(failed.mean())

    def _fallbacks(self, zeros: list[str]) -> list[Attempt]:
        special = self._generic.pinning(dict.fromkeys(zeros, 0.0))
        exactly, by_kernel = partial(self._exactly, special), partial(self._by_kernel, special)
        if not zeros:
            return [partial(by_kernel, quick=True), by_kernel, exactly] if self._quick else [exactly]
        compile_first = self.task.samples > _WORTH_COMPILING or not self.proven_complete
        return [by_kernel, exactly] if compile_first else [exactly, by_kernel]

    def _by_kernel(
        self, assumptions: Assumptions, values: Floats, status: Statuses | None = None, *, quick: bool = False
    ) -> Solution:
        task, module = self.task, self._module(assumptions)
        scratch = Scratch.allocate(task.n, module.ROWS, module.WORK, len(task.columns))
        curves = [getattr(module, f"curve{k}").address for k in range(module.CURVES)]
        scratch.work[: 1 + len(curves)] = [self._system.system.address, *curves]
        solution = task.empty_solution(values.shape[1], status)
        kernels = self._kernels(module.candidates.address, module.FACES)
        variant = ((0,) * task.n, None) if quick else self._general()
        solve_block(kernels, task.values.copy(), values, 0, scratch, solution, *variant)
        return solution

    def _in_lanes(self, module: ModuleType, values: Floats, status: Statuses | None) -> Solution:
        task, slots = self.task, len(module.SLOTS)
        tile = np.zeros((len(task.values) + len(task.columns) + 1 + slots * (task.n + 2), STRIDE))
        tile[: len(task.values)] = task.values[:, None]
        solution = task.empty_solution(values.shape[1], status)
        kernels = self._kernels(module.candidates.address, module.SLOTS)._replace(outputs=module.outputs.address)
        solve_in_lanes(kernels, values, tile, np.zeros((TALLIES + slots, STRIDE)), task.n, solution)
        return solution

    def _general(self) -> tuple[Integers, Integers]:
        """The last arguments of the driver that can do everything."""
        reach = np.zeros(self.task.n, np.int64)
        return reach, reach

    def _exactly(self, assumptions: Assumptions, values: Floats) -> Solution:
        from sweep.analyses.equilibria.algebra.exact import Unsolved, exact_roots  # sympy takes long to import
        from sweep.analyses.equilibria.algebra.faces import Orthant

        task = self.task
        solution, n, p = task.empty_solution(values.shape[1]), task.n, task.values.copy()
        with SYMBOLIC_LOCK, _planning():
            key = repr(assumptions)
            orthant = self._orthants.get(key) or Orthant(task.model, assumptions.pinned, assumptions.signs)
            faces, self._orthants[key] = orthant.faces, orthant
        kernels = self._kernels(0, [face.bits for face in faces])
        scratch = Scratch.allocate(n, max(len(task.labels.names), 1) + MAX_SEARCHED, 0, len(task.columns))
        found = scratch.found
        for sample, column in enumerate(values.T):
            p[task.positions], count, one = column, 0, task.empty_solution(1)
            found[:] = 0
            try:
                if orthant.undefined:
                    raise Unsolved(Status.UNDEFINED)
                for index, face in enumerate(faces):
                    with SYMBOLIC_LOCK:
                        roots = exact_roots(face, dict(zip(orthant.equations.parameters, p, strict=True)), n)
                    total = (
                        search_roots(kernels.system, p, kernels.per_capita, face.bits, found, count)
                        if roots is None
                        else count + len(roots)
                    )
                    if not 0 <= total <= len(task.labels.names):
                        raise Unsolved(Status.SOLVER_FAILED if total < 0 else Status.TOO_MANY)
                    if roots:
                        found[count:total, :n] = roots
                    scratch.face[count:total], count = index, total
            except Unsolved as unsolved:
                one.status[0] = unsolved.status
            solve_block(kernels, p, column[:, None].copy(), count, scratch, one, *self._general())
            scatter(one, np.array([sample]), solution)
        return solution

    def _kernels(self, candidates: int, faces: list[int]) -> Kernels:
        system = self._system
        return self.task.kernels(
            (candidates, system.system.address, system.outputs.address, 0), system.PER_CAPITA, faces
        )
