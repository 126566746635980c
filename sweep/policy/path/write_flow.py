"""Source for integrating a path apart from the optimiser: nothing here passes through CasADi."""

import sympy as sp

from sweep.kernels.source import HEADER, Magnitude, Source
from sweep.model.symbolic import TIME
from sweep.policy.economy import Economy
from sweep.policy.problem import Problem


def write(problem: Problem) -> str:
    """`forward` carries the present value and its gross size after the states. `adjoint` is in current values."""
    economy, source = Economy(problem), Source()
    source.line(HEADER, "from sweep.kernels.jit import allocating")
    worth, h = sp.exp(-economy.discount * TIME) * economy.payoff(at_equilibrium=False), economy.hamiltonian
    adjoint = [economy.discount * price - h.diff(x) for x, price in zip(economy.states, economy.costates, strict=True)]
    for name, arguments, cells in (
        ("forward", "t, x, p", [*economy.rates, worth, Magnitude(worth)]),
        ("adjoint", "t, prices, x, p", adjoint),
    ):
        with source.function(name, arguments, "allocating"):
            source.line(f"out = np.empty({len(cells)})")
            for array, symbols in (("x", economy.states), ("prices", economy.costates), ("p", economy.parameters)):
                source.unpack(array, symbols, cells)
            source.assign({f"out[{index}]": cell for index, cell in enumerate(cells)})
            source.line("return out")
    return str(source)
