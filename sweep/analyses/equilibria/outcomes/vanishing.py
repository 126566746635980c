"""Where expressions vanish on the boundary of the orthant, where they are 0/0 there, and what they tend to."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import sympy as sp

from sweep.model.symbolic import is_undefined

Absent = frozenset[sp.Symbol]

_MAX_SETS = 32  # a sum of products can vanish in exponentially many ways, of which the simplest are kept
_SINGLED_OUT = 3  # so many of the absent states each vanish once faster than the others, and once slower
_FASTER = 3.7  # as this power of them: above the usual exponents, and equal to none
_DIGITS = 200  # so that 1 - exp(-x) keeps some at the least x that is tried
_SAME = 1e-7  # limits, where every parameter is near 1: above the square root of the larger size that is tried


def smallest(sets: Iterable[Absent]) -> list[Absent]:
    """Those that contain no other, in a fixed order."""
    kept: list[Absent] = []
    for candidate in sorted(set(sets), key=lambda states: (len(states), sorted(map(str, states)))):
        if not any(other <= candidate for other in kept):
            kept.append(candidate)
    return kept[:_MAX_SETS]


def zero_sets(expression: sp.Expr, states: Absent) -> list[Absent]:
    """The smallest sets of states whose absence makes an expression 0, whatever the others are."""
    own = frozenset(expression.free_symbols & states)
    if not own or expression.is_Symbol:
        return [own] if own else []
    if expression.is_Mul:
        return smallest(absent for factor in expression.args for absent in zero_sets(factor, states))
    if expression.is_Pow and not expression.exp.free_symbols & states:
        return [] if expression.exp.could_extract_minus_sign() else zero_sets(expression.base, states)
    if expression.is_Add and all(terms := [zero_sets(term, states) for term in expression.args]):
        sets = terms[0]
        for others in terms[1:]:
            sets = smallest(a | b for a, b in product(sets, others))
        return sets
    trials = [*(frozenset([state]) for state in own), own]
    return smallest(absent for absent in trials if expression.xreplace(dict.fromkeys(absent, sp.S.Zero)) == 0)


def indeterminate_sets(expressions: Iterable[sp.Expr], states: Absent) -> Iterator[Absent]:
    """Sets of two or more states whose absence makes some quotient 0/0. One alone has a limit, along its axis."""
    for quotient in {part for expression in expressions for part in expression.atoms(sp.Mul)}:
        divisors = [f.base for f in quotient.args if f.is_Pow and f.exp.could_extract_minus_sign()]
        if below := [absent for divisor in divisors for absent in zero_sets(divisor, states)]:
            yield from (a | b for a, b in product(zero_sets(quotient, states), below) if len(a | b) > 1)


def limit(expression: sp.Expr, absent: Absent) -> sp.Expr:
    """What an expression tends to as the states vanish together. NaN if infinite, or dependent on their ratios."""
    direct = expression.xreplace(dict.fromkeys(absent, sp.S.Zero))
    if not is_undefined(direct):
        return direct
    if expression.free_symbols & absent and _tends_to_zero(expression, absent):
        return sp.S.Zero
    parts = [limit(part, absent) for part in expression.args]
    value = expression.func(*parts) if parts and sp.nan not in parts else sp.nan
    return sp.nan if is_undefined(value) else value


def _tends_to_zero(expression: sp.Expr, absent: Absent) -> bool:
    """Tried along one generic ray, in floats that cannot underflow. sympy's own limits are slow and often fail."""
    generic = _generic(expression.free_symbols, 30)
    near, nearer = (
        abs(expression.xreplace({s: value * size if s in absent else value for s, value in generic.items()}).evalf())
        for size in (sp.Float("1e-8"), sp.Float("1e-16"))
    )
    return bool(near.is_Number and nearer.is_Number and near.is_finite and nearer.is_finite and 10 * nearer <= near)


def _generic(symbols: Iterable[sp.Symbol], digits: int) -> dict[sp.Symbol, sp.Float]:
    """Values that are no coincidence."""
    ordered = sorted(symbols, key=str)
    return {symbol: sp.Float(0.55 + 0.4 * (k * 0.618034 % 1), digits) for k, symbol in enumerate(ordered, 1)}


def _limits_by_path(expression: sp.Expr, absent: Absent) -> list[float]:
    """Along two rays, and with some of the states in turn far below the others. NaN where it does not settle."""
    states, generic = sorted(absent, key=str), _generic(expression.free_symbols | absent, _DIGITS)
    paths = [dict.fromkeys(states, (1, 1.0)), {state: (k, 1.0) for k, state in enumerate(states, 1)}]
    for one in states[:_SINGLED_OUT]:
        paths += [{x: (1, _FASTER if (x == one) == alone else 1.0) for x in states} for alone in (True, False)]

    def at(path: dict[sp.Symbol, tuple[int, float]], size: sp.Float) -> float:
        point = generic | {x: generic[x] * factor * size**power for x, (factor, power) in path.items()}
        value = expression.xreplace(point).evalf()
        return float(value) if value.is_Number else math.nan

    pairs = [[at(path, sp.Float(size, _DIGITS)) for size in ("1e-20", "1e-40")] for path in paths]
    return [nearer if abs(near - nearer) < _SAME else math.nan for near, nearer in pairs]


def _ratio_dependent(rates: Mapping[sp.Symbol, sp.Expr], absent: Absent) -> list[sp.Symbol]:
    """The states whose rates tend to values that depend on the path. None if the absent ones are fed on every path."""
    zeros = dict.fromkeys(absent, sp.S.Zero)
    limits = {x: _limits_by_path(rate, absent) for x, rate in rates.items() if is_undefined(rate.xreplace(zeros))}
    inflows = [values for x, values in limits.items() if x in absent]
    if inflows and all(any(value > _SAME for value in path) for path in zip(*inflows, strict=True)):
        return []
    settled = {x: [value for value in values if math.isfinite(value)] for x, values in limits.items()}
    return [x for x, values in settled.items() if values and max(values) - min(values) > _SAME]


class Face(NamedTuple):
    absent: Absent
    ratio_dependent: list[sp.Symbol]  # the states whose rates have no one limit there, so that it has no plain rest


def singular_faces(rates: Sequence[sp.Expr], states: Sequence[sp.Symbol], seeds: Iterable[Absent]) -> Iterator[Face]:
    """The sets of absent states at which some rate is 0/0, and which orbits from inside may come to.

    Each of `seeds` is enlarged until it is such a set. A larger set is listed too where the limits are 0/0 in turn.
    A face on which a quotient tends to a constant other than 0 is left to the solver, which takes that limit itself.
    """
    everything, seen, rate_of = frozenset(states), set[Absent](), dict(zip(states, rates, strict=True))
    waiting = smallest([*seeds, *indeterminate_sets(rates, everything)])
    while waiting:
        absent = waiting.pop(0)
        if absent in seen:
            continue
        seen.add(absent)
        limits = [limit(rate, absent) for rate in rates]
        inflows = [value for x, value in zip(states, limits, strict=True) if x in absent and value not in (0, sp.nan)]
        if inflows:
            more = zero_sets(inflows[0], everything)
        elif (dependent := _ratio_dependent(rate_of, absent)) or sp.nan in limits:
            if dependent:
                yield Face(absent, dependent)
            terms = sp.Add.make_args(rate_of[dependent[0]] if dependent else rates[limits.index(sp.nan)])
            term = next((t for t in terms if limit(t, absent) is sp.nan), sp.Add(*terms))
            more = [frozenset([state]) for state in term.free_symbols & everything - absent]
        else:
            yield Face(absent, [])
            more = list(indeterminate_sets(limits, everything))
        waiting += [absent | others for others in smallest(more)]
