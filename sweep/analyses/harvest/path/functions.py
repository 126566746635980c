"""A problem's equations as CasADi functions of (time, states, controls, parameters)."""

import operator
from functools import reduce
from typing import Any

import casadi as ca
import sympy as sp

from sweep.analyses.harvest.economy import Economy
from sweep.analyses.harvest.problem import Problem
from sweep.model.symbolic import TIME, Select

_OPERATIONS: dict[Any, Any] = {
    sp.Add: lambda *terms: reduce(operator.add, terms),
    sp.Mul: lambda *factors: reduce(operator.mul, factors),
    sp.Pow: operator.pow,
    sp.Abs: ca.fabs,
    Select: lambda test, a, b: ca.if_else(test >= 0, a, b),
    **{getattr(sp, name): getattr(ca, name) for name in ("exp", "log", "sin", "cos", "tanh")},
}


class Functions:
    def __init__(self, problem: Problem) -> None:
        economy = Economy(problem)
        groups = [[TIME], economy.states, economy.controls, economy.parameters]
        self._arguments = [ca.SX.sym(name, len(group)) for name, group in zip("txup", groups, strict=True)]
        # A control is also a parameter; taken in this order, the control wins.
        pairs = list(zip(groups, self._arguments, strict=True))[::-1]
        self._known = {symbol: vector[k] for group, vector in pairs for k, symbol in enumerate(group)}
        self.per_capita = [rate is not None for rate in economy.per_capita]
        self.rates = self._function("rates", economy.rates)
        self.growth = self._function("growth", economy.growth)
        self.payoff = self._function("payoff", [economy.payoff(at_equilibrium=False)])
        self.outputs = self._function("outputs", list(economy.outputs(at_equilibrium=False).values()))

    def _function(self, name: str, expressions: list[sp.Expr]) -> ca.Function:
        return ca.Function(name, self._arguments, [ca.vertcat(*map(self._converted, expressions))])

    def _converted(self, expression: sp.Expr) -> ca.SX:
        if expression not in self._known:
            self._known[expression] = (
                ca.SX(float(expression) if expression.is_extended_real else float("nan"))
                if expression.is_number
                else _OPERATIONS[expression.func](*map(self._converted, expression.args))
            )
        return self._known[expression]
