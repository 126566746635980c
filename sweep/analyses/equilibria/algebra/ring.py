"""Expressions as quotients of polynomials, on FLINT, whose factorisation does not hang as sympy's can."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import flint
import sympy as sp

from sweep.numerics.source import Signs, sign_of

Poly = Any  # flint.fmpq_mpoly

MAX_POWER = 16
_MAX_PRODUCT = 2_000_000  # pairs of terms in one multiplication


class TooHard(Exception):
    """The algebra on a face has outgrown its bounds."""


class OverBudget(Exception):
    """The algebra for a whole model has used up its `Budget`."""


class Budget:
    """Work is counted, never timed, so that every machine makes the same plan. Each allowance is a second or two."""

    def __init__(self) -> None:
        self._left = {"terms examined": 150_000, "terms written": 2_500, "paths": 2_500, "limits": 1_500}

    def spend(self, kind: str, amount: int) -> None:
        self._left[kind] -= amount
        if self._left[kind] < 0:
            raise OverBudget(kind)


class Ring:
    """Polynomials in *generators*: the symbols, and each part that is not rational in them, such as exp(x).

    If `opaque`, each part that holds no state is one generator. That keeps polynomials short, but hides what cancels.
    """

    def __init__(
        self, expressions: Iterable[sp.Expr], states: Sequence[sp.Symbol], signs: Signs, budget: Budget, opaque: bool
    ) -> None:
        self.budget = budget
        parts = {
            part for expression in expressions for part in _generators(expression, set(states) if opaque else None)
        }
        self.generators = [*states, *sorted(parts - set(states), key=sp.default_sort_key)]
        self.signs = [sign_of(generator, signs) for generator in self.generators]
        self.context = flint.fmpq_mpoly_ctx.get(("g", max(len(self.generators), 1)), "lex")
        self._index = {generator: index for index, generator in enumerate(self.generators)}
        # States are the first generators, and are named by their index.
        self._states_in = [{k for k, x in enumerate(states) if g.has(x)} for g in self.generators]
        self._first_other = len(states)

    def quotient(self, expression: sp.Expr) -> tuple[Poly, Poly]:
        one = self.context.constant(1)
        if expression in self._index:
            return self.context.gen(self._index[expression]), one
        if expression.is_Rational:
            return self.context.constant(flint.fmpq(expression.p, expression.q)), one
        if expression.is_Pow:
            top, bottom = self.quotient(expression.base)[:: 1 if expression.exp > 0 else -1]
            return power(top, abs(int(expression.exp))), power(bottom, abs(int(expression.exp)))
        top, bottom = self.quotient(expression.args[0])
        for other_top, other_bottom in map(self.quotient, expression.args[1:]):
            self.budget.spend("terms examined", len(top) + len(bottom))
            if expression.is_Add:
                shared = bottom.gcd(other_bottom)
                top = product(top, other_bottom / shared) + product(other_top, bottom / shared)
                bottom = product(bottom / shared, other_bottom)
            else:
                top, bottom = product(top, other_top), product(bottom, other_bottom)
        if bottom.is_zero():
            raise TooHard
        shared = top.gcd(bottom)
        return top / shared, bottom / shared

    def expression(self, poly: Poly) -> sp.Expr:
        """In factors, which cost less to evaluate and cancel less."""
        if poly.is_zero():
            return sp.S.Zero
        constant, factors = poly.factor()
        self.budget.spend("terms written", sum(len(factor) for factor, _ in factors))
        parts = (sp.Add(*(self._term(*term) for term in f.terms())) ** int(count) for f, count in factors)
        return sp.Mul(_rational(constant), *parts)

    def _term(self, exponents: Sequence[int], coefficient: Any) -> sp.Expr:
        powers = (self.generators[index] ** int(e) for index, e in enumerate(exponents) if e)
        return sp.Mul(_rational(coefficient), *powers)

    def term_sign(self, exponents: Sequence[int], coefficient: Any) -> int:
        sign = 1 if coefficient > 0 else -1
        for index, exponent in enumerate(exponents):
            sign *= self.signs[index] ** int(exponent)
        return sign

    def sign(self, poly: Poly) -> int:
        """1 or -1 if every term has that sign, else 0."""
        self.budget.spend("terms examined", len(poly))
        signs = {self.term_sign(*term) for term in poly.terms()}
        return signs.pop() if len(signs) == 1 else 0

    def vanishing_factors(self, poly: Poly) -> list[Poly]:
        """The distinct factors that could be zero."""
        return [] if self.sign(poly) else [factor for factor, _ in poly.factor()[1] if not self.sign(factor)]

    def states_in(self, poly: Poly) -> set[int]:
        return set().union(*(self._states_in[index] for index in used(poly)))

    def buried_in(self, poly: Poly) -> set[int]:
        """The states that occur inside exp, min and the like."""
        return set().union(*(self._states_in[index] for index in used(poly) if index >= self._first_other))


def used(poly: Poly) -> list[int]:
    return [index for index, degree in enumerate(poly.degrees()) if degree > 0]


def degree(poly: Poly, state: int) -> int:
    return int(poly.degrees()[state])


def by_monomial(poly: Poly, states: Sequence[int]) -> dict[tuple[int, ...], Poly]:
    """The coefficient of each product of powers of `states`."""
    groups: dict[tuple[int, ...], dict[tuple[int, ...], Any]] = {}
    for exponents, coefficient in poly.terms():
        rest = tuple(0 if index in states else e for index, e in enumerate(exponents))
        groups.setdefault(tuple(int(exponents[k]) for k in states), {})[rest] = coefficient
    return {monomial: poly.context().from_dict(terms) for monomial, terms in groups.items()}


def by_power(poly: Poly, state: int) -> list[Poly]:
    groups = by_monomial(poly, [state])
    return [groups.get((k,), poly * 0) for k in range(degree(poly, state) + 1)]


def product(a: Poly, b: Poly) -> Poly:
    if len(a) * len(b) > _MAX_PRODUCT:
        raise TooHard
    return a * b


def power(base: Poly, exponent: int) -> Poly:
    return base.context().constant(1) if exponent == 0 else product(base, power(base, exponent - 1))


def distinct(polys: Iterable[Poly]) -> list[Poly]:
    return list({str(poly): poly for poly in polys}.values())


def _rational(number: Any) -> sp.Rational:
    return sp.Rational(int(number.p), int(number.q))


def _generators(expression: sp.Expr, states: set[sp.Symbol] | None) -> Iterator[sp.Expr]:
    if states and not expression.is_Rational and not expression.free_symbols & states:
        yield expression
    elif expression.is_Add or expression.is_Mul:
        for part in expression.args:
            yield from _generators(part, states)
    elif expression.is_Pow and expression.exp.is_Integer and abs(expression.exp) <= MAX_POWER:
        yield from _generators(expression.base, states)
    elif not expression.is_Rational:
        yield expression
