"""Where expressions vanish on the boundary of the orthant, where they are 0/0 there, and what they tend to."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product

import sympy as sp

from sweep.model.symbolic import is_undefined

Absent = frozenset[sp.Symbol]

_MAX_SETS = 32  # a sum of products can vanish in exponentially many ways, of which the simplest are kept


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
    symbols = sorted(expression.free_symbols, key=str)
    generic = {symbol: sp.Float(0.55 + 0.4 * (k * 0.618034 % 1), 30) for k, symbol in enumerate(symbols, 1)}
    near, nearer = (
        abs(expression.xreplace({s: value * size if s in absent else value for s, value in generic.items()}).evalf())
        for size in (sp.Float("1e-8"), sp.Float("1e-16"))
    )
    return bool(near.is_Number and nearer.is_Number and near.is_finite and nearer.is_finite and 10 * nearer <= near)


def singular_faces(rates: Sequence[sp.Expr], states: Sequence[sp.Symbol], seeds: Iterable[Absent]) -> Iterator[Absent]:
    """The sets of absent states at which some rate is 0/0 but all have limits, and those of the absent states are 0.

    Each of `seeds` is enlarged until it is such a set. A larger set is listed too where the limits are 0/0 in turn.
    """
    everything, seen = frozenset(states), set[Absent]()
    waiting = smallest([*seeds, *indeterminate_sets(rates, everything)])
    while waiting:
        absent = waiting.pop(0)
        if absent in seen:
            continue
        seen.add(absent)
        limits = [limit(rate, absent) for rate in rates]
        inflows = [value for state, value in zip(states, limits, strict=True) if state in absent and value != 0]
        if sp.nan in limits:
            term = next(t for t in sp.Add.make_args(rates[limits.index(sp.nan)]) if limit(t, absent) is sp.nan)
            more = [frozenset([state]) for state in term.free_symbols & everything - absent]
        elif inflows:
            more = zero_sets(inflows[0], everything)
        else:
            yield absent
            more = list(indeterminate_sets(limits, everything))
        waiting += [absent | others for others in smallest(more)]
