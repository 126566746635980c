"""Source for a model's rates, their gradients, and its outputs at an equilibrium."""

from collections.abc import Sequence

import sympy as sp

from sweep.model.definition import Model
from sweep.model.symbolic import Agreed, Equations, Select
from sweep.numerics.source import HEADER, Source, error_scale, without_noise


def write(model: Model) -> str:
    equations = Equations(model)
    states, n = equations.states, len(equations.states)
    signs = dict.fromkeys(states, 1)
    source = Source()
    source.line(HEADER, f"PER_CAPITA = {per_capita_bits(equations)}")

    cells: dict[int, sp.Expr] = {}
    for i, (whole, per_capita) in enumerate(zip(equations.rates, equations.per_capita, strict=True)):
        rate = whole if per_capita is None else per_capita
        slopes = [without_noise(slope, signs) for slope in gradient(rate, states)]
        cells |= {i * (n + 2) + j: cell for j, cell in enumerate([*slopes, rate, error_scale(rate, signs)])}
    _write_function(source, "system", equations, cells)

    outputs = [without_noise(output, signs) for output in equations.outputs(at_equilibrium=True).values()]
    _write_function(source, "outputs", equations, dict(enumerate(states)) | dict(enumerate(outputs, n + 1)))
    return str(source)


def per_capita_bits(equations: Equations) -> int:
    return sum(1 << i for i, rate in enumerate(equations.per_capita) if rate is not None)


class _RealPower(sp.Function):
    """sympy differentiates x^a to a x^a / x, which is 0/0 where x is absent."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        base, exponent = self.args
        return exponent * base ** (exponent - 1) if argindex == 1 else sp.log(base) * base**exponent


def gradient(rate: sp.Expr, states: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """NaN at a corner of min, max or abs."""
    rate = rate.replace(lambda part: part.is_Pow and not part.exp.is_Integer, lambda part: _RealPower(*part.args))
    rate = rate.replace(Select, Agreed)
    return [rate.diff(state).replace(_RealPower, sp.Pow) for state in states]


def _write_function(source: Source, name: str, equations: Equations, cells: dict[int, sp.Expr]) -> None:
    with source.function(name, "x, p, out"):
        source.unpack("x", equations.states, cells.values())
        source.unpack("p", equations.parameters, cells.values())
        source.assign({f"out[{index}]": cell for index, cell in cells.items()})
        source.line("return 0")
