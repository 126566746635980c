"""The symbolic side of a problem: its Hamiltonian, and what each effort earns."""

import sympy as sp

from sweep.analyses.harvest.problem import Problem
from sweep.errors import SweepError
from sweep.model.symbolic import Equations, Select, divided, rational


class Economy(Equations):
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
            return Select(control**2 - rational(1e-9 * (high - low)) ** 2, earned / control, payoff.diff(control))
        return each
