"""The signs that an expression can take.

A coefficient is assumed to have the signs that it has at trial values of the parameters. The kernel checks each such
*premise* for every sample, so what follows from them is proved, not guessed.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from operator import add, mul, or_
from typing import Any

import numpy as np

from sweep.analyses.equilibria.structure.graph import NUMBER, ON_ARRAYS, PARAMETER, STATE, Node, needed
from sweep.arrays import Floats
from sweep.numerics import tape

# A set of signs is a union of these.
NEGATIVE, ZERO, POSITIVE, ANY = 1, 2, 4, 7

_ALWAYS_POSITIVE = (tape.EXP, tape.EXPREL, tape.BERNOULLI)
THROUGH_ZERO = (tape.EXPM1, tape.LOG1P, tape.TANH, tape.ATAN, tape.ERF)  # rising functions that keep the sign


def _table(operation: Callable[[int, int], int]) -> list[list[int]]:
    """The signs of a result, for each two sets of signs. Operands of size 1 and 2 give every case."""
    values = [[v for v in range(-2, 3) if signs >> (1 + (v > 0) - (v < 0)) & 1] for signs in range(8)]
    results = [[{operation(x, y) for x in a for y in b} for b in values] for a in values]
    return [[reduce(or_, (1 << (1 + (v > 0) - (v < 0)) for v in cell), 0) for cell in row] for row in results]


PLUS, TIMES, _LEAST, _GREATEST = _table(add), _table(mul), _table(min), _table(max)


def within(signs: int, allowed: int) -> bool:
    return not signs & ~allowed


class Premises:
    """The signs of coefficients over `trials`, which has a row for each parameter; but those `given` are as given."""

    def __init__(self, trials: Floats, given: Mapping[Node, int]) -> None:
        self.trials, self.signs = trials, dict(given)
        self._values: dict[Node, Any] = {}

    def __call__(self, constant: Node) -> int:
        if constant not in self.signs:
            values = self.values(constant)
            found = NEGATIVE * np.any(values < 0) | ZERO * np.any(values == 0) | POSITIVE * np.any(values > 0)
            self.signs[constant] = int(found) if found and not (found & NEGATIVE and found & POSITIVE) else ANY
        return self.signs[constant]

    def values(self, constant: Node) -> Any:
        known = self._values
        with np.errstate(all="ignore"):
            for node in needed([constant], lambda node: node not in known):
                if node.operation in (NUMBER, PARAMETER):
                    known[node] = np.float64(node.value) if node.operation == NUMBER else self.trials[int(node.value)]
                elif node not in known:
                    known[node] = ON_ARRAYS[node.operation](*(known[operand] for operand in node.operands))
        return known[constant]


class Signs(dict[Node, int]):
    """The signs of any node, worked out when first asked for, on a face: the states that are positive, as bits."""

    def __init__(self, premises: Premises, face: int) -> None:
        self.premises, self.face = premises, face

    def __missing__(self, wanted: Node) -> int:
        for node in needed([wanted], lambda node: node.states and node not in self):
            if node.operation == STATE:
                self.setdefault(node, POSITIVE if node.states & self.face else ZERO)
            elif node not in self:
                self[node] = from_operands(node, self) if node.states else self.premises(node)
        return self[wanted]


def from_operands(node: Node, signs: Mapping[Node, int]) -> int:
    operation, operands = node.operation, iter(node.operands)
    if operation == tape.SUM:
        total = ZERO
        for weight in operands:
            total = PLUS[total][TIMES[signs[weight]][signs[next(operands)]]]
            if total == ANY:
                break
        return total
    a, b, test = (signs[operand] for operand in (node.operands * 3)[:3])
    if operation == tape.PRODUCT:
        return TIMES[a][b]
    if operation == tape.QUOTIENT:
        return TIMES[a][b & ~ZERO or POSITIVE]
    if operation == tape.POWER and not a & NEGATIVE:
        return a if b == POSITIVE else POSITIVE | (a & ZERO if b & POSITIVE else 0)
    if operation in (tape.MIN, tape.MAX):
        return (_LEAST if operation == tape.MIN else _GREATEST)[a][b]
    if operation == tape.SELECT:
        return (a if test != NEGATIVE else 0) | (b if test & NEGATIVE else 0)
    return POSITIVE if operation in _ALWAYS_POSITIVE else a if operation in THROUGH_ZERO else ANY
