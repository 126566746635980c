"""Every equilibrium of many samples.

A sample first meets the fastest kernel that suits the plan for generic values. If that cannot resolve it, it goes
on to more thorough ones, to a kernel planned for its own pattern of zeros, and to exact arithmetic. The route
depends on the sample and the sweep, never on the block, so results do not change with the chunking.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.equilibria.assumptions import Assumptions, Extents, equations_key, rate_parameters
from sweep.analyses.equilibria.kernels.driver import Kernels, Scratch, Solution, solve_block
from sweep.analyses.equilibria.kernels.lanes import STRIDE, TALLIES, solve_in_lanes
from sweep.analyses.equilibria.labels import Labels
from sweep.arrays import Floats, Integers
from sweep.model.definition import Model
from sweep.model.kinds import kind_of
from sweep.numerics.cache import SYMBOLIC_LOCK, generated
from sweep.numerics.newton import search_roots
from sweep.numerics.rounding import MAX_SEARCHED
from sweep.status import Status

if TYPE_CHECKING:
    from sweep.analyses.equilibria.algebra.faces import Orthant

_QUICK_STATES = 3  # eigenvalues have a formula up to here, and multipliers up to one less
_SECONDS_EXACTLY = 5e-3  # per sample, in exact arithmetic
_WORTH_COMPILING = 1000  # samples in the sweep


class Solver:
    """`model` holds the fixed values, and `extents` the lowest and highest value of each varied parameter.

    `zeros` names the varied parameters that can be exactly 0, and `samples` is the size of the whole job.
    With `details`, every equilibrium's columns are kept, not just the reference's. With `roots_only` as well, no
    stability is computed, so that a root without a Jacobian fails no sample.
    """

    def __init__(
        self,
        model: Model,
        extents: Extents,
        *,
        zeros: Collection[str] = (),
        samples: int = 1,
        details: bool = False,
        roots_only: bool = False,
    ) -> None:
        self._roots_only = roots_only
        self.model, self.varied, self.samples, self.details = model, list(extents), samples, details
        self.columns = [*model.states, "max_real", *model.outputs]
        self._values = np.array(list(model.values.values()), np.float64)
        self._positions = np.array([list(model.parameters).index(name) for name in extents], np.int64)
        self._in_rates = [k for k, name in enumerate(extents) if name in rate_parameters(model)]
        self._system = generated(
            "sweep.analyses.equilibria.algebra.write_system", equations_key(model), lambda g: g.write(model)
        )
        self._discrete = kind_of(model).discrete
        self._quick = len(model.states) <= _QUICK_STATES - self._discrete
        self._orthants: dict[str, Orthant] = {}
        self._plan_for(Assumptions.of(model, extents), zeros)
        unresolved = self._share_unresolved(extents) if samples > _WORTH_COMPILING else 0
        if unresolved == 1:  # the fixed values are a coincidence by themselves, such as r = q E
            fixed = {name: model.values[name] for name in rate_parameters(model) if name not in extents}
            self._plan_for(self._generic.pinning(fixed), zeros)
            unresolved = self._share_unresolved(extents)
        self.seconds_per_sample += unresolved * _SECONDS_EXACTLY
        suited = samples > _WORTH_COMPILING and self._quick and self.proven_complete and not (details or self._discrete)
        self._lanes = self._generic.generate(self.model, "write", "write_lanes") if suited else None

    def solve(self, values: Floats, status: NDArray[np.int8] | None = None) -> Solution:
        """`values` has a row per varied parameter. Samples whose `status` is not OK are passed over."""
        values = np.ascontiguousarray(values, np.float64)
        if self._lanes and self._lanes.SLOTS:
            solution = self._in_lanes(self._lanes, values, status)
        else:
            solution = self._by_kernel(self._generic, values, status, quick=self._quick)
        unresolved = solution.status == Status.SOLVER_FAILED
        rows = np.flatnonzero(unresolved if status is None else unresolved & (status == Status.OK))
        if len(rows) == 0:
            return solution
        patterns, groups = np.unique(values[self._in_rates][:, rows] == 0, axis=1, return_inverse=True)
        for group, pattern in enumerate(patterns.T):
            waiting = rows[groups.ravel() == group]
            for attempt in self._fallbacks([self.varied[k] for k in np.compress(pattern, self._in_rates)]):
                if len(waiting):
                    _scatter(attempt(np.ascontiguousarray(values[:, waiting])), waiting, solution)
                    waiting = waiting[solution.status[waiting] == Status.SOLVER_FAILED]
        return solution

    def _plan_for(self, generic: Assumptions, zeros: Collection[str]) -> None:
        self._generic, module = generic, generic.generate(self.model, "write")
        self.proven_complete: bool = module.PROVEN_COMPLETE
        self.seconds_per_sample: float = module.SECONDS
        most = dict(zip(module.FACES, module.MOST_ROOTS, strict=True))
        spare = 24 if not self.proven_complete else 2 if 0 in most.values() else 0
        if switching := [name for name in zeros if name in rate_parameters(self.model)]:
            faces = generic.without_signs(switching).generate(self.model, "write_faces").FACES
            most, spare = {bits: max(most.get(bits, 0), 1) for bits in [*most, *faces]}, max(spare, 4)
        self.labels = Labels(list(self.model.states), most, spare)

    def _share_unresolved(self, extents: Extents) -> float:
        """The share of a few trial samples that the generic kernel leaves to exact arithmetic."""
        low, high = np.reshape(list(extents.values()), (-1, 2)).T
        reach = 2 * abs(self._values[self._positions]) + 1  # an unbounded range is tried near the model's value
        low = np.where(np.isfinite(low), low, np.minimum(high, 0) - reach)
        high = np.where(np.isfinite(high), high, np.maximum(low, 0) + reach)
        trials = np.random.default_rng(0).uniform(low, high, (16, len(low))).T.copy()
        failed = self._by_kernel(self._generic, trials, quick=self._quick).status == Status.SOLVER_FAILED
        if self._quick and failed.any():
            failed = self._by_kernel(self._generic, trials).status == Status.SOLVER_FAILED
        return float(failed.mean())

    def _fallbacks(self, zeros: list[str]) -> list[Callable[[Floats], Solution]]:
        special = self._generic.pinning(dict.fromkeys(zeros, 0.0))
        exactly, by_kernel = partial(self._exactly, special), partial(self._by_kernel, special)
        if not zeros:
            return [partial(by_kernel, quick=True), by_kernel, exactly] if self._quick else [exactly]
        compile_first = self.samples > _WORTH_COMPILING or not self.proven_complete
        return [by_kernel, exactly] if compile_first else [exactly, by_kernel]

    def _by_kernel(
        self, assumptions: Assumptions, values: Floats, status: NDArray[np.int8] | None = None, *, quick: bool = False
    ) -> Solution:
        module, n = assumptions.generate(self.model, "write"), len(self.model.states)
        scratch = Scratch.allocate(n, module.ROWS, module.WORK, len(self.columns))
        curves = [getattr(module, f"curve{k}").address for k in range(module.CURVES)]
        scratch.work[: 1 + len(curves)] = [self._system.system.address, *curves]
        solution = self._empty_solution(values.shape[1], Status.OK if status is None else status)
        kernels = self._kernels(module.candidates.address, module.FACES)
        variant = ((0,) * n, None) if quick else self._general()
        solve_block(kernels, self._values.copy(), values, 0, scratch, solution, *variant)
        return solution

    def _in_lanes(self, module: ModuleType, values: Floats, status: NDArray[np.int8] | None) -> Solution:
        n, slots = len(self.model.states), len(module.SLOTS)
        tile = np.zeros((len(self._values) + len(self.columns) + 1 + slots * (n + 2), STRIDE))
        tile[: len(self._values)] = self._values[:, None]
        solution = self._empty_solution(values.shape[1], Status.OK if status is None else status)
        kernels = self._kernels(module.candidates.address, module.SLOTS)._replace(outputs=module.outputs.address)
        solve_in_lanes(kernels, values, tile, np.zeros((TALLIES + slots, STRIDE)), n, solution)
        return solution

    def _general(self) -> tuple[Integers, Integers]:
        """The last arguments of the driver that can do everything."""
        reach = np.zeros(len(self.model.states), np.int64)
        return reach, reach

    def _exactly(self, assumptions: Assumptions, values: Floats) -> Solution:
        from sweep.analyses.equilibria.algebra.exact import Unsolved, exact_roots  # sympy takes long to import
        from sweep.analyses.equilibria.algebra.faces import Orthant

        solution, n, p = self._empty_solution(values.shape[1], Status.OK), len(self.model.states), self._values.copy()
        with SYMBOLIC_LOCK:
            orthant = self._orthants.setdefault(
                repr(assumptions), Orthant(self.model, assumptions.pinned, assumptions.signs)
            )
            faces = orthant.faces
        kernels = self._kernels(0, [face.bits for face in faces])
        scratch = Scratch.allocate(n, max(len(self.labels.names), 1) + MAX_SEARCHED, 0, len(self.columns))
        found = scratch.found
        for sample, column in enumerate(values.T):
            p[self._positions], count, one = column, 0, self._empty_solution(1, Status.OK)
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
                    if not 0 <= total <= len(self.labels.names):
                        raise Unsolved(Status.SOLVER_FAILED if total < 0 else Status.TOO_MANY)
                    if roots:
                        found[count:total, :n] = roots
                    scratch.face[count:total], count = index, total
            except Unsolved as unsolved:
                one.status[0] = unsolved.status
            solve_block(kernels, p, column[:, None].copy(), count, scratch, one, *self._general())
            _scatter(one, np.array([sample]), solution)
        return solution

    def _kernels(self, candidates: int, faces: list[int]) -> Kernels:
        system, labels = self._system, self.labels
        addresses = candidates, system.system.address, system.outputs.address, 0
        naming = labels.table(faces), labels.interior, labels.first_spare
        return Kernels(*addresses, system.PER_CAPITA, self._discrete, self._roots_only, *naming, self._positions)

    def _empty_solution(self, samples: int, status: NDArray[np.int8] | Status) -> Solution:
        labels, columns = len(self.labels.names), len(self.columns)
        return Solution(
            status=np.full(samples, status, np.int8),
            n_equilibria=np.empty(samples, np.int16),
            n_stable=np.empty(samples, np.int16),
            exists=np.empty(samples, np.bool_),
            stable=np.empty(samples, np.bool_),
            regime=np.empty(samples, np.int32),
            verdicts=np.zeros((samples, labels), np.int8),
            reference=np.empty((columns, samples)),
            details=np.full((columns if self.details else 0, samples, labels), np.nan),
        )


def _scatter(part: Solution, rows: NDArray[np.intp], whole: Solution) -> None:
    for name in Solution._fields:
        getattr(whole, name)[(slice(None), rows) if name in ("reference", "details") else rows] = getattr(part, name)


class Resting:
    """A `Solver` for a design that may also vary initial states, which no equilibrium depends on."""

    def __init__(self, model: Model, extents: Extents, zeros: Collection[str], samples: int, *, details: bool) -> None:
        parameters = {name: extent for name, extent in extents.items() if name in model.parameters}
        rows = [list(extents).index(name) for name in parameters]
        self._rows = slice(None) if len(rows) == len(extents) else rows  # a slice copies nothing
        self.solver = Solver(model, parameters, zeros=zeros, samples=samples, details=details)

    def solve(self, values: Floats, status: NDArray[np.int8]) -> Solution:
        return self.solver.solve(values[self._rows], status)
