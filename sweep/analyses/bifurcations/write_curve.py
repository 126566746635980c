"""Source for the function of a `Curve`."""

import sympy as sp

from sweep.errors import SweepError
from sweep.model.definition import Model
from sweep.model.symbolic import Equations
from sweep.numerics.source import HEADER, Source, error_scale, without_noise

_MAX_STATES = 63  # PER_CAPITA has a bit for each


def write(model: Model, name: str) -> str:
    equations, source = Equations(model), Source()
    unknowns, signs = [*equations.states, equations.symbols[name]], dict.fromkeys(equations.states, 1)
    if len(model.states) > _MAX_STATES:
        raise SweepError(
            f"{model.name} has {len(model.states)} states, and branches are followed for up to {_MAX_STATES}. "
            "Map its regimes along two parameters, or sweep it with `sweep run`."
        )
    source.line(HEADER, f"PER_CAPITA = {sum((g is not None) << i for i, g in enumerate(equations.per_capita))}")
    cells = []
    for whole, per_capita in zip(equations.rates, equations.per_capita, strict=True):
        rate = whole if per_capita is None else per_capita
        *gradient, d_parameter = (_derivative(rate, unknown) for unknown in unknowns)
        cells += [*(without_noise(slope, signs) for slope in gradient), rate, error_scale(rate, signs), d_parameter]
    with source.function("system", "u, p, out"):
        source.unpack("p", equations.parameters, cells)
        source.unpack("u", unknowns, cells)
        source.assign({f"out[{index}]": cell for index, cell in enumerate(cells)})
        source.line("return 0")
    return str(source)


def _derivative(rate: sp.Expr, unknown: sp.Symbol) -> sp.Expr:
    """With x^a/x as x^(a - 1), and x^a log(x) as 0 where x is absent."""
    derivative = rate.diff(unknown)
    if all(power.exp.is_number for power in derivative.atoms(sp.Pow)):
        return derivative
    bases = [power.base for power in rate.atoms(sp.Pow) if power.exp.has(unknown)]
    derivative = derivative.xreplace({sp.log(base): sp.log(base + sp.Float(1e-300)) for base in bases})
    return sp.powsimp(derivative, combine="exp", deep=True)
