"""The symbolic side of a problem, and the source that is generated from it.

The Hamiltonian, rents and steady-state conditions are those of Clark, Mathematical Bioeconomics (1990). A function for
a steady policy takes the states, then the controls, then any costates, in one array.
"""

from collections.abc import Iterable, Sequence

import sympy as sp

from sweep.analyses.harvest.kernels.records import ROW
from sweep.analyses.harvest.problem import Problem
from sweep.errors import SweepError
from sweep.model.symbolic import TIME, Equations, Select, corner_tests, divided, rational
from sweep.numerics.source import HEADER, Magnitude, Source, error_scale, without_noise

Cells = dict[str, sp.Expr]
_LINEARISED = "jacobian, value, error_scale"


class ControlEquations(Equations):
    """A model's equations, with the controls, costates and discount rate of a problem."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.model)
        self.problem = problem
        self.controls = [self.symbols[name] for name in problem.controls]
        self.costates = [sp.Symbol(f"costate{k}", real=True) for k in range(len(self.states))]
        discount = problem.discount
        self.discount = self.symbols[discount] if isinstance(discount, str) else rational(discount)

    def expression(self, text: str, *, at_equilibrium: bool = False) -> sp.Expr:
        """A rate keeps its state as a factor in front, so that `rate(x)/x` has a value where x is absent."""
        built = super().expression(text, at_equilibrium=at_equilibrium)
        for state, declared in zip(self.states, self.model.states.values(), strict=True):
            if text == declared.rate and (per_capita := divided(built, state)) is not None:
                return state * per_capita
        return built

    @property
    def growth(self) -> list[sp.Expr]:
        """The per-capita rate of each state that has one, and else its rate."""
        return [whole if each is None else each for whole, each in zip(self.rates, self.per_capita, strict=True)]

    def payoff(self, *, at_equilibrium: bool) -> sp.Expr:
        return self.outputs(at_equilibrium=at_equilibrium)[self.problem.objective]

    @property
    def hamiltonian(self) -> sp.Expr:
        """In current values. The payoff keeps its `rate()` terms, whose slopes are not 0 at a steady state."""
        flows = (costate * rate for costate, rate in zip(self.costates, self.rates, strict=True))
        return self.payoff(at_equilibrium=False) + sp.Add(*flows)

    @property
    def costate_rates(self) -> list[sp.Expr]:
        """The adjoint equations."""
        h = self.hamiltonian
        return [self.discount * price - h.diff(x) for x, price in zip(self.states, self.costates, strict=True)]

    def rent(self, control: sp.Symbol) -> sp.Expr:
        """What a unit of the control earns on average. Open access wipes out this, not the marginal rent."""
        payoff = self.payoff(at_equilibrium=True)
        if not payoff.has(control):
            name = list(self.problem.controls)[self.controls.index(control)]
            raise SweepError(
                f"{self.problem.objective} does not depend on {name!r}, so open access does not settle it. "
                "Set it to a value, or remove it from the controls."
            )
        earned = sp.expand_mul(payoff - payoff.subs(control, 0))
        each = divided(earned, control)
        if each is None:  # its limit stands in where the quotient would be all rounding
            low, high = list(self.problem.controls.values())[self.controls.index(control)]
            # At 1e-9 of the range the quotient still has seven digits.
            return Select(control**2 - rational(1e-9 * (high - low)) ** 2, earned / control, payoff.diff(control))
        return each


def surface(problem: Problem) -> str:
    """The equilibrium conditions and the objective, and the outputs."""
    equations, source = ControlEquations(problem), Source()
    bits = sum(1 << i for i, rate in enumerate(equations.per_capita) if rate is not None)
    source.line(HEADER, f"PER_CAPITA = {bits}")
    unknowns, signs = [*equations.states, *equations.controls], dict.fromkeys(equations.states, 1)
    rows = [*equations.growth, equations.payoff(at_equilibrium=True)]
    _write(source, "surface", equations, _linearised(rows, unknowns, equations))
    outputs = equations.outputs(at_equilibrium=True).values()
    _write(source, "outputs", equations, _out(without_noise(output, signs) for output in outputs), "out")
    return str(source)


def open_access(problem: Problem) -> str:
    equations, source = ControlEquations(problem), Source()
    source.line(HEADER)
    rows = [*equations.growth, *map(equations.rent, equations.controls)]
    _write(source, "conditions", equations, _linearised(rows, [*equations.states, *equations.controls], equations))
    return str(source)


def discounted(problem: Problem) -> str:
    """Pontryagin's conditions for a steady state. The costates follow the controls."""
    equations, source = ControlEquations(problem), Source()
    source.line(HEADER)
    h, states, costates = equations.hamiltonian, equations.states, equations.costates
    incentives = [h.diff(control) for control in equations.controls]
    rows = [*equations.growth, *incentives, *(-rate for rate in equations.costate_rates)]
    _write(source, "conditions", equations, _linearised(rows, [*states, *equations.controls, *costates], equations))
    cells = _out([h, error_scale(h, dict.fromkeys(states, 1)), equations.discount])
    _write(source, "hamiltonian", equations, cells, "out")
    return str(source)


def _linearised(rows: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], equations: ControlEquations) -> Cells:
    """For each row its gradient, its value and its error scale (see `numerics.rounding`). Zeros are never written."""
    signs, cells = dict.fromkeys(equations.states, 1), Cells()
    for i, row in enumerate(rows):
        cells |= {f"jacobian[{i * ROW + j}]": row.diff(unknown) for j, unknown in enumerate(unknowns)}
        cells |= {f"value[{i}]": row, f"error_scale[{i}]": error_scale(row, signs)}
    return {target: cell for target, cell in cells.items() if cell != 0}


def _write(source: Source, name: str, equations: ControlEquations, cells: Cells, into: str = _LINEARISED) -> None:
    fixed = [sp.Dummy() if symbol in equations.controls else symbol for symbol in equations.parameters]
    with source.function(name, f"v, p, {into}"):
        source.unpack("v", [*equations.states, *equations.controls, *equations.costates], cells.values())
        source.unpack("p", fixed, cells.values())
        source.assign(cells)
        source.line("return 0")


def _out(values: Iterable[sp.Expr]) -> Cells:
    return {f"out[{k}]": value for k, value in enumerate(values)}


def path(problem: Problem) -> str:
    """For integrating a path apart from the optimiser: nothing here passes through CasADi.

    `forward` carries the present value and its gross size after the states. `adjoint` is in current values. Each of the
    `seasons` changes sign at a corner whose time depends on no state or control.
    """
    equations, source = ControlEquations(problem), Source()
    source.line(HEADER)
    payoff = equations.payoff(at_equilibrium=False)
    discounted_payoff = sp.exp(-equations.discount * TIME) * payoff
    timed = [part for part in (*equations.rates, payoff) if part.has(TIME)]
    tests = corner_tests(timed)
    seasons = [test for test in tests if test.has(TIME) and not test.has(*equations.states, *equations.controls)]
    source.line(f"TIMED = {bool(timed)}", f"SEASONS = {len(seasons)}")
    arrays = {"x": equations.states, "prices": equations.costates, "p": equations.parameters}
    for name, arguments, cells in (
        ("seasons", "t, p", seasons),
        ("forward", "t, x, p", [*equations.rates, discounted_payoff, Magnitude(discounted_payoff)]),
        ("adjoint", "t, prices, x, p", equations.costate_rates),
    ):
        with source.function(name, f"{arguments}, out", "kernel"):
            for array, symbols in arrays.items():
                source.unpack(array, symbols, cells)
            source.assign(_out(cells))
            source.line("return 0")
    return str(source)
