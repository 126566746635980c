"""Source for a model's rates, their gradients, and its outputs at an equilibrium."""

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
        gradient = [without_noise(_derivative(rate, state), signs) for state in states]
        cells |= {i * (n + 2) + j: cell for j, cell in enumerate([*gradient, rate, size_of(rate, signs)])}
    _write_function(source, "system", equations, cells)

    outputs = [without_noise(output, signs) for output in equations.outputs(at_equilibrium=True).values()]
    _write_function(source, "outputs", equations, dict(enumerate(states)) | dict(enumerate(outputs, n + 1)))
    return str(source)


def _derivative(rate: sp.Expr, state: sp.Symbol) -> sp.Expr:
    # sympy differentiates x^a to a x^a / x, which is 0/0 where x is absent.
    derivative = rate.diff(state)
    real_powers = any(not power.exp.is_number for power in derivative.atoms(sp.Pow))
    return sp.powsimp(derivative, combine="exp", deep=True) if real_powers else derivative


def _write_function(source: Source, name: str, equations: Equations, cells: dict[int, sp.Expr]) -> None:
    with source.function(name, "x, p, out"):
        source.unpack("x", equations.states, cells.values())
        source.unpack("p", equations.parameters, cells.values())
        source.assign({f"out[{index}]": cell for index, cell in cells.items()})
        source.line("return 0")
