"""The jumps in a model's equations, each replaced by a level that its user holds fixed for a while."""

from collections.abc import Collection
from typing import NamedTuple

import sympy as sp

from sweep.model.symbolic import TIME, Floor, Select, Switch

_MAX_LIFTED = 2  # jumps inside one test: each doubles the number of tests


class Jump(NamedTuple):
    level: sp.Symbol  # the sign of the test or, if `whole`, its whole part
    test: sp.Expr  # may hold the levels of earlier jumps
    whole: bool


class Jumps:
    """A jump counts if its test holds one of `states` or `others`; the rest cannot happen, and stay as they are."""

    def __init__(self, states: Collection[sp.Symbol], others: Collection[sp.Symbol]) -> None:
        self._states, self._moving = set(states), {*states, *others}
        self._found: dict[tuple[sp.Expr, bool], Jump] = {}
        self._frozen: dict[sp.Expr, sp.Expr] = {}

    @property
    def found(self) -> list[Jump]:
        """In all that has been frozen so far, inner ones first."""
        return list(self._found.values())

    def in_state(self, jump: Jump) -> bool:
        return not self._states.isdisjoint(jump.test.free_symbols)

    def frozen(self, expression: sp.Expr) -> sp.Expr:
        if not expression.args:
            return expression
        if expression not in self._frozen:
            parts = tuple(map(self.frozen, expression.args))
            dated = isinstance(expression, Select) and (parts[0] - TIME).is_number  # as where a series runs out
            if isinstance(expression, Switch) or dated:
                result = self._switch(*parts)
            elif isinstance(expression, Floor) and self._moves(parts[0]):
                result = self._level(parts[0], whole=True)
            else:
                result = expression if parts == expression.args else expression.func(*parts)
            self._frozen[expression] = result
        return self._frozen[expression]

    def _switch(self, test: sp.Expr, above: sp.Expr, below: sp.Expr) -> sp.Expr:
        """A test that itself jumps with the states has one value on each side, and a slide needs both."""
        inner = [j.level for j in self.found if j.level in test.free_symbols and not j.whole and self.in_state(j)]
        if 0 < len(inner) <= _MAX_LIFTED:
            up, on, down = (self._switch(test.xreplace({inner[0]: sp.S(k)}), above, below) for k in (1, 0, -1))
            return Select(inner[0], Select(-inner[0], on, up), down)
        if not self._moves(test):
            return Switch(test, above, below)
        sign = -1 if test.could_extract_minus_sign() else 1
        return Select(sign * self._level(sign * test, whole=False), above, below)

    def _moves(self, test: sp.Expr) -> bool:
        return not self._moving.isdisjoint(test.free_symbols)

    def _level(self, test: sp.Expr, *, whole: bool) -> sp.Symbol:
        new = Jump(sp.Symbol(f"level{len(self._found)}", real=True), test, whole)
        return self._found.setdefault((test, whole), new).level
