"""How the equilibria of a model change along one parameter or two."""

from collections.abc import Mapping
from os import PathLike

import numpy as np
import pandas as pd

from sweep.analyses.bifurcations.continuation import check_movable
from sweep.analyses.bifurcations.diagram import Diagram
from sweep.analyses.equilibria.labels import NO_REFERENCE, UNKNOWN_REGIME
from sweep.analyses.equilibria.resting import Resting
from sweep.errors import SweepError, located, suggest
from sweep.model.definition import Model, keeping, with_values
from sweep.model.elements import canonical
from sweep.model.evaluate import is_valid, require_valid
from sweep.model.kinds import kind_of
from sweep.status import EXPLANATIONS, Status
from sweep.waiting import waiting

Ranges = Mapping[str, tuple[float, float]]
_ROWS = ("points", "branches", "cycles", "orbits")


def bifurcation(
    model: Model | str | PathLike[str],
    vary: Ranges,
    *,
    set: Mapping[str, float] | None = None,
    rows: str = "points",
    grid: int = 200,
) -> pd.DataFrame:
    """Find where a model's equilibria appear, vanish or change stability as one parameter moves, or two.

    Along one parameter every non-negative branch of equilibria is followed, stable or not, by predictor-corrector
    continuation. For two, the equilibria are found afresh at each point of a grid.

    Parameters
    ----------
    model : Model, str or path
        A model, a model file, or the name of a shipped model.
    vary : mapping of str to (float, float)
        One parameter or two, each with its range, as in `{"a1": (0.4, 0.6)}`.
    set : mapping of str to float, optional
        Values that replace the model's own for other parameters.
    rows : {"points", "branches", "cycles", "orbits"}
        What the table lists, along one parameter.
    grid : int
        The number of cells along each side of the map, for two parameters.

    Returns
    -------
    pandas.DataFrame
        For "points", the special points: `kind`, the parameter, the states, and for a Hopf point its angular
        `frequency` and its `criticality`. A map's flip and Neimark-Sacker points have these too, and its table adds
        the points of its stable cycles, with their `period`.
        For "branches", points along each `branch`, with `stable` and `max_real`.
        For "cycles", the stable cycles: `cycle_period`, each state's trough and peak, and each output's mean.
        For "orbits", of a map only, the points that it visits in the long run: its orbit diagram.
        For two parameters, the `regime`, `n_stable` and the reference equilibrium at the centre of each cell.
        `attrs["notes"]` holds any caveats.

    Examples
    --------
    A logistic stock collapses once the effort passes r / q, here 71.

    >>> points = sweep.bifurcation("schaefer", {"E": (0, 100)})
    >>> points[["kind", "E", "x"]].round(3)
                kind     E    x
    0  transcritical  71.0  0.0
    """
    return explore(model, vary, set, rows, grid)[0]


def explore(
    model: Model | str | PathLike[str], vary: Ranges, fixed: Mapping[str, float] | None, rows: str, grid: int
) -> tuple[pd.DataFrame, Diagram | None]:
    """The table of `bifurcation` and, for one parameter, all that a figure needs."""
    vary = {canonical(name): ends for name, ends in vary.items()} if isinstance(vary, Mapping) else vary
    model = keeping(with_values(Model.load(model), fixed), vary)
    with located("vary"):
        ranges = _checked(model, vary, fixed or {})
    require_valid(model, {name: value for name, value in model.values.items() if name not in ranges})
    if rows not in _ROWS:
        raise SweepError(f"rows: {rows!r} is not known. {suggest(rows, _ROWS)}")
    if rows == "orbits" and not kind_of(model).discrete:
        raise SweepError(f"rows: {model.name} is not a map, so it has no orbit diagram. Ask for its cycles.")
    if len(ranges) == 2:
        if rows != "points":
            raise SweepError(f"rows: {rows} are followed along one parameter. Vary only one.")
        if not 2 <= grid <= 3000:
            raise SweepError(f"grid: {grid} cells a side cannot be mapped. Choose from 2 to 3000.")
        with waiting("Mapping the regimes"):
            return _regime_map(model, ranges, grid), None
    ((name, (low, high)),) = ranges.items()
    with waiting("Following the branches"):
        diagram = Diagram(model, name, low, high)
        table = getattr(diagram, rows)
    table.attrs["notes"] = list(diagram.notes)
    return table, diagram


def _checked(model: Model, vary: Ranges, fixed: Mapping[str, float]) -> dict[str, tuple[float, float]]:
    if not isinstance(vary, Mapping) or len(vary) not in (1, 2):
        raise SweepError("takes one parameter or two, each with its range. Sweep a pipeline for more.")
    ranges = {}
    for name, given in vary.items():
        try:
            low, high = map(float, given)
        except (TypeError, ValueError):
            raise SweepError(f"{name}: {given!r} is not a range. Give two numbers, the lower first.") from None
        check_movable(model, name, low, high)
        if name in fixed:
            raise SweepError(f"{name!r} is also set. Vary it or set it.")
        ranges[name] = low, high
    return ranges


def _regime_map(model: Model, ranges: Ranges, side: int) -> pd.DataFrame:
    """A row for the centre of each of `side` by `side` cells, with the first parameter changing slowest."""
    axes = [low + (high - low) * (np.arange(side) + 0.5) / side for low, high in ranges.values()]
    values = dict(zip(ranges, (grid.ravel() for grid in np.meshgrid(*axes, indexing="ij")), strict=True))
    valid = np.broadcast_to(is_valid(model, model.values | values), side * side)
    if not valid.any():
        raise SweepError(f"{model.name} requires {' and '.join(model.requires)}, which no point meets. Choose others.")
    resting = Resting(model, ranges, samples=side * side)
    solver = resting.solver
    solution = resting.solve(np.array([*values.values()]), np.where(valid, Status.OK, Status.INVALID).astype(np.int8))
    names = {UNKNOWN_REGIME: "not_computed", NO_REFERENCE: "no_reference"}
    names |= {code: solver.labels.name(code) for code in set(solution.regime.tolist()) - set(names)}
    table = pd.DataFrame(values).assign(regime=pd.Series(solution.regime).map(names), n_stable=solution.n_stable)
    table[solver.columns] = solution.reference.T
    codes, counts = np.unique(solution.status[solution.status != Status.OK], return_counts=True)
    table.attrs["notes"] = [
        *(f"At {count:,} points {EXPLANATIONS[Status(code)]}." for code, count in zip(codes, counts, strict=True)),
        *resting.notes,
    ]
    return table
