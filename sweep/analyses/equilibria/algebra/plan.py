"""Turn the equations on a face into steps that find all their positive roots.

A plan holds for generic values of the parameters. Each step checks at run time that what it relies on is
clearly so, and otherwise hands the sample on.
"""

from collections.abc import Iterator, Sequence
from itertools import chain
from math import prod

import numpy as np
import sympy as sp
from scipy.sparse import csgraph, csr_array

from sweep.analyses.equilibria.algebra.faces import Face
from sweep.analyses.equilibria.algebra.ring import (
    Poly,
    Ring,
    TooHard,
    by_monomial,
    by_power,
    degree,
    distinct,
    power,
    product,
    used,
)
from sweep.analyses.equilibria.algebra.steps import Branch, Guard, Root, Scan, Step, Table, coupled_step

_MAX_CALLS = 600
_MAX_TERMS = 300
_MAX_DEGREE = 4  # elimination beyond this crowds roots together, and the homotopy is the safer way


def plan(face: Face) -> list[Branch] | None:
    """None where only a search from many starts is left."""
    if face.equations is None:
        return None
    try:
        branches = _Planner(face.ring).solve(face.equations, set(face.present), face.divisors)
    except TooHard:
        return None
    divisors = [divisor for divisor in face.divisors if not face.ring.sign(divisor)]
    for branch in branches:
        branch.steps[:0] = [Guard(d) for d in divisors if not face.ring.states_in(d)]
        if branch.ending == "root":
            branch.steps += [Guard(d) for d in divisors if face.ring.states_in(d)]
    return branches


def _after(steps: Sequence[Step], branches: list[Branch]) -> list[Branch]:
    return [Branch([*steps, *branch.steps], branch.ending) for branch in branches]


class _Planner:
    def __init__(self, ring: Ring) -> None:
        self.ring = ring
        self.calls = 0

    def solve(self, equations: list[Poly], unknown: set[int], nonzero: list[Poly]) -> list[Branch]:
        """States that are not `unknown` have been found by earlier steps, and count as parameters.

        No root that makes one of the `nonzero` polynomials vanish is wanted.
        """
        self.calls += 1
        if self.calls > _MAX_CALLS:
            raise TooHard
        guards: list[Poly] = []
        choices: list[list[Poly]] = []
        for equation in equations:
            if equation.is_zero():
                continue
            factors = self.ring.vanishing_factors(equation)
            settled = [factor for factor in factors if not self.ring.states_in(factor) & unknown]
            if len(settled) == len(factors):
                return [Branch([Guard(factor) for factor in settled], "nothing")] if settled else []
            guards += settled
            choices.append([factor for factor in factors if factor not in settled])
        return _after([Guard(guard) for guard in distinct(guards)], self._split(choices, unknown, nonzero))

    def _split(self, choices: list[list[Poly]], unknown: set[int], nonzero: list[Poly]) -> list[Branch]:
        # A state that equals a number is put in first: at run time, 1 - x at x = 1 would be a 0 of unknown sign.
        for index, (factor, *more) in enumerate(choices):
            if not more and factor.total_degree() == 1 and len(used(factor)) == 1 and used(factor)[0] in unknown:
                others = [prod(choice) for choice in choices[:index] + choices[index + 1 :]]
                if (branches := self._eliminate([factor], used(factor), others, unknown, nonzero)) is not None:
                    return branches
        for index, factors in enumerate(choices):
            if len(factors) > 1:
                others = [prod(choice) for choice in choices[:index] + choices[index + 1 :]]
                return [branch for factor in factors for branch in self.solve([factor, *others], unknown, nonzero)]
        equations = distinct(factors[0] for factors in choices)
        if not equations:
            return [Branch([], "continuum" if unknown else "root")]
        return self._advance(equations, unknown, nonzero)

    def _advance(self, equations: list[Poly], unknown: set[int], nonzero: list[Poly]) -> list[Branch]:
        ring = self.ring
        single = [e for e in equations if len(ring.states_in(e) & unknown) == 1 and not ring.buried_in(e) & unknown]
        if single:
            block = [min(single, key=lambda e: degree(e, *ring.states_in(e) & unknown))]
        else:
            block = self._smallest_block(equations, unknown)
        states = sorted(set().union(*map(ring.states_in, block)) & unknown)
        rest = [equation for equation in equations if equation not in block]
        square = len(block) == len(states)
        polynomial = not any(ring.buried_in(equation) & unknown for equation in block)
        step: Step | None = None
        if single:
            step = self._root(block[0], states[0])
        elif square and polynomial:
            step = self._linear(block, states) or self._patches(block, states)
        if not step and (branches := self._eliminate(block, states, rest, unknown, nonzero)) is not None:
            return branches
        if not step and not square:
            if not polynomial:
                raise TooHard
            return [Branch([], "unresolved")]
        steps = (
            [step] if step else [coupled_step(block, states, ring.budget)] if polynomial else self._tear(block, states)
        )
        return _after(steps, self.solve(rest, unknown - set(states), nonzero))

    def _smallest_block(self, equations: list[Poly], unknown: set[int]) -> list[Poly]:
        """The fewest equations that hold no more unknowns than their number; failing that, all."""
        incidence = np.array([[x in self.ring.states_in(e) for x in sorted(unknown)] for e in equations])
        own = csgraph.maximum_bipartite_matching(csr_array(incidence), perm_type="column")
        if len(equations) != len(unknown) or (own < 0).any():
            return equations
        reach = np.isfinite(csgraph.shortest_path(csr_array(incidence[:, own].astype(float))))
        return [equations[index] for index in np.flatnonzero(reach[reach.sum(axis=1).argmin()])]

    def _root(self, equation: Poly, state: int) -> Root:
        coefficients = by_power(equation, state)
        signs = [self.ring.sign(c) for c in coefficients if not c.is_zero()]
        # Descartes' rule: the most changes of sign, given how the last sign so far may have fallen.
        most = {sign: 0 for sign in (1, -1) if signs[0] in (0, sign)}
        for known in signs[1:]:
            most = {s: max(n + (s != last) for last, n in most.items()) for s in (1, -1) if known in (0, s)}
        return Root(state, coefficients, max(most.values()))

    def _linear(self, block: list[Poly], states: list[int]) -> Table | None:
        columns = [*_powers(states, 1), (0,) * len(states)]
        tables = [by_monomial(equation, states) for equation in block]
        if len(states) < 3 or any(set(table) - set(columns) for table in tables):
            return None
        return Table("linear_root", states, [[t.get(c, block[0] * 0) for c in columns] for t in tables])

    def _patches(self, block: list[Poly], states: list[int]) -> Table | None:
        """The form that `structured.patches_root` describes."""
        columns, squares = [*_powers(states, 1), (0,) * len(states)], _powers(states, 2)
        rows = {}
        for equation in block:
            table = by_monomial(equation, states)
            others = list(set(table) - set(columns))
            if len(others) != 1 or others[0] not in squares:
                return None
            own, sign = squares.index(others[0]), -self.ring.sign(table[others[0]])
            row = [sign * table.get(column, equation * 0) for column in columns] + [-sign * table[others[0]]]
            if not sign or any(k != own and c != 0 and self.ring.sign(c) != 1 for k, c in enumerate(row)):
                return None
            rows[own] = row
        return Table("patches_root", states, [rows[k] for k in sorted(rows)]) if len(rows) == len(block) else None

    def _eliminate(
        self, block: list[Poly], states: list[int], rest: list[Poly], unknown: set[int], nonzero: list[Poly]
    ) -> list[Branch] | None:
        """Solve one equation for a state that is linear in it, and put that into the others."""
        for *_, index, state in sorted(self._pivots(block, states, rest, unknown)):
            constant, slope = by_power(block[index], state)
            others = block[:index] + block[index + 1 :] + rest
            usable = [poly for poly in nonzero if state not in self.ring.buried_in(poly)]
            # Clearing fractions brings in false roots, where the state or a divisor would be zero.
            excluded = [constant, slope, *(_substitute(poly, state, -constant, slope) for poly in usable)]
            excluded = distinct(f for poly in excluded if poly != 0 for f in self.ring.vanishing_factors(poly))
            excluded = [factor for factor in excluded if self.ring.states_in(factor) & unknown]
            reduced = [_without(_substitute(equation, state, -constant, slope), excluded) for equation in others]
            if any(len(equation) > _MAX_TERMS for equation in reduced):
                continue
            if len(block) == len(states) and not all(self._is_tame(e, states) for e in reduced[: len(block) - 1]):
                continue
            branches = self.solve(reduced, unknown - {state}, excluded)
            for branch in branches:
                if branch.ending == "root":
                    branch.steps.append(Root(state, [constant, slope]))
                elif branch.ending == "continuum":
                    branch.ending = "unresolved"
            # All that took the slope not to be zero.
            factors = self.ring.vanishing_factors(slope)
            settled = [factor for factor in factors if not self.ring.states_in(factor) & unknown]
            flat = [self.solve([f, constant, *others], unknown, nonzero) for f in factors if f not in settled]
            return _after([Guard(factor) for factor in settled], [*branches, *chain(*flat)] or [Branch([], "nothing")])
        return None

    def _pivots(
        self, block: list[Poly], states: list[int], rest: list[Poly], unknown: set[int]
    ) -> Iterator[tuple[int, ...]]:
        """Ways to eliminate, as costs that sort the best first, then the equation's index and the state."""
        ring = self.ring
        buried = set().union(*map(ring.buried_in, block + rest))
        for index, equation in enumerate(block):
            linear = not ring.buried_in(equation) & unknown and max(map(sum, by_monomial(equation, states))) == 1
            for state in states:
                if degree(equation, state) != 1 or state in buried:
                    continue
                constant, slope = by_power(equation, state)
                doubtful = any(ring.states_in(factor) & unknown for factor in ring.vanishing_factors(slope))
                elsewhere = [degree(e, state) for e in block if e is not equation and degree(e, state)]
                simple = linear or len(states) == 2 or max(elsewhere, default=0) <= 1
                # A slope that can vanish would give two or more other equations a false common root.
                if simple and not (doubtful and len(elsewhere) > 1):
                    yield (
                        not linear,
                        doubtful,
                        not ring.sign(slope),
                        not ring.sign(constant),
                        len(equation),
                        index,
                        state,
                    )

    def _is_tame(self, equation: Poly, states: list[int]) -> bool:
        if equation.is_zero() or self.ring.buried_in(equation) & set(states):
            return True
        factors = self.ring.vanishing_factors(equation)
        return all(sum(monomial) <= _MAX_DEGREE for f in factors for monomial in by_monomial(f, states))

    def _tear(self, block: list[Poly], states: list[int]) -> list[Step]:
        """Scan one state, if given that one the equations yield the others in turn, with one left over."""
        ring = self.ring
        for scanned in states:
            left, waiting, roots = list(block), set(states) - {scanned}, []
            while pair := next(
                (
                    (equation, state)
                    for equation in left
                    for state in waiting
                    if ring.states_in(equation) & waiting == {state}
                    and degree(equation, state) == 1
                    and state not in ring.buried_in(equation)
                ),
                None,
            ):
                roots.append(Root(pair[1], by_power(*pair)))
                left.remove(pair[0])
                waiting.remove(pair[1])
            if not waiting:
                curve = ring.expression(left[0])
                for root in reversed(roots):
                    constant, slope = map(ring.expression, root.coefficients)
                    curve = curve.xreplace({ring.generators[root.state]: -constant / slope})
                if sp.count_ops(curve) < 10 * _MAX_TERMS:
                    return [Scan(scanned, curve), *roots]
        raise TooHard


def _powers(states: list[int], exponent: int) -> list[tuple[int, ...]]:
    return [tuple(exponent * (state == other) for other in states) for state in states]


def _substitute(equation: Poly, state: int, top: Poly, bottom: Poly) -> Poly:
    """The numerator of the equation at state = top/bottom."""
    coefficients = by_power(equation, state)
    highest = len(coefficients) - 1
    return sum(product(c, product(power(top, k), power(bottom, highest - k))) for k, c in enumerate(coefficients))


def _without(equation: Poly, factors: list[Poly]) -> Poly:
    for factor in factors:
        while equation != 0 and equation % factor == 0:
            equation /= factor
    return equation
