"""How the equilibria of a model change along one parameter or two."""

from collections.abc import Mapping
from os import PathLike

import pandas as pd

from sweep.analyses.bifurcations.continuation import check_movable
from sweep.analyses.bifurcations.diagram import Diagram
from sweep.analyses.bifurcations.regime_map import regime_map
from sweep.errors import SweepError, located, suggest
from sweep.model.definition import Model, with_values
from sweep.model.evaluate import require_valid

Ranges = Mapping[str, tuple[float, float]]
_ROWS = ("points", "branches", "cycles")


def bifurcation(
    model: Model | str | PathLike[str],
    vary: Ranges,
    *,
    set: Mapping[str, float] | None = None,
    rows: str = "points",
    grid: int = 200,
) -> pd.DataFrame:
    """Along one parameter, the special points: `kind`, the parameter, the states, `frequency` and `criticality`.

    `vary` maps a parameter to its range, as in `{"a1": (0.4, 0.6)}`. With `rows="branches"` the table holds the
    branches of equilibria instead, and with `rows="cycles"` the stable cycles. With two parameters it holds the
    regime and the reference equilibrium on a `grid` by `grid` map. `attrs["notes"]` holds any caveats.
    """
    return explore(model, vary, set, rows, grid)[0]


def explore(
    model: Model | str | PathLike[str], vary: Ranges, fixed: Mapping[str, float] | None, rows: str, grid: int
) -> tuple[pd.DataFrame, Diagram | None]:
    """The table of `bifurcation` and, for one parameter, all that a figure needs."""
    model = with_values(Model.load(model), fixed)
    with located("vary"):
        ranges = _checked(model, vary, fixed or {})
    require_valid(model, {name: value for name, value in model.values.items() if name not in ranges})
    if rows not in _ROWS:
        raise SweepError(f"rows: {rows!r} is not known. {suggest(rows, _ROWS)}")
    if len(ranges) == 2:
        if rows != "points":
            raise SweepError(f"rows: {rows} are followed along one parameter. Vary only one.")
        if not 2 <= grid <= 3000:
            raise SweepError(f"grid: {grid} cells a side cannot be mapped. Choose from 2 to 3000.")
        return regime_map(model, ranges, grid), None
    ((name, (low, high)),) = ranges.items()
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
