"""Switches as smooth equations: Filippov's convex combination of the two sides, with its weight as a further state.

Filippov (1988), Differential Equations with Discontinuous Righthand Sides, section 4. A switch's *mix* is 1 where its
test is positive and 0 where it is negative. It lies between only on the switch, so mix (1 - mix) test = 0.
"""

from collections.abc import Sequence

import sympy as sp

from sweep.analyses.equilibria.outcomes.vanishing import limit, zero_sets
from sweep.model.symbolic import Select, Switch
from sweep.numerics.source import Signs, sign_of


class Mixing:
    """`rates` are without switches on states. `tests` and `mixes` have an item for each of those."""

    def __init__(self, rates: Sequence[sp.Expr], states: Sequence[sp.Symbol], signs: Signs) -> None:
        self._states, self._signs = frozenset(states), signs
        self.tests: list[sp.Expr] = []
        self.mixes: list[sp.Symbol] = []
        self._surfaces: dict[sp.Expr, tuple[int, bool]] = {}  # a test as written: its index, and if its sign is kept
        rates = self._without_guards(self._with_corners_at_rest(list(rates)))
        self.rates = [self.mixed(rate, add=True) for rate in rates]

    def mixed(self, expression: sp.Expr, *, add: bool = False) -> sp.Expr:
        """The two sides of each known switch, weighed by its mix. With `add`, new switches become known."""
        own = self._switches_in(expression, add)
        if not own:
            return expression
        if expression.is_Add or (expression.is_Mul and self._independent(expression.args, add)):
            return expression.func(*(self.mixed(part, add=add) for part in expression.args))
        mix, sides = self.mixes[min(own)], [self._on_side(expression, min(own), above) for above in (True, False)]
        above, below = (self.mixed(self._defined_everywhere(side), add=add) for side in sides)
        return mix * above + (1 - mix) * below

    def is_one_sided(self, index: int) -> bool:
        """Whether the switch is on the boundary of the orthant, as is x > 0."""
        return sign_of(self.tests[index], self._signs) > 0

    def jumps(self, index: int) -> bool:
        """False where the two sides are seen to meet, so that the switch is a mere corner."""
        return not all(_vanishes_with(rate.diff(self.mixes[index]), self.tests[index]) for rate in self.rates)

    def _with_corners_at_rest(self, rates: list[sp.Expr]) -> list[sp.Expr]:
        """A corner on which some rate is 0, as at break-even with slow exit, has rests. It is taken as a switch."""
        pairs = ((corner.args[0], rate) for rate in rates for corner in rate.atoms(Select) if type(corner) is Select)
        tests = {test for test, rate in pairs if not sign_of(test, self._signs) and _vanishes_with(rate, test)}
        tests = {sign * test for test in tests if test.free_symbols & self._states for sign in (1, -1)}
        chosen = {corner for rate in rates for corner in rate.atoms(Select) if corner.args[0] in tests}
        return [rate.replace(chosen.__contains__, lambda corner: Switch(*corner.args)) for rate in rates]

    def _without_guards(self, rates: list[sp.Expr]) -> list[sp.Expr]:
        """A test such as x > 0 holds throughout the orthant. If it changes nothing at x = 0, it only guards a ratio."""
        for test in sorted({s.args[0] for rate in rates for s in rate.atoms(Switch)}, key=sp.default_sort_key):
            if test.free_symbols & self._states and (sign := sign_of(test, self._signs)):
                inside, outside = ([_chosen(rate, {test: above}) for rate in rates] for above in (sign > 0, sign < 0))
                faces = zero_sets(test, self._states)
                if all(limit(a - b, z) in (0, sp.nan) for a, b in zip(inside, outside, strict=True) for z in faces):
                    rates = inside
        return rates

    def _switches_in(self, expression: sp.Expr, add: bool) -> set[int]:
        """A test that holds a switch of its own is left until that one is settled."""
        tests = sorted({switch.args[0] for switch in expression.atoms(Switch)}, key=sp.default_sort_key)
        for test in tests:
            inner = any(switch.args[0].free_symbols & self._states for switch in test.atoms(Switch))
            if test not in self._surfaces and test.free_symbols & self._states and not inner:
                self._identify(test, add)
        return {self._surfaces[test][0] for test in tests if test in self._surfaces}

    def _identify(self, written: sp.Expr, add: bool) -> None:
        """x > B, B <= x and x/B > 1 are one switch."""
        top, bottom = sp.fraction(sp.together(written))
        test = top * sign if (sign := sign_of(bottom, self._signs)) else written
        for index, known in enumerate(self.tests):
            if known.free_symbols & self._states == test.free_symbols & self._states:
                ratio = sp.cancel(test / known)
                if not ratio.free_symbols & self._states and (sign := sign_of(ratio, self._signs)):
                    self._surfaces[written] = index, sign > 0
                    return
        if add:
            kept = sign_of(test, self._signs) >= 0
            self._surfaces[written] = len(self.tests), kept
            self.mixes.append(sp.Symbol(f"mix{len(self.tests)}", real=True))
            self.tests.append(test if kept else -test)

    def _independent(self, factors: Sequence[sp.Expr], add: bool) -> bool:
        """Whether no switch is in two of them, so that their product is linear in each mix."""
        own = [self._switches_in(factor, add) for factor in factors]
        return sum(map(len, own)) == len(set().union(*own))

    def _on_side(self, expression: sp.Expr, index: int, above: bool) -> sp.Expr:
        return _chosen(expression, {test: kept == above for test, (k, kept) in self._surfaces.items() if k == index})

    def _defined_everywhere(self, side: sp.Expr) -> sp.Expr:
        """sqrt(x - B) is meant for x > B alone, but has to be a number beyond, where its weight is 0."""

        def doubtful(part: sp.Expr) -> bool:
            rooted = isinstance(part, sp.log) or (part.is_Pow and not part.exp.is_Integer)
            return bool(rooted and part.args[0].is_Add and part.args[0].free_symbols & self._states)

        def of_magnitude(part: sp.Expr) -> sp.Expr:
            base, *exponent = part.args
            return part if sign_of(base, self._signs) else part.func(Select(2 * base, base, -base), *exponent)

        return side.replace(doubtful, of_magnitude)


def _vanishes_with(expression: sp.Expr, test: sp.Expr) -> bool:
    """Whether it is seen to be 0 wherever the test is, by solving that for a symbol in which it is linear."""
    for symbol in () if test.has(Select) else sorted(test.free_symbols, key=str):
        if (slope := test.diff(symbol)) != 0 and not slope.has(symbol):
            on_it = expression.xreplace({test: sp.S.Zero, -test: sp.S.Zero})
            on_it = on_it.xreplace({symbol: -test.xreplace({symbol: sp.S.Zero}) / slope})
            return _is_zero(on_it)
    return False


def _is_zero(expression: sp.Expr) -> bool:
    """To 40 digits at generic values, which is far quicker than simplifying. One side of a corner proves nothing."""
    if expression.has(Select):
        return False
    symbols = sorted(expression.free_symbols, key=str)
    size = abs(
        expression.xreplace({s: 0.5 + sp.sqrt(sp.Float(k, 60) + sp.pi).n(60) % 1 for k, s in enumerate(symbols)})
    )
    return bool(size.n().is_Number and size is not sp.nan and size < 1e-40)


def _chosen(expression: sp.Expr, sides: dict[sp.Expr, bool]) -> sp.Expr:
    """`sides` says of some tests whether they hold."""
    return expression.replace(
        lambda part: isinstance(part, Switch) and part.args[0] in sides,
        lambda switch: switch.args[1 if sides[switch.args[0]] else 2],
    )
