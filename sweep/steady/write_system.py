"""Source for a model's rates, their gradients, and its outputs at an equilibrium."""

from collections.abc import Sequence

import sympy as sp

from sweep.kernels.source import HEADER, Source, size_of, without_noise
from sweep.model.definition import Model
from sweep.model.symbolic import Equations


def write(model: Model) -> str:
    equations = Equations(model)
    states, n = equations.states, len(equations.states)
    signs = dict.fromkeys(states, 1)
    source = Source()
    bits = sum(1 << i for i, rate in enumerate(equations.per_capita) if rate is not None)
    source.line(HEADER, f"PER_CAPITA = {bits}")

    cells: dict[int, sp.Expr] = {}
    for i, (whole, per_capita) in enumerate(zip(equations.rates, equations.per_capita, strict=True)):
        rate = whole if per_capita is None else per_capita
        slopes = [without_noise(slope, signs) for slope in gradient(rate, states)]
        cells |= {i * (n + 2) + j: cell for j, cell in enumerate([*slopes, rate, size_of(rate, signs)])}
    _write_function(source, "system", equations, cells)

    outputs = [without_noise(output, signs) for output in equations.outputs(at_equilibrium=True).values()]
    _write_function(source, "outputs", equations, dict(enumerate(states)) | dict(enumerate(outputs, n + 1)))
    return str(source)


def gradient(rate: sp.Expr, states: Sequence[sp.Symbol]) -> list[sp.Expr]:
    # sympy differentiates x^a to a x^a / x, which is 0/0 where x is absent.
    real_powers = any(not power.exp.is_number for power in rate.atoms(sp.Pow))
    slopes = [rate.diff(state) for state in states]
    return [sp.powsimp(slope, combine="exp", deep=True) for slope in slopes] if real_powers else slopes


def _write_function(source: Source, name: str, equations: Equations, cells: dict[int, sp.Expr]) -> None:
    with source.function(name, "x, p, out"):
        source.unpack("x", equations.states, cells.values())
        source.unpack("p", equations.parameters, cells.values())
        source.assign({f"out[{index}]": cell for index, cell in cells.items()})
        source.line("return 0")
