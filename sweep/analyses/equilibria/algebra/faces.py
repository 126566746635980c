"""The faces of the non-negative orthant that can hold an equilibrium, and the equations on each."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from sweep.analyses.equilibria.algebra.ring import Budget, Poly, Ring, TooHard, distinct
from sweep.model.definition import Model
from sweep.model.symbolic import Equations, Select, is_undefined


@dataclass
class Face:
    """The points where the states in `present` are positive and all others are zero."""

    present: tuple[int, ...]
    ring: Ring
    equations: list[Poly] | None  # None where expanding them is too costly
    divisors: list[Poly]  # factors that must not vanish
    invasion: dict[int, sp.Expr]  # the per-capita rates of absent states

    @property
    def bits(self) -> int:
        return sum(1 << state for state in self.present)


class Orthant:
    """A model whose `pinned` parameters have known values, and whose `signs` parameters have known signs.

    For `opaque`, see `Ring`.
    """

    def __init__(
        self, model: Model, pinned: Mapping[str, float], signs: Mapping[str, int], *, opaque: bool = False
    ) -> None:
        self.budget, self._opaque = Budget(), opaque
        self.equations = Equations(model, pinned)
        self.states = self.equations.states
        self.signs = {self.equations.symbols[name]: sign for name, sign in signs.items()}
        self.signs |= dict.fromkeys(self.states, 1)
        self.undefined = any(map(is_undefined, self.equations.rates))

    @cached_property
    def faces(self) -> list[Face]:
        """From the fewest states present to the most."""
        subsets = () if self.undefined else self._subsets(0, ())
        faces = (self._face(subset) for subset in sorted(subsets, key=lambda subset: (len(subset), subset)))
        return [face for face in faces if face]

    def _subsets(self, decided: int, present: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
        """Decide on one state after another, and stop as soon as some rate cannot be zero."""
        absent = set(range(decided)) - set(present)
        for terms in self._signed_terms:
            left = [(states, sign) for states, sign in terms if not states & absent]
            if {sign for _, sign in left} in ({1}, {-1}) and any(states <= set(present) for states, _ in left):
                return
        if decided == len(self.states):
            yield present
        else:
            yield from self._subsets(decided + 1, present)
            yield from self._subsets(decided + 1, (*present, decided))

    @cached_property
    def _signed_terms(self) -> list[list[tuple[set[int], int]]]:
        """For each rate that is rational in the states: the states in each term of its numerator, and its sign."""
        ring, table = Ring(self.equations.rates, self.states, self.signs, self.budget, self._opaque), []
        for rate in self.equations.rates:
            try:
                top, bottom = ring.quotient(rate)
            except TooHard:
                continue
            if not ring.buried_in(top) | ring.buried_in(bottom):
                states = range(len(self.states))
                table.append([({k for k in states if e[k]}, ring.term_sign(e, c)) for e, c in top.terms()])
        return table

    def _face(self, present: tuple[int, ...]) -> Face | None:
        zeros = {x: sp.S.Zero for k, x in enumerate(self.states) if k not in present}
        conditions, invasion = [], {}
        for state, rate, per_capita in zip(self.states, self.equations.rates, self.equations.per_capita, strict=True):
            if state in zeros and per_capita is not None and not is_undefined(per_capita.xreplace(zeros)):
                invasion[self.states.index(state)] = self._restrict(per_capita, zeros, state)
            else:
                conditions.append(
                    self._restrict(rate if state in zeros or per_capita is None else per_capita, zeros, state)
                )
        if any(map(is_undefined, conditions)):
            return None
        ring = Ring([*conditions, *invasion.values()], self.states, self.signs, self.budget, self._opaque)
        try:
            quotients = [ring.quotient(expression) for expression in [*conditions, *invasion.values()]]
        except TooHard:
            return Face(present, ring, None, [], {})
        tops = [top for top, _ in quotients[: len(conditions)] if not top.is_zero()]
        if any(not ring.vanishing_factors(top) for top in tops):
            return None
        divisors = distinct(factor for _, bottom in quotients for factor, _ in bottom.factor()[1])
        return Face(present, ring, tops, divisors, invasion)

    def _restrict(self, rate: sp.Expr, zeros: Mapping[sp.Symbol, sp.Expr], own: sp.Symbol) -> sp.Expr:
        """The rate on a face. Where that is 0/0, its limit as its own state is the last to vanish."""
        direct = rate.xreplace(zeros)
        if not (is_undefined(direct) or direct.has(Select) or any(p.base == 0 for p in direct.atoms(sp.Pow))):
            return direct
        # What x log(K/x), min(x, H) and x^a come to at x = 0 depends on the signs of K, H and a.
        signed = {s: sign * sp.Dummy(positive=True) for s, sign in self.signs.items()}
        rate = rate.xreplace(signed)
        for state in sorted(zeros, key=lambda state: state == own):
            if is_undefined(rate):
                break
            direct = rate.xreplace({signed[state]: 0})
            self.budget.spend("limits", sp.count_ops(rate) if is_undefined(direct) else 0)
            rate = _limit(rate, signed[state]) if is_undefined(direct) else direct
        return rate.xreplace({abs(dummy): self.signs[s] * s for s, dummy in signed.items()})


def _limit(rate: sp.Expr, state: sp.Symbol) -> sp.Expr:
    try:
        limit = sp.limit(rate, state, 0, "+")
    except (NotImplementedError, ValueError, TypeError, RecursionError, sp.PoleError):
        return sp.nan
    return sp.nan if limit.has(sp.Limit) else limit
