"""Quotients that are 0/0 where an exponent is 0, rewritten in functions that take the limit and are accurate near it.

These are exprel(w) = (exp(w) - 1)/w, its reciprocal bernoulli(w), and boxcox(y, p) = (y^p - 1)/p. Baranov's
(1 - exp(-Z))/Z is exprel(-Z), and de Roos's maturation rate is a multiple of a bernoulli.
"""

import random
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import product
from math import isclose, prod
from typing import NamedTuple

from sweep.model.checks import reachable_names
from sweep.model.definition import Model, definitions
from sweep.model.expression import Call, Chain, Name, Node, Number, names_in, parse

Factors = list[tuple[Node, int]]  # each to the power 1 or -1

_ONE, _TWO = Number("1"), Number("2")
_MINUS_ONE = Call("negative", (_ONE,))


class _Zero(NamedTuple):
    """A factor as `w` times `rest`, which is finite and not 0 at w = 0."""

    w: Node
    rest: Factors


class Limits:
    """Rewrites the products of one model. Two expressions are taken to be equal if they are at random points."""

    def __init__(self, model: Model) -> None:
        self._states, self._definitions = set(model.states), definitions(model)
        self._random, self._values = random.Random(0), dict[tuple[Node, int], float]()

    def __call__(self, chain: Chain) -> Chain:
        """The same, with each zero of a factor such as 1 - exp(w) cancelled against the same zero on the other side."""
        if chain.operators[0] not in "*/":
            return chain
        factors = given = self._factors(chain)
        while simpler := self._cancel_one(factors):
            factors = simpler
        return chain if factors is given else _product(factors)

    def throughout(self, node: Node) -> Node:
        """With every product in it rewritten."""
        node = self(node) if isinstance(node, Chain) else node
        return (
            replace(node, operands=tuple(map(self.throughout, node.operands)))
            if isinstance(node, Call | Chain)
            else node
        )

    def _cancel_one(self, factors: Factors) -> Factors | None:
        above, below = ([k for k, (_, power) in enumerate(factors) if power == sign] for sign in (1, -1))
        zeros = [[*self._zeros(factor), _Zero(factor, [])] for factor, _ in factors] if below else []
        for i, j in product(above, below):
            for upper, lower in product(zeros[i], zeros[j]):
                ratio = self._ratio(upper.w, lower.w) if upper.rest or lower.rest else None
                # A pole in a state would be infinity times 0 where the quotient had a value.
                if ratio is not None and not (upper.rest and any(p < 0 and self._has_states(f) for f, p in ratio)):
                    others = [factor for k, factor in enumerate(factors) if k not in (i, j)]
                    return [*others, *ratio, *upper.rest, *_inverse(lower.rest)]
        return None

    def _zeros(self, factor: Node) -> Iterator[_Zero]:
        match self._resolved(factor):
            case Call("expm1", (w,)):
                yield _Zero(w, [(Call("exprel", (w,)), 1)])
            case Call("log1p", (u,)):
                yield _Zero(u, [(Call("bernoulli", (factor,)), 1)])
            case Call("log", (y,)):
                yield _Zero(self._less_one(y), [(Call("bernoulli", (factor,)), 1)])
            case Call("tanh", (u,)):  # w coth(w/2) is bernoulli(w) + bernoulli(-w)
                twice = [_product([(_TWO, 1), (u, 1), (sign, 1)]) for sign in (_ONE, _MINUS_ONE)]
                yield _Zero(u, [(_TWO, 1), (Chain(("+",), tuple(Call("bernoulli", (w,)) for w in twice)), -1)])
            case Chain(("+" | "-" as sign,), (a, b)):
                yield from self._zeros_of_sum(self._factors(a), self._factors(b) + [(_MINUS_ONE, 1)] * (sign == "-"))

    def _less_one(self, node: Node) -> Node:
        match self._resolved(node):
            case Chain(("+",), (Number("1"), other) | (other, Number("1"))):
                return other
        return Chain(("-",), (node, _ONE))

    def _zeros_of_sum(self, *terms: Factors) -> Iterator[_Zero]:
        """Where the two terms differ only in their sign and their exponentials."""
        plain, other = sorted(terms, key=lambda term: sum(bool(self._as_power(f)) for f, _ in term))
        ratio = [*other, *_inverse(plain)]
        powers = [(pair, power) for factor, power in ratio if (pair := self._as_power(factor))]
        if not powers or self._constant([item for item in ratio if not self._as_power(item[0])]) != -1:
            return
        minus_plain = [(_MINUS_ONE, 1), *plain]
        if not any(base and self._has_states(base) for (base, _), _ in powers):
            logs = [_product([(p, 1), (Call("log", (base,)), 1)]) if base else p for (base, p), _ in powers]
            logs = [Call("negative", (w,)) if power < 0 else w for w, (_, power) in zip(logs, powers, strict=True)]
            w = Chain(("+",) * (len(logs) - 1), tuple(logs)) if logs[1:] else logs[0]
            yield _Zero(w, [*minus_plain, (Call("exprel", (w,)), 1)])
        elif len(powers) == 1:
            (((y, p), power),) = powers
            if y and power > 0 and not self._has_states(p):
                yield _Zero(p, [*minus_plain, (Call("boxcox", (y, p)), 1)])

    def _as_power(self, factor: Node) -> tuple[Node | None, Node] | None:
        """The base, or None for e, and an exponent that is not a number."""
        match self._resolved(factor):
            case Call("exp", (w,)):
                return None, w
            case Call("power", (base, exponent)) if names_in(exponent):
                return base, exponent
        return None

    def _ratio(self, top: Node, bottom: Node) -> Factors | None:
        """top/bottom, if a factor of one is a multiple of a factor of the other: 1 - d/n is (n - d) times 1/n."""
        upper, lower = self._factors(top), self._factors(bottom)
        for (i, (a, k)), (j, (b, m)) in product(enumerate(upper), enumerate(lower)):
            if k == m == 1 and names_in(a) and names_in(b):
                for multiple in ([], *self._multiples(a), *map(_inverse, self._multiples(b))):
                    if constant := self._constant([(a, 1), (b, -1), *_inverse(multiple)]):
                        number = [(Number(str(abs(constant.numerator))), 1), (Number(str(constant.denominator)), -1)]
                        others = [*upper[:i], *upper[i + 1 :], *_inverse(lower[:j] + lower[j + 1 :])]
                        return [*number, *[(_MINUS_ONE, 1)] * (constant < 0), *multiple, *others]
        return None

    def _multiples(self, factor: Node) -> Iterator[Factors]:
        """What a sum may have been multiplied through by: a factor of one of its first terms, or all but one."""
        if isinstance(total := self._resolved(factor), Chain) and total.operators[0] in "+-":
            for factors in map(self._factors, total.operands[:2]):
                for k, item in enumerate(factors):
                    yield from ([item], factors[:k] + factors[k + 1 :])

    def _factors(self, node: Node) -> Factors:
        match self._resolved(node):
            case Chain(operators, operands) if operators[0] in "*/":
                parts = zip(("*", *operators), map(self._factors, operands), strict=True)
                return [item for sign, part in parts for item in (part if sign == "*" else _inverse(part))]
            case Call("negative", (operand,)) if node != _MINUS_ONE:
                return [(_MINUS_ONE, 1), *self._factors(operand)]
        return [(node, 1)]

    def _resolved(self, node: Node) -> Node:
        while isinstance(node, Name) and node.name in self._definitions:
            node = parse(self._definitions[node.name])
        return node

    def _has_states(self, node: Node) -> bool:
        return not self._states.isdisjoint(reachable_names(names_in(node), self._definitions))

    def _constant(self, factors: Factors) -> Fraction | None:
        """The value of a product, if it is always the same simple fraction."""
        try:
            values = [prod(self._value(factor, point) ** power for factor, power in factors) for point in range(3)]
            simple = Fraction(values[0]).limit_denominator(1000)
        except (ArithmeticError, ValueError):
            return None
        return simple if all(isclose(value, simple, rel_tol=1e-11) for value in values) else None

    def _value(self, node: Node, point: int) -> float:
        """At a random point, where each function's value is a further unknown."""
        if (key := (self._resolved(node), point)) not in self._values:
            match key[0]:
                case Number(digits):
                    value = float(digits)
                case Call("negative", (operand,)):
                    value = -self._value(operand, point)
                case Chain(operators, operands) if operators[0] in "+-*/":
                    parts = zip(("", *operators), (self._value(operand, point) for operand in operands), strict=True)
                    signed = [-part if sign == "-" else 1 / part if sign == "/" else part for sign, part in parts]
                    value = sum(signed) if operators[0] in "+-" else prod(signed)
                case _:
                    value = self._random.uniform(0.5, 2)
            self._values[key] = value
        return self._values[key]


def _inverse(factors: Factors) -> Factors:
    """An exprel goes above the line as a bernoulli, whose derivative does not overflow."""
    swapped = {"exprel": "bernoulli", "bernoulli": "exprel"}
    return [
        (Call(swapped[factor.function], factor.operands), power)
        if isinstance(factor, Call) and factor.function in swapped
        else (factor, -power)
        for factor, power in factors
    ]


def _product(factors: Factors) -> Chain:
    return Chain(tuple("*" if power > 0 else "/" for _, power in factors), (_ONE, *(factor for factor, _ in factors)))
