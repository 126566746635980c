"""Whether equations that depend on time repeat, and after how long."""

from collections.abc import Sequence

import sympy as sp

from sweep.model.symbolic import TIME, Floor, Select


def waves_in(expressions: Sequence[sp.Expr], states: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """The sines and cosines of time that have a steady frequency."""
    waves = set().union(*(expression.atoms(sp.sin, sp.cos) for expression in expressions))
    steady = (w for w in waves if w.has(TIME) and not w.args[0].diff(TIME).has(TIME, *states))
    return sorted(steady, key=str)


def without(waves: Sequence[sp.Expr], expressions: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Those of the expressions in which time enters in some other way, with the waves hidden."""
    hidden = {wave: sp.Dummy(real=True) for wave in waves}
    return [rest for expression in expressions if (rest := expression.xreplace(hidden)).has(TIME)]


def season_of(expressions: Sequence[sp.Expr], states: Sequence[sp.Symbol]) -> sp.Expr | None:
    """The time after which the expressions repeat: 0 if they never change, and None if they do not repeat."""
    timed = [expression for expression in expressions if expression.has(TIME)]
    if not timed:
        return sp.S.Zero
    waves = [wave for wave in waves_in(timed, states) if not wave.has(Floor)]
    floors = sorted({part for e in timed for part in e.atoms(Floor) if part.has(TIME)}, key=str)
    periods = [2 * sp.pi / wave.args[0].diff(TIME) for wave in waves]
    periods += [1 / rate for floor in floors if (rate := _mean_rate(floor)) != 0 and not rate.has(TIME, *states)]
    ratios = [sp.cancel(periods[0] / period) for period in periods]
    if not periods or not all(ratio.is_Rational for ratio in ratios):
        return None
    season = sp.ilcm(1, *(ratio.q for ratio in ratios)) * periods[0]
    if not _repeat(without(waves, timed), season):
        return None
    return abs(season / 2 if _repeat(timed, season / 2) else season)  # as sin(pi*t)^2 does


def _mean_rate(floor: Floor) -> sp.Expr:
    return floor.replace(Floor, lambda argument: argument).diff(TIME)


def _repeat(expressions: Sequence[sp.Expr], period: sp.Expr) -> bool:
    return all(_plain(e.xreplace({TIME: TIME + period})) == _plain(e) for e in expressions)


def _plain(expression: sp.Expr) -> sp.Expr:
    """A form in which sympy sees the symmetries of floors, sines, cosines and absolute values."""
    expression = expression.replace(lambda e: e.has(Floor) and (isinstance(e, Floor) or e.is_Add), _whole_parts_out)
    expression = expression.replace(lambda e: isinstance(e, sp.sin | sp.cos), lambda e: e.func(sp.expand(e.args[0])))
    return expression.replace(lambda e: isinstance(e, Select) and e.args[1] == -e.args[2], lambda e: abs(e.args[1]))


def _whole_parts_out(part: sp.Expr) -> sp.Expr:
    if part.is_Add:
        return sp.Add(*(sp.expand_mul(term, deep=False) for term in part.args))
    number, rest = sp.expand(part.args[0]).as_coeff_Add()
    return sp.floor(number) + Floor(rest + number - sp.floor(number))
