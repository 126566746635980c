"""What the two ways of finding equilibria share: the model, what varies, and the form of the answer."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.equilibria.assumptions import Extents
from sweep.analyses.equilibria.kernels.driver import Kernels, Solution
from sweep.analyses.equilibria.labels import Labels
from sweep.arrays import Floats
from sweep.model.definition import Model
from sweep.model.kinds import kind_of
from sweep.status import Status

Statuses = NDArray[np.int8]


@dataclass
class Task:
    """The arguments of `Solver`. The method that it chooses sets the `labels`, and promises a proof or does not."""

    model: Model
    extents: Extents
    zeros: Collection[str]
    samples: int
    details: bool
    roots_only: bool
    labels: Labels = field(init=False)
    proven_complete: bool = field(init=False)

    def __post_init__(self) -> None:
        self.n = len(self.model.states)
        self.columns = [*self.model.states, "max_real", *self.model.outputs]
        self.discrete = kind_of(self.model).discrete
        self.values = np.array(list(self.model.values.values()), np.float64)
        place = {name: k for k, name in enumerate(self.model.parameters)}
        self.positions = np.array([place[name] for name in self.extents], np.int64)

    def kernels(self, addresses: tuple[int, int, int, int], per_capita: int, faces: Sequence[int]) -> Kernels:
        naming = self.labels.table(faces), self.labels.interior, self.labels.first_spare
        return Kernels(*addresses, per_capita, self.discrete, self.roots_only, *naming, self.positions)

    def empty_solution(self, samples: int, status: Statuses | Status | None = None) -> Solution:
        labels, columns = len(self.labels.names), len(self.columns)
        return Solution(
            status=np.full(samples, Status.OK if status is None else status, np.int8),
            n_equilibria=np.empty(samples, np.int16),
            n_stable=np.empty(samples, np.int16),
            exists=np.empty(samples, np.bool_),
            stable=np.empty(samples, np.bool_),
            regime=np.empty(samples, np.int32),
            verdicts=np.zeros((samples, labels), np.int8),
            reference=np.empty((columns, samples)),
            details=np.full((columns if self.details else 0, samples, labels), np.nan),
        )


def unresolved_rows(solution: Solution, asked: Statuses | None) -> NDArray[np.intp]:
    unresolved = solution.status == Status.SOLVER_FAILED
    return np.flatnonzero(unresolved if asked is None else unresolved & (asked == Status.OK))


def retry(attempt: Callable[[Floats], Solution], values: Floats, rows: NDArray[np.intp], whole: Solution) -> None:
    """Solve some samples again, in place."""
    scatter(attempt(np.ascontiguousarray(values[:, rows])), rows, whole)


def scatter(part: Solution, rows: NDArray[np.intp], whole: Solution) -> None:
    for name in Solution._fields:
        getattr(whole, name)[(slice(None), rows) if name in ("reference", "details") else rows] = getattr(part, name)
