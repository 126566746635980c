"""The regime at each point of a grid of two parameters."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sweep.analyses.equilibria.labels import NO_REFERENCE, UNKNOWN_REGIME, regime_name
from sweep.analyses.equilibria.listing import NOT_PROVEN
from sweep.analyses.equilibria.solver import Solver
from sweep.errors import SweepError
from sweep.model.definition import Model
from sweep.model.evaluate import is_valid
from sweep.status import EXPLANATIONS, Status


def regime_map(model: Model, ranges: Mapping[str, tuple[float, float]], side: int) -> pd.DataFrame:
    """A row for the centre of each of `side` by `side` cells, with the first parameter changing slowest."""
    axes = [low + (high - low) * (np.arange(side) + 0.5) / side for low, high in ranges.values()]
    values = dict(zip(ranges, (grid.ravel() for grid in np.meshgrid(*axes, indexing="ij")), strict=True))
    valid = np.broadcast_to(is_valid(model, model.values | values), side * side)
    if not valid.any():
        raise SweepError(f"{model.name} requires {' and '.join(model.requires)}, which no point meets. Choose others.")
    solver = Solver(model, ranges, samples=side * side)
    solution = solver.solve(np.array([*values.values()]), np.where(valid, Status.OK, Status.INVALID).astype(np.int8))
    names = {UNKNOWN_REGIME: "not_computed", NO_REFERENCE: "no_reference"}
    names |= {bits: regime_name(list(model.states), bits) for bits in set(solution.regime.tolist()) - set(names)}
    table = pd.DataFrame(values).assign(regime=pd.Series(solution.regime).map(names), n_stable=solution.n_stable)
    table[solver.columns] = solution.reference.T
    codes, counts = np.unique(solution.status[solution.status != Status.OK], return_counts=True)
    table.attrs["notes"] = [
        *(f"At {count:,} points {EXPLANATIONS[Status(code)]}." for code, count in zip(codes, counts, strict=True)),
        *([] if solver.proven_complete else [NOT_PROVEN]),
    ]
    return table
