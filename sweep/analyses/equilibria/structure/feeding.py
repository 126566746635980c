"""The faces that can hold an equilibrium, from which state feeds which."""

import heapq
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import or_

from sweep.analyses.equilibria.structure.graph import STATE, Node, needed
from sweep.analyses.equilibria.structure.reading import ModelGraph
from sweep.analyses.equilibria.structure.signs import (
    ANY,
    NEGATIVE,
    POSITIVE,
    THROUGH_ZERO,
    ZERO,
    Premises,
    Signs,
    from_operands,
)
from sweep.errors import SweepError
from sweep.numerics.sparse import bits_of
from sweep.numerics.tape import FLOOR, MAX, MIN, POWER, PRODUCT, QUOTIENT, SELECT, SUM

MAX_FACES = 4096  # twelve species that can live without one another
_MAX_DECISIONS = 25 * MAX_FACES  # in the search for faces, dead ends included

_MANY_QUOTAS = 4


class TooManyFaces(SweepError):
    pass


def feasible_faces(graph: ModelGraph, premises: Premises) -> list[int]:
    """Those on which no rate has a fixed sign, in lexical order.

    An absent state that a present one feeds must grow, and a present one that nothing feeds may have to decline.
    """
    faces = []
    for decisions, face in enumerate(_Decisions(graph, premises).decide()):
        faces += [] if face is None else [face]
        if len(faces) > MAX_FACES or decisions > _MAX_DECISIONS:
            raise TooManyFaces(
                f"{graph.model.name}: more than {MAX_FACES:,} combinations of states might each be at equilibrium, "
                "which is the limit. Merge some states, or let them feed one another."
            )
    return sorted(faces, key=bits_of)


class _Decisions:
    def __init__(self, graph: ModelGraph, premises: Premises) -> None:
        self.rates, self.states, self.order = set(graph.rates), graph.states, _neighbours_first(graph.rates)
        self.users: dict[Node, list[Node]] = {}
        self.undecided = dict.fromkeys(graph.states, ZERO | POSITIVE)
        for node in needed(graph.rates, lambda node: node.states):
            if node.operation != STATE:
                self.undecided[node] = from_operands(node, self.undecided) if node.states else premises(node)
            for operand in set(node.operands) if node.states else ():
                self.users.setdefault(operand, []).append(node)
        # Directly or not: the states that feed each, and those that it feeds. Both include itself.
        self.upstream = [_feeders(graph, k, premises) | 1 << k for k in range(len(graph.states))]
        for via in range(len(self.upstream)):
            self.upstream = [bits | self.upstream[via] if bits >> via & 1 else bits for bits in self.upstream]
        self.downstream = [
            sum((bits >> k & 1) << i for i, bits in enumerate(self.upstream)) for k in range(len(self.upstream))
        ]
        self.always = reduce(or_, (self.downstream[k] for k in _under_quota(graph, premises)), 0)

    def decide(self) -> Iterator[int | None]:
        """Depth first, on one state after another. Yields each face, and None for each other decision."""
        signs = dict(self.undecided)
        possible = all(signs[rate] & ZERO for rate in self.rates) and self._allows(self.always, POSITIVE, signs)
        waiting = [(self.always, self.always, signs)] if possible else []
        while waiting:
            decided, face, signs = waiting.pop()
            state = next((k for k in self.order if not decided >> k & 1), None)
            yield face if state is None else None
            for sign, group in (
                () if state is None else ((ZERO, self.upstream[state]), (POSITIVE, self.downstream[state]))
            ):
                if self._allows(group & ~decided, sign, narrower := dict(signs)):
                    waiting.append((decided | group, face | group if sign == POSITIVE else face, narrower))

    def _allows(self, group: int, sign: int, signs: dict[Node, int]) -> bool:
        """Give some states a sign, pass it on to all that it changes, and say whether every rate can still be 0."""
        queued = {self.states[k] for k in bits_of(group)}
        changed = sorted((state.serial, state) for state in queued)
        while changed:
            _, node = heapq.heappop(changed)
            before, signs[node] = signs[node], sign if node.operation == STATE else from_operands(node, signs)
            if node in self.rates and not signs[node] & ZERO:
                return False
            for user in self.users.get(node, ()) if before != signs[node] else ():
                if user not in queued:
                    queued.add(user)
                    heapq.heappush(changed, (user.serial, user))
        return True


def _feeders(graph: ModelGraph, state: int, premises: Premises) -> int:
    """The states whose presence alone keeps the rate of an absent state from being 0, as bits."""
    signs, rate = Signs(premises, 0), graph.rates[state]
    signs.update(dict.fromkeys(graph.states, ZERO | POSITIVE) | {graph.states[state]: ZERO})
    alone: dict[Node, int] = {}
    for node in needed([rate], lambda node: node.states) if signs[rate] not in (ZERO, ANY) else ():
        operation, parts = node.operation, [alone[operand] for operand in node.operands if node.states]
        if signs[node] in (POSITIVE, NEGATIVE, ZERO, ANY):
            alone[node] = -1 if signs[node] in (POSITIVE, NEGATIVE) else 0
        elif not parts:
            alone[node] = node.states
        elif operation == SUM:  # its terms have one sign
            alone[node] = reduce(or_, (weight & term for weight, term in zip(parts[::2], parts[1::2], strict=True)))
        elif operation in (PRODUCT, MIN, MAX, SELECT):  # not 0 if neither operand is
            alone[node] = parts[0] & parts[1]
        else:
            alone[node] = parts[0] if operation in (QUOTIENT, POWER, *THROUGH_ZERO) else 0
    return alone.get(rate, 0) & rate.states


def _under_quota(graph: ModelGraph, premises: Premises) -> list[int]:
    """Where many states lose a constant amount, they are taken to be present.

    One could rest at 0 only if its inflow met its quota exactly, and to allow for that would double the faces.
    """
    stocks = []
    for k, rate in enumerate(graph.rates):
        kinked = any(n.states and n.operation in (MIN, MAX, SELECT, FLOOR) for n in needed([rate], lambda n: n.states))
        stocks += [k] if not kinked and premises(graph.expanded(rate).get(graph.one, graph.zero)) == NEGATIVE else []
    return stocks if len(stocks) >= _MANY_QUOTAS else []


def _neighbours_first(rates: Sequence[Node]) -> list[int]:
    """The states, each with as few of those in its rate still to come as may be, so that dead ends show early."""
    order: list[int] = []
    left = (1 << len(rates)) - 1
    while left:
        order.append(min(bits_of(left), key=lambda k: (rates[k].states & left & ~(1 << k)).bit_count()))
        left &= ~(1 << order[-1])
    return order
