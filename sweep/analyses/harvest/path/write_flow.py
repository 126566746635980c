"""Source for integrating a path apart from the optimiser: nothing here passes through CasADi."""

import sympy as sp

from sweep.analyses.harvest.economy import Economy
from sweep.analyses.harvest.problem import Problem
from sweep.model.symbolic import TIME, corner_tests
from sweep.numerics.source import HEADER, Magnitude, Source


def write(problem: Problem) -> str:
    """`forward` carries the present value and its gross size after the states. `adjoint` is in current values.

    Each of the `seasons` changes sign at a corner whose time depends on no state or control.
    """
    economy, source = Economy(problem), Source()
    source.line(HEADER, "from sweep.numerics.jit import allocating")
    payoff = economy.payoff(at_equilibrium=False)
    worth, h = sp.exp(-economy.discount * TIME) * payoff, economy.hamiltonian
    adjoint = [economy.discount * price - h.diff(x) for x, price in zip(economy.states, economy.costates, strict=True)]
    timed = [part for part in (*economy.rates, payoff) if part.has(TIME)]
    tests = corner_tests(timed)
    seasons = [test for test in tests if test.has(TIME) and not test.has(*economy.states, *economy.controls)]
    source.line(f"TIMED = {bool(timed)}")
    for name, arguments, cells in (
        ("seasons", "t, p", seasons),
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
