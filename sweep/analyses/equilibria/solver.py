"""Every equilibrium of many samples: by algebra where that is best, and otherwise by the model's structure."""

from collections.abc import Collection
from contextlib import suppress
from functools import cached_property

import numpy as np

from sweep.analyses.base import StoredLabels
from sweep.analyses.equilibria.assumptions import Extents
from sweep.analyses.equilibria.by_algebra import ByAlgebra, Unplanned
from sweep.analyses.equilibria.by_structure import ByStructure
from sweep.analyses.equilibria.kernels.driver import Solution
from sweep.analyses.equilibria.labels import MAX_BITS, Labels
from sweep.analyses.equilibria.task import Statuses, Task, retry, unresolved_rows
from sweep.arrays import Floats
from sweep.model.definition import Model
from sweep.numerics.cache import SYMBOLIC_LOCK

_SMALL = 3  # states, up to which algebra gives closed forms that nothing else matches in speed
_WORTH_SURVEYING = 1000  # samples in the sweep
_SLOW = 2e-4  # estimated seconds a sample: algebra leaves a face to a search, or many samples to exact arithmetic
_ALGEBRAIC_STATES, _ALGEBRAIC_FACES = 10, 64  # beyond either, algebra would only use up its budget


class Solver:
    """`model` holds the fixed values, and `extents` the lowest and highest value of each varied parameter.

    `zeros` names the varied parameters that can be exactly 0, and `samples` is the size of the whole job.
    With `details`, every equilibrium's columns are kept, not just the reference's. With `roots_only` as well, no
    stability is computed, so that a root without a Jacobian fails no sample. Labels that are `stored` already
    take the place of the plan's own.

    A sample's route depends on the sample and the sweep, never on the block, so chunking changes no result.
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
        stored: StoredLabels | None = None,
    ) -> None:
        task = self._task = Task(model, extents, zeros, samples, details, roots_only)
        self.model, self.details, self.columns = model, details, task.columns
        algebra = self._algebra()
        self.method = algebra if algebra and not self._outdoes(algebra) else self._structure
        kept = stored and task.n <= MAX_BITS and Labels.continuing(list(model.states), stored)
        self.labels = task.labels = kept or (algebra or self.method).labels()
        self.proven_complete = task.proven_complete = self.method.proven_complete
        self.method.prepare()
        self.seconds_per_sample = self.method.seconds_per_sample

    def solve(self, values: Floats, status: Statuses | None = None) -> Solution:
        """`values` has a row per varied parameter. Samples whose `status` is not OK are passed over."""
        values = np.ascontiguousarray(values, np.float64)
        solution = self.method.solve(values, status)
        if (
            isinstance(self.method, ByStructure)
            and self._is_algebraic
            and len(rows := unresolved_rows(solution, status))
        ):
            retry(self._exact.exactly, values, rows, solution)
        return solution

    def _algebra(self) -> ByAlgebra | None:
        """A larger model goes to algebra only for a proof that its structure does not give."""
        small = self._task.n <= _SMALL
        if (small and not self._task.discrete) or (not self._structure.proven_complete and self._is_algebraic):
            with suppress(Unplanned):
                algebra = ByAlgebra(self._task, self._by_structure)
                algebra.plan()
                if algebra.proven_complete or small:
                    return algebra
        return None

    def _outdoes(self, algebra: ByAlgebra) -> bool:
        """Whether structure has the proof that algebra lacks, or in a large job a much quicker search."""
        large = self._task.samples > _WORTH_SURVEYING
        if algebra.proven_complete:
            return large and algebra.follows_many_paths
        return (large and algebra.seconds_per_sample > _SLOW) or self._structure.proven_complete

    @cached_property
    def _structure(self) -> ByStructure:
        return ByStructure(self._task)

    @cached_property
    def _exact(self) -> ByAlgebra:
        return ByAlgebra(self._task, self._by_structure)

    @cached_property
    def _is_algebraic(self) -> bool:
        few = self._task.n <= _ALGEBRAIC_STATES and len(self._structure.plan.faces) <= _ALGEBRAIC_FACES
        return few and self._structure.is_rational

    def _by_structure(self, values: Floats) -> Solution:
        """For samples on which algebra breaks down."""
        with SYMBOLIC_LOCK:
            self._structure.prepare()
        return self._structure.solve(values)
