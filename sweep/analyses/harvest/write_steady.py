"""Source for the functions that the steady policies need. Each takes the states, then the controls, in one array."""

from collections.abc import Sequence

import sympy as sp

from sweep.analyses.harvest.economy import Economy
from sweep.analyses.harvest.kernels.records import ROW
from sweep.analyses.harvest.problem import Problem
from sweep.numerics.source import HEADER, Source, error_scale, without_noise

Cells = dict[int, sp.Expr]


def surface(problem: Problem) -> str:
    """The equilibrium conditions and the objective, and the outputs."""
    economy, source = Economy(problem), Source()
    bits = sum(1 << i for i, rate in enumerate(economy.per_capita) if rate is not None)
    source.line(HEADER, f"PER_CAPITA = {bits}")
    unknowns, signs = [*economy.states, *economy.controls], dict.fromkeys(economy.states, 1)
    rows = [*economy.growth, economy.payoff(at_equilibrium=True)]
    _write(source, "surface", economy, _linearised(rows, unknowns, economy))
    outputs = economy.outputs(at_equilibrium=True).values()
    _write(source, "outputs", economy, {k: without_noise(output, signs) for k, output in enumerate(outputs)})
    return str(source)


def open_access(problem: Problem) -> str:
    economy, source = Economy(problem), Source()
    source.line(HEADER)
    rows = [*economy.growth, *map(economy.rent, economy.controls)]
    _write(source, "conditions", economy, _linearised(rows, [*economy.states, *economy.controls], economy))
    return str(source)


def discounted(problem: Problem) -> str:
    """Pontryagin's conditions for a steady state. The costates follow the controls."""
    economy, source = Economy(problem), Source()
    source.line(HEADER)
    h, states, costates = economy.hamiltonian, economy.states, economy.costates
    rows = [
        *economy.growth,
        *(h.diff(control) for control in economy.controls),
        *(h.diff(state) - economy.discount * costate for state, costate in zip(states, costates, strict=True)),
    ]
    _write(source, "conditions", economy, _linearised(rows, [*states, *economy.controls, *costates], economy))
    _write(source, "hamiltonian", economy, {0: h, 1: error_scale(h, dict.fromkeys(states, 1)), 2: economy.discount})
    return str(source)


def _linearised(rows: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], economy: Economy) -> Cells:
    """For each row its gradient, its value and its size (see `kernels.rounding`). Zeros are never written."""
    signs = dict.fromkeys(economy.states, 1)
    table = [[*(row.diff(unknown) for unknown in unknowns), row, error_scale(row, signs)] for row in rows]
    return {i * ROW + j: cell for i, cells in enumerate(table) for j, cell in enumerate(cells) if cell != 0}


def _write(source: Source, name: str, economy: Economy, cells: Cells) -> None:
    fixed = [sp.Dummy() if symbol in economy.controls else symbol for symbol in economy.parameters]
    with source.function(name, "v, p, out"):
        source.unpack("v", [*economy.states, *economy.controls, *economy.costates], cells.values())
        source.unpack("p", fixed, cells.values())
        source.assign({f"out[{index}]": cell for index, cell in cells.items()})
        source.line("return 0")
