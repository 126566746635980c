"""The source of a `Stepping`: a map without its noise."""

from collections.abc import Sequence

import sympy as sp

from sweep.analyses.dynamics.projection.removals import MapEquations
from sweep.analyses.dynamics.seasons import season_of
from sweep.model.definition import Model
from sweep.model.symbolic import TIME
from sweep.numerics.source import HEADER, Source
from sweep.numerics.tangents import differentials


def write(model: Model) -> str:
    stepped, source = MapEquations(model), Source()
    equations, everything = stepped.equations, [*stepped.nexts, *stepped.outputs.values()]
    driven = any(expression.has(*equations.series.values()) for expression in everything)
    season = None if driven else season_of(everything, equations.states)
    changes = {state: sp.Symbol(f"change{i}", real=True) for i, state in enumerate(equations.states)}

    def function(name: str, cells: Sequence[sp.Expr]) -> None:
        with source.function(name, "x, p, out"):
            source.unpack("p", [TIME, *equations.parameters], cells)
            source.unpack("x", [*changes, *changes.values()], cells)
            source.assign({f"out[{index}]": cell for index, cell in enumerate(cells)})
            source.line("return 0")

    source.line(HEADER, f"REPEATS = {season is not None}")
    if season is not None:
        function("step", stepped.nexts)
        function("tangent", differentials(stepped.nexts, changes))
        function("outputs", list(stepped.outputs.values()))
        function("season", [season])
    return str(source)
