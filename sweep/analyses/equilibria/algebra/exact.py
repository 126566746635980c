"""The equilibria of one sample in exact arithmetic, for the coincidences that float64 cannot settle.

Unknowns are projected away by resultants over the rationals, then recovered one at a time to 150 digits.
"""

from collections.abc import Mapping
from fractions import Fraction
from math import prod
from typing import Any

import flint
import sympy as sp

from sweep.analyses.equilibria.algebra.faces import Face
from sweep.analyses.equilibria.algebra.ring import (
    Budget,
    OverBudget,
    Poly,
    Ring,
    TooHard,
    by_power,
    degree,
    distinct,
    used,
)
from sweep.model.symbolic import rational
from sweep.status import Status

Point = dict[int, Any]  # a flint.arb for each state found so far

_BITS = 512  # about 150 digits
_ZERO = 1e-35  # a fourfold root of a rounded polynomial is still better than this
_MAX_DEGREE = 600  # of a resultant, to bound the time for one sample
_FREE = -1  # a point with this key stands for a whole family
_TRIAL_VALUES = [1.2345 * 10.0 ** (k / 2) for k in range(-24, 25)]


class Unsolved(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


def exact_roots(face: Face, values: Mapping[sp.Symbol, float], n: int) -> list[list[float]] | None:
    """The roots on a face of a model with `n` states, or None where its equations are not polynomial."""
    if face.equations is None:
        return None
    face.ring.budget = Budget()  # each sample has its own
    try:
        return _roots(face, face.equations, values, n)
    except (OverBudget, TooHard):
        raise Unsolved(Status.SOLVER_FAILED) from None


def _roots(face: Face, generic: list[Poly], values: Mapping[sp.Symbol, float], n: int) -> list[list[float]] | None:
    ring = face.ring
    numbers = {
        index: _number(ring.generators[index], values)
        for index in {index for poly in generic + face.divisors for index in used(poly)}
        if not ring.generators[index].free_symbols & set(ring.generators[:n])
    }
    equations = [poly.subs(numbers) for poly in generic]
    divisors = [poly.subs(numbers) for poly in face.divisors]
    if any(divisor.is_zero() for divisor in divisors):
        raise Unsolved(Status.UNDEFINED)
    if any(poly != 0 and not ring.vanishing_factors(poly) for poly in equations):
        return []
    if any(map(ring.buried_in, equations)):
        return None
    with flint.ctx.workprec(_BITS):
        solver = _Solver(ring)
        points = solver.solve(equations, set(face.present))
        points = [p for p in points if all(ring.buried_in(d) or _value(d, p) != 0 for d in divisors)]
        if any(_FREE in point for point in points):
            raise Unsolved(Status.NOT_ISOLATED)
        if solver.guessed:
            raise Unsolved(Status.SOLVER_FAILED)
        return [[float(point.get(state, 0)) for state in range(n)] for point in points]


def _number(generator: sp.Expr, values: Mapping[sp.Symbol, float]) -> Any:
    value = generator.xreplace({symbol: rational(values[symbol]) for symbol in generator.free_symbols})
    if not value.is_Rational:
        value = value.evalf(60)
        if not value.is_Float:
            raise Unsolved(Status.UNDEFINED)
        value = sp.Rational(Fraction(str(value)))
    return flint.fmpq(value.p, value.q)


class _Solver:
    def __init__(self, ring: Ring) -> None:
        self.ring = ring
        self.guessed = False  # trial values stood in for a free state, so finding nothing proves nothing

    def solve(self, equations: list[Poly], unknown: set[int]) -> list[Point]:
        choices = [self.ring.vanishing_factors(equation) for equation in equations if equation != 0]
        choices.sort(key=len)
        if choices and len(choices[-1]) > 1 and choices[0]:
            others = [prod(choice) for choice in choices[:-1]]
            return _merged([point for factor in choices[-1] for point in self.solve([factor, *others], unknown)])
        if choices and not choices[0]:
            return []
        equations = distinct(choice[0] for choice in choices)
        if not equations:
            self.guessed |= bool(unknown)
            trials = [dict.fromkeys([*unknown, _FREE], flint.arb(value)) for value in _TRIAL_VALUES]
            return trials if unknown else [{}]
        pivot, state = min(((e, x) for e in equations for x in used(e)), key=lambda pair: self._cost(*pair))
        projected = [self._project(e, pivot, state) for e in equations if e is not pivot]
        holding = [equation for equation in equations if degree(equation, state)]
        return [
            full for point in self.solve(projected, unknown - {state}) for full in self._lift(holding, state, point)
        ]

    def _cost(self, equation: Poly, state: int) -> tuple[int, bool, int, int]:
        lead = by_power(equation, state)[-1]
        return degree(equation, state), not self.ring.sign(lead), int(lead.total_degree()), len(equation)

    def _project(self, equation: Poly, pivot: Poly, state: int) -> Poly:
        if not degree(equation, state):
            return equation
        if equation.total_degree() * pivot.total_degree() > _MAX_DEGREE or len(equation) * len(pivot) > 20_000:
            raise Unsolved(Status.SOLVER_FAILED)
        return equation.resultant(pivot, state)

    def _lift(self, equations: list[Poly], state: int, point: Point) -> list[Point]:
        rows = [[_value(c, point) for c in by_power(equation, state)] for equation in equations]
        rows = [row for row in rows if any(c != 0 for c in row)]
        if not rows:
            self.guessed = True
            return [point | dict.fromkeys([state, _FREE], flint.arb(value)) for value in _TRIAL_VALUES[::4]]
        lifted = [point | {state: root} for root in _positive_roots(min(rows, key=len))]
        return _merged([full for full in lifted if all(_value(equation, full) == 0 for equation in equations)])


def _value(poly: Poly, point: Point) -> Any:
    terms = [flint.arb(c) * prod(point[k] ** int(e) for k, e in enumerate(powers) if e) for powers, c in poly.terms()]
    total = sum(terms, flint.arb(0)).mid()
    return total if abs(total) > _ZERO * sum(map(abs, terms)) else flint.arb(0)


def _positive_roots(coefficients: list[Any]) -> list[Any]:
    if len(coefficients) == 2 and coefficients[1] != 0:
        roots = [flint.acb(-coefficients[0] / coefficients[1])]
    else:
        poly: Any = flint.fmpq_poly([c.fmpq() for c in coefficients])
        roots = [root for root, _ in poly.complex_roots()]
    return [root.real.mid() for root in roots if abs(root.imag.mid()) < _ZERO * root.real.mid()]


def _merged(points: list[Point]) -> list[Point]:
    """Without repeats. The tolerance lies between the error of a multiple root (_ZERO) and what float64 can show."""
    kept: list[Point] = []
    for point in points:
        if _FREE in point or not any(all(abs(x - other[k]) < 1e-25 * x for k, x in point.items()) for other in kept):
            kept.append(point)
    return kept
