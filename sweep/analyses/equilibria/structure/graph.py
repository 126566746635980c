"""Expressions as a graph in which equal parts are one node, and whatever holds no state is one coefficient.

The operations are those of `tape`. A SUM's operands alternate between a weight, which holds no state, and what it
multiplies; its constant term multiplies the number 1.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any, Self

import numpy as np

from sweep.model.evaluate import exprel
from sweep.numerics import tape
from sweep.numerics.tape import EXP, EXPM1, LOG, MAX, MIN, POWER, PRODUCT, QUOTIENT, SELECT, SUM

NUMBER, PARAMETER, STATE = -1, -2, -3
_MULTIPLIED_OUT = 4  # whole powers up to this are products


def _erf(x: Any) -> Any:
    from scipy.special import erf  # slow to import, and seldom needed

    return erf(x)


ON_ARRAYS: dict[int, Callable[..., Any]] = {
    SUM: lambda *operands: sum(w * u for w, u in zip(operands[::2], operands[1::2], strict=True)),
    PRODUCT: np.multiply,
    QUOTIENT: np.divide,
    POWER: np.power,
    MIN: np.minimum,
    MAX: np.maximum,
    SELECT: lambda a, b, test: np.where(test >= 0, a, np.where(test < 0, b, np.nan)),
    tape.ATAN: np.arctan,
    tape.ERF: _erf,
    **{getattr(tape, f.__name__.upper()): f for f in (np.exp, np.expm1, np.log, np.log1p, np.tanh, np.sin, np.cos)},
    tape.FLOOR: np.floor,
    tape.EXPREL: exprel,
    tape.BERNOULLI: lambda w: 1 / exprel(w),
}


@dataclass(eq=False, slots=True, repr=False)
class Node:
    operation: int
    operands: tuple[Node, ...]
    value: float  # of a number; or the index of a parameter or state
    states: int  # those that it holds, as bits
    serial: int  # above those of its operands

    @property
    def terms(self) -> list[tuple[Node, Node]]:
        return list(zip(self.operands[::2], self.operands[1::2], strict=True))


Term = tuple[Node, Node]


def needed(results: Iterable[Node], within: Callable[[Node], object]) -> list[Node]:
    """The results and all that goes into them, operands first. Only nodes that are `within` are opened."""
    seen = set(results)
    waiting = list(seen)
    while waiting:
        if within(node := waiting.pop()):
            new = set(node.operands) - seen
            seen |= new
            waiting += new
    return sorted(seen, key=lambda node: node.serial)


class Graph:
    """Builds nodes in a normal form: coefficients move out of products and quotients, and like terms are collected."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[object, ...], Node] = {}
        self.zero, self.one, self.minus_one = self.number(0), self.number(1), self.number(-1)

    def copy(self) -> Self:
        """It shares the nodes so far. Those that either makes later, the other does not know."""
        twin = copy.copy(self)
        twin._nodes = dict(self._nodes)
        return twin

    def _node(self, operation: int, *operands: Node, value: float = 0) -> Node:
        key = (operation, value if value == value else None, *operands)
        if key not in self._nodes:
            if operands and all(operand.operation == NUMBER for operand in operands):
                with np.errstate(all="ignore"):
                    return self.number(ON_ARRAYS[operation](*(np.float64(operand.value) for operand in operands)))
            states = 1 << int(value) if operation == STATE else reduce(or_, (o.states for o in operands), 0)
            self._nodes[key] = Node(operation, operands, value, states, len(self._nodes))
        return self._nodes[key]

    def number(self, value: float) -> Node:
        return self._node(NUMBER, value=float(value) + 0.0)

    def parameter(self, index: int) -> Node:
        return self._node(PARAMETER, value=index)

    def state(self, index: int) -> Node:
        return self._node(STATE, value=index)

    def apply(self, operation: int, *operands: Node) -> Node:
        if operation == SUM:
            return self.total(zip(operands[::2], operands[1::2], strict=True))
        if operation in (PRODUCT, QUOTIENT, POWER):
            return {PRODUCT: self.product, QUOTIENT: self.quotient, POWER: self.power}[operation](*operands)
        if operation == SELECT and operands[2].operation == NUMBER and not np.isnan(operands[2].value):
            return operands[operands[2].value < 0]
        if operation in (SELECT, MIN, MAX) and operands[0] is operands[1]:
            return operands[0]
        return self._node(operation, *operands)

    def add(self, a: Node, b: Node) -> Node:
        return self.total([(self.one, a), (self.one, b)])

    def subtract(self, a: Node, b: Node) -> Node:
        return self.total([(self.one, a), (self.minus_one, b)])

    def negative(self, a: Node) -> Node:
        return self.total([(self.minus_one, a)])

    def total(self, terms: Iterable[Term]) -> Node:
        """A sum of several varying terms stays one node, so that every use of a spawning stock is seen to be one."""
        weights = self.collected(terms, lambda node: sum(bool(u.states) for u in node.operands[1::2]) == 1)
        constant = weights.pop(self.one, self.zero)
        if len(weights) > 1 and constant is not self.zero:
            weights = {self._sum(weights): self.one}
        elif len(weights) == 1 and constant.operation == NUMBER:
            ((node, weight),) = weights.items()
            if node.operation == EXP and weight is self.number(-constant.value):  # 1 - exp(-x) has a known sign
                return self._sum({self._node(EXPM1, *node.operands): weight})
        return self._sum(weights | ({} if constant is self.zero else {self.one: constant}))

    def flat(self, node: Node) -> Node:
        """The same, with no sum directly inside a sum."""
        return self._sum(self.expanded(node))

    def expanded(self, node: Node) -> dict[Node, Node]:
        """The weight of each term that is not a sum. The constant term is that of the number 1."""
        return self.collected([(self.one, node)], lambda _: True)

    def collected(self, terms: Iterable[Term], opens: Callable[[Node], bool]) -> dict[Node, Node]:
        parts: dict[Node, list[Node]] = {}
        waiting = list(terms)[::-1]
        while waiting:
            weight, node = waiting.pop()
            if not node.states:
                parts.setdefault(self.one, []).append(self.product(weight, node))
            elif node.operation == SUM and opens(node):
                waiting += [(self.product(weight, w), u) for w, u in reversed(node.terms)]
            else:
                parts.setdefault(node, []).append(weight)
        weights = {node: self._constant_sum(own) for node, own in parts.items()}
        return {node: weight for node, weight in weights.items() if weight is not self.zero}

    def _constant_sum(self, parts: list[Node]) -> Node:
        if len(parts) == 1:
            return parts[0]
        counts: dict[Node, float] = {}
        for times, node in map(self._split, parts):
            counts[node] = counts.get(node, 0.0) + times.value
        return self._sum({node: self.number(count) for node, count in counts.items() if count != 0})

    def _sum(self, weights: dict[Node, Node]) -> Node:
        terms = sorted(weights.items(), key=lambda term: term[0].serial)
        if len(terms) == 1 and self.one in terms[0]:
            return terms[0][terms[0][0] is self.one]
        return self._node(SUM, *(part for node, weight in terms for part in (weight, node))) if terms else self.zero

    def _split(self, node: Node) -> Term:
        """A factor and the rest. The factor of a varying node is a coefficient, and that of a coefficient a number."""
        if node.operation == SUM and len(node.operands) == 2:
            return node.operands[0], node.operands[1]
        return (node, self.one) if node.operation == NUMBER else (self.one, node)

    def _factored(self, a: Node, b: Node) -> tuple[Term, Term]:
        first, second = ((x, self.one) if (a.states or b.states) and not x.states else self._split(x) for x in (a, b))
        return first, second

    def product(self, a: Node, b: Node) -> Node:
        if self.zero in (a, b):
            return self.zero
        if self.one in (a, b):
            return b if a is self.one else a
        if a.operation == b.operation == NUMBER:
            return self.number(a.value * b.value)
        (v, a), (w, b) = self._factored(a, b)
        a, b = sorted((a, b), key=lambda node: node.serial)
        if a is self.one:
            core = b
        elif reciprocal := next((x for x in (a, b) if x.operation == QUOTIENT and x.operands[0] is self.one), None):
            core = self._node(QUOTIENT, a if reciprocal is b else b, reciprocal.operands[1])
        else:
            core = self._node(PRODUCT, a, b)
        return self._sum({core: self.product(v, w)})

    def quotient(self, a: Node, b: Node) -> Node:
        """0/0 is taken for 0, which is its limit where the numerator is the first to vanish."""
        if a is self.zero or b is self.one:
            return a
        if b is self.zero:
            return self.number(np.inf)
        if not (a.states or b.states):
            return self._node(QUOTIENT, a, b)
        (v, a), (w, b) = self._factored(a, b)
        core = self.one if a is b else a if b is self.one else self._node(QUOTIENT, a, b)
        return self._sum({core: self.quotient(v, w)})

    def power(self, base: Node, exponent: Node) -> Node:
        if exponent.states:
            return self._node(EXP, self.product(exponent, self._node(LOG, base)))
        if exponent.operation == NUMBER and exponent.value in range(-_MULTIPLIED_OUT, _MULTIPLIED_OUT + 1):
            whole = reduce(self.product, [base] * abs(int(exponent.value)), self.one)
            return whole if exponent.value >= 0 else self.quotient(self.one, whole)
        return self._node(POWER, base, exponent)

    def replaced(self, results: list[Node], done: dict[Node, Node]) -> list[Node]:
        """With other nodes in place of the keys of `done`, which also keeps all that is worked out on the way."""
        for node in needed(results, lambda node: node.states and node not in done):
            if node.states and node not in done:
                operands = tuple(done.get(operand, operand) for operand in node.operands)
                done[node] = node if operands == node.operands else self.apply(node.operation, *operands)
        return [done.get(node, node) for node in results]

    def divided(self, node: Node, state: int) -> Node | None:
        """node/state with the division carried out, so that it has a value at 0; or None."""
        if node is self.zero or node is self.state(state):
            return node if node is self.zero else self.one
        if not node.states >> state & 1:
            return None
        operation, (first, *rest) = node.operation, node.operands
        if operation == SUM:
            if any(not u.states >> state & 1 for u in node.operands[1::2]):
                return None
            terms = [(w, part) for w, u in node.terms if (part := self.divided(u, state))]
            return self.total(terms) if 2 * len(terms) == len(node.operands) else None
        if operation == PRODUCT and (part := self.divided(rest[0], state)):
            return self.product(first, part)
        if operation not in (PRODUCT, QUOTIENT, POWER, SELECT) or not (part := self.divided(first, state)):
            return None
        if operation == POWER:
            return self.product(part, self.power(first, self.subtract(rest[0], self.one)))
        if operation == SELECT:
            return (other := self.divided(rest[0], state)) and self.apply(SELECT, part, other, rest[1])
        return self.apply(operation, part, rest[0])

    def linear_in(self, node: Node, state: int) -> Term | None:
        """(a, b) where the node is a + b*state, and neither holds the state; or None."""
        if not node.states >> state & 1:
            return node, self.zero
        if node.operation == STATE:
            return self.zero, self.one
        if node.operation == SUM:
            terms = [(w, pair) for w, u in node.terms if (pair := self.linear_in(u, state))]
            if 2 * len(terms) < len(node.operands):
                return None
            return self.total((w, a) for w, (a, _) in terms), self.total((w, b) for w, (_, b) in terms)
        if node.operation not in (PRODUCT, QUOTIENT):
            return None
        inner, other = node.operands
        if node.operation == PRODUCT and other.states >> state & 1:
            inner, other = other, inner
        if other.states >> state & 1 or not (pair := self.linear_in(inner, state)):
            return None
        return self.apply(node.operation, pair[0], other), self.apply(node.operation, pair[1], other)
