"""The rests of any model, by the solver that suits it."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.base import MIXED, StoredLabels
from sweep.analyses.equilibria.assumptions import Extents
from sweep.analyses.equilibria.kernels.driver import Solution
from sweep.analyses.equilibria.outcomes.piecewise import Kinds, PiecewiseSolver, lacking_starts, pieces_of
from sweep.analyses.equilibria.solver import Solver
from sweep.arrays import Floats
from sweep.model.definition import Model
from sweep.model.elements import abbreviated

NOT_PROVEN = "Some equilibria had to be found by a numerical search, so the list is not proven complete."
_STEPS = "A rest on a step of floor or mod is not looked for. Write the step with `if` to have it listed."
_CORRECTED = (
    f"{MIXED}, and could miss or misjudge this model's rests at singular points, on switches or with a conserved "
    "total. Only the samples computed since are corrected, so the two kinds may disagree: a collapse may have no "
    "reference in one and a yield of 0 in the other. A rest for which the store has no label is counted, but not "
    "listed along `equilibrium`. Run again with --overwrite to correct every sample."
)
_CONTINUUM = (
    f"{MIXED}, and it is finished in the same way: the equations conserve a total that nothing fixes, so the samples "
    "have the status not_isolated. Give the states `initial` values, and run again with --overwrite."
)


class Resting:
    """The arguments are those of `Solver`, but starting values may be among the extents.

    `totals` has the states in each conserved total. `has_kinds` says whether a rest can be singular or on a switch.
    Without `fix_totals`, a model that has any is solved as by version 0.1, which found a continuum.
    """

    def __init__(
        self,
        model: Model,
        extents: Extents,
        zeros: Collection[str] = (),
        samples: int = 1,
        *,
        details: bool = False,
        stored: StoredLabels | None = None,
        fix_totals: bool = True,
    ) -> None:
        self.solver: Solver | PiecewiseSolver
        self._rows: slice | list[int] = slice(None)  # a slice copies nothing
        pieces, resumed = pieces_of(model, extents), bool(stored and stored.regular_only)
        unfixed = pieces and pieces.TOTALS and (not fix_totals or (resumed and lacking_starts(model, pieces, extents)))
        if pieces := None if unfixed else pieces:
            self.solver = PiecewiseSolver(model, pieces, extents, zeros, samples, details, stored)
        else:
            parameters = {name: extent for name, extent in extents.items() if name in model.parameters}
            self.solver = Solver(model, parameters, zeros=zeros, samples=samples, details=details, stored=stored)
            if len(parameters) < len(extents):
                self._rows = [list(extents).index(name) for name in parameters]
        self.totals = [[list(model.states)[k] for k in total] for total in pieces.TOTALS] if pieces else []
        self.has_kinds = isinstance(self.solver, PiecewiseSolver) and self.solver.has_kinds
        self.notes = [NOT_PROVEN] * (not self.solver.proven_complete) + [_STEPS] * bool(pieces and pieces.STEPS)
        self.notes += [
            f"The equations conserve a total of {', '.join(states)}, which the initial values fix. "
            "Stability is among states with the same total."
            for states in self.totals
        ]
        self.notes += [_unlisted(model, *face) for face in _least(pieces.UNLISTED if pieces else [])]
        self.notes += [_CORRECTED] * bool(pieces and resumed) + [_CONTINUUM] * bool(unfixed)

    def solve(self, values: Floats, status: NDArray[np.int8] | None = None) -> Solution:
        return self.solver.solve(values[self._rows], status)

    def solve_with_kinds(self, values: Floats, status: NDArray[np.int8] | None = None) -> tuple[Solution, Kinds | None]:
        if isinstance(self.solver, PiecewiseSolver) and self.has_kinds:
            return self.solver.solve_with_kinds(values, status)
        return self.solve(values, status), None


def _least(faces: list[list[list[int]]]) -> list[list[list[int]]]:
    return [face for face in faces if not any(set(other[0]) < set(face[0]) for other in faces)]


def _unlisted(model: Model, absent: list[int], dependent: list[int]) -> str:
    names = list(model.states)
    gone, moved = (", ".join(abbreviated([names[k] for k in part], names)) for part in (absent, dependent))
    return (
        f"Where {gone} are all absent, the rate of {moved} depends on their ratios, so no rest is listed "
        "there. If they die out together, the reference is not where the system goes: simulate it to see."
    )
