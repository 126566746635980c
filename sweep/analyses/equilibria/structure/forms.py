"""The forms of system whose equilibria can be listed with a proof, and how each is recognised."""

from collections import Counter
from dataclasses import dataclass
from math import isfinite

from sweep.analyses.equilibria.structure.graph import NUMBER, STATE, Graph, Node, needed
from sweep.analyses.equilibria.structure.reading import ModelGraph
from sweep.analyses.equilibria.structure.signs import (
    ANY,
    NEGATIVE,
    PLUS,
    POSITIVE,
    THROUGH_ZERO,
    TIMES,
    ZERO,
    Premises,
    Signs,
    within,
)
from sweep.numerics import tape
from sweep.numerics.sparse import bits_of
from sweep.numerics.tape import EXP, EXPM1, LOG, LOG1P, MAX, MIN, POWER, PRODUCT, QUOTIENT, SELECT, SUM

_LEAST = 1e-300  # the oldest of many ages can underflow, but is present all the same


@dataclass
class System:
    """The equations of a face, in those of its states that are left as unknowns."""

    rates: dict[int, Node]  # by unknown
    states: list[Node]  # every state of the model
    conditions: list[Node]  # what else must be 0 at an equilibrium, such as the inflow of an absent state


def on_face(graph: ModelGraph, signs: Signs) -> System | None:
    """None where a rate is infinite on the face, or as an absent state comes in."""
    rates = _restricted(graph, graph.rates, signs)
    absent = [k for k in range(len(rates)) if not signs.face >> k & 1]
    singular = any(
        node.operation == QUOTIENT and node.states and signs[node.operands[1]] == ZERO for node in list(signs)
    )
    entering = [
        _restricted(graph, [graph.rates[k]], Signs(signs.premises, signs.face | 1 << k))[0] for k in absent if singular
    ]
    if any(n.operation == NUMBER and not isfinite(n.value) for n in needed(rates + entering, lambda n: n.states)):
        return None
    return System(
        {k: rates[k] for k in bits_of(signs.face)},
        [state if state.states & signs.face else graph.zero for state in graph.states],
        [rates[k] for k in absent if rates[k] is not graph.zero],
    )


def _restricted(graph: Graph, nodes: list[Node], signs: Signs) -> list[Node]:
    zeros = {node: graph.zero for node in needed(nodes, lambda node: node.states) if signs[node] == ZERO}
    return [graph.flat(node) for node in graph.replaced(nodes, zeros)]


def reduced(graph: Graph, system: System, signs: Signs) -> System:
    """Put in every state that is simply its inflow over its rate of loss, in turn.

    A chain of ages or stages comes down to one equation in its recruits. Where such states feed one another in a
    circle, the one that depends on most stays an unknown.
    """
    passing = {}
    for k, rate in system.rates.items():
        if (pair := graph.linear_in(rate, k)) and signs[pair[0]] & POSITIVE and signs[pair[1]] == NEGATIVE:
            passing[k] = pair
    done: dict[Node, Node] = {}
    rates, waiting = dict(system.rates), sum(1 << k for k in passing)
    while waiting:
        feeders = {k: rates[k].states & waiting & ~(1 << k) for k in bits_of(waiting)}
        ready = [k for k, bits in feeders.items() if not bits]
        for k in ready:
            inflow, slope = graph.replaced(list(passing[k]), done)
            done[graph.state(k)] = graph.quotient(inflow, graph.negative(slope))
            del rates[k]
        for k in ready or [max(feeders, key=lambda k: (_is_curved(graph, rates[k]), feeders[k].bit_count()))]:
            waiting &= ~(1 << k)
    left, states = map(graph.flat, graph.replaced(list(rates.values()), done)), graph.replaced(system.states, done)
    conditions = graph.replaced(system.conditions, done)
    for k in sorted(passing.keys() - rates.keys()):
        if signs[passing[k][0]] != POSITIVE:  # 1 unless the state comes out positive
            conditions.append(graph.apply(SELECT, graph.one, graph.zero, graph.negative(states[k])))
        states[k] = graph.apply(MAX, states[k], graph.number(_LEAST))
    return System(dict(zip(rates, left, strict=True)), states, conditions)


def reduced_by_total(graph: Graph, system: System, signs: Signs) -> System | None:
    """The same with the total that most rates depend on as one more unknown, as where all ages crowd one another.

    The total goes by the index of the first state that is put in.
    """
    uses = Counter(
        node
        for rate in system.rates.values()
        for node in needed(rate.operands, lambda node: node.states)
        if node.operation == SUM and node.states.bit_count() > 2 and not _is_curved(graph, node)
    )
    total = next((node for node, _ in uses.most_common() if signs[node] == POSITIVE), None)
    if total is None:
        return None
    unknown = graph.state(len(system.states))
    rates = map(graph.flat, graph.replaced(list(system.rates.values()), {total: unknown}))
    given = System(dict(zip(system.rates, rates, strict=True)), system.states, [total, *system.conditions])
    short = reduced(graph, given, Signs(signs.premises, signs.face | unknown.states))
    if len(short.rates) + 1 >= len(system.rates):
        return None
    index = min(system.rates.keys() - short.rates.keys())
    renamed = {unknown: graph.state(index)}
    left = graph.replaced([*short.rates.values(), graph.subtract(short.conditions[0], unknown)], renamed)
    return System(
        dict(zip([*short.rates, index], map(graph.flat, left), strict=True)),
        graph.replaced(short.states, renamed),
        graph.replaced(short.conditions[1:], renamed),
    )


def with_room(graph: Graph, system: System, signs: Signs) -> System:
    """Where settlers times free space is a stock's only gain, no root has negative space. So that is cut off at 0.

    The roots are the same, and more settlers now never mean less growth.
    """
    rates = dict(system.rates)
    for k, rate in system.rates.items():
        weights = graph.expanded(rate)
        gains = [term for term, weight in weights.items() if TIMES[signs[weight]][signs[term]] != NEGATIVE]
        if len(gains) == 1 < len(weights) and gains[0].operation == PRODUCT and signs[weights[gains[0]]] == POSITIVE:
            settlers, space = sorted(gains[0].operands, key=signs.__getitem__)
            if signs[settlers] == POSITIVE:
                gain = graph.product(settlers, graph.apply(MAX, space, graph.zero))
                rates[k] = graph.flat(graph.replaced([rate], {gains[0]: gain})[0])
    return System(rates, system.states, system.conditions)


def _is_curved(graph: Graph, node: Node) -> bool:
    return any(term.states and term.operation != STATE for term in graph.expanded(node))


def linear_per_head(graph: Graph, per_capita: Node | None, signs: Signs) -> dict[Node, Node] | None:
    """A linear function with the sign of a rate per head, as its weights (see `Graph.expanded`); or None.

    Besides Lotka and Volterra's rates, this sees through the maps of Ricker and of Beverton and Holt.
    """
    if per_capita is None or not _is_curved(graph, per_capita):
        return graph.expanded(per_capita) if per_capita else None
    weights = graph.expanded(per_capita)
    constant = weights.pop(graph.one, graph.zero)
    (node, weight), *others = weights.items()
    if others or signs[weight] not in (POSITIVE, NEGATIVE):
        return None
    inner, level = node.operands[0], graph.negative(graph.quotient(constant, weight))  # where the node balances
    if node.operation == QUOTIENT and signs[node.operands[1]] == POSITIVE:
        simpler = graph.total([(weight, inner), (constant, node.operands[1])])
    elif node.operation in THROUGH_ZERO and constant is graph.zero:
        simpler = graph.product(weight, inner)
    elif node.operation == EXP and signs[level] == POSITIVE:
        simpler = graph.product(weight, graph.subtract(inner, graph.apply(LOG, level)))
    else:
        return None
    return linear_per_head(graph, simpler, signs)


def is_concave(graph: Graph, rates: dict[int, Node], premises: Premises) -> bool:
    """Whether positive states are cooperative and subhomogeneous (see `numerics.concave`), and crowding acts at all."""
    slopes = _Slopes(graph, Signs(premises, -1))
    crowding = slopes.crowding(list(rates.values()))
    if not (all(within(signs, NEGATIVE | ZERO) for signs in crowding) and any(signs & NEGATIVE for signs in crowding)):
        return False
    return all(within(slopes.trends([rate], ~(1 << k))[rate], ZERO | POSITIVE) for k, rate in rates.items())


def unfed_groups(rates: list[Node], unknowns: list[int]) -> list[int]:
    """For each unknown, the first of the group that it belongs to, or -1 if something outside its group feeds that."""
    reach = {k: rate.states | 1 << k for k, rate in zip(unknowns, rates, strict=True)}
    for via in unknowns:
        reach = {k: bits | reach[via] if bits >> via & 1 else bits for k, bits in reach.items()}
    closed = {bits for bits in set(reach.values()) if all(reach[k] == bits for k in bits_of(bits))}
    return [list(reach.values()).index(bits) if bits in closed else -1 for bits in reach.values()]


def _sum(*terms: int) -> int:
    total = ZERO
    for term in terms:
        total = PLUS[total][term]
    return total


def _product(*factors: int) -> int:
    total = POSITIVE
    for factor in factors:
        total = TIMES[total][factor]
    return total


class _Slopes:
    """The rules of differentiation, applied to signs."""

    def __init__(self, graph: Graph, signs: Signs) -> None:
        self.graph, self.signs = graph, signs

    def trends(self, results: list[Node], rising: int) -> dict[Node, int]:
        """The signs of each node's change as some of the states in `rising` rise."""
        trends: dict[Node, int] = {}
        for node in needed(results, lambda node: node.states & rising):
            moves = node.states & rising
            trends[node] = ZERO if not moves else self._trend(node, trends) if node.operands else ZERO | POSITIVE
        return trends

    def _trend(self, node: Node, trends: dict[Node, int]) -> int:
        operation, signs = node.operation, self.signs
        if operation == SUM:
            return _sum(*(TIMES[signs[weight]][trends[term]] for weight, term in node.terms))
        a, b, test = (node.operands * 3)[:3]
        if operation == PRODUCT:
            return _sum(_product(trends[a], signs[b]), _product(signs[a], trends[b]))
        if operation == QUOTIENT and signs[b] in (POSITIVE, NEGATIVE):
            if b.operation == SUM and a in b.operands[1::2]:  # a/(c + w a) saturates, and changes as a/c does
                rest = self.graph.total(term for term in b.terms if term[1] is not a)
                falling = _sum(*(TIMES[signs[weight]][trends[term]] for weight, term in b.terms if term is not a))
                return _sum(_product(trends[a], signs[rest]), _product(NEGATIVE, signs[a], falling))
            return _sum(_product(trends[a], signs[b]), _product(NEGATIVE, signs[a], trends[b]))
        if operation == POWER and within(signs[a], ZERO | POSITIVE):
            return _product(signs[b], trends[a])
        if operation in (MIN, MAX) or (operation == SELECT and not test.states):
            return trends[a] | trends[b]
        return trends[a] if operation in (EXP, LOG, *THROUGH_ZERO) else ANY

    def crowding(self, results: list[Node]) -> list[int]:
        """The signs of x . gradient(f) - f: how a rate per head changes as all states rise in proportion."""
        trends = self.trends(results, -1)
        excess: dict[Node, int] = {}
        for node in trends:
            if node.states and node.operands:
                excess[node] = self._excess(node, excess, trends)
            else:
                excess[node] = ZERO if node.states else _product(NEGATIVE, self.signs[node])
        return [excess[node] for node in results]

    def _excess(self, node: Node, excess: dict[Node, int], trends: dict[Node, int]) -> int:
        operation, signs = node.operation, self.signs
        if operation == SUM:
            return _sum(*(TIMES[signs[weight]][excess[term]] for weight, term in node.terms))
        a, b, test = (node.operands * 3)[:3]
        if operation == PRODUCT:
            one, other = (
                _sum(_product(excess[u], signs[v]), _product(signs[u], trends[v])) for u, v in ((a, b), (b, a))
            )
            return one & other
        if operation == QUOTIENT and signs[b] in (POSITIVE, NEGATIVE):
            return _sum(_product(excess[a], signs[b]), _product(NEGATIVE, signs[a], trends[b]))
        if operation == POWER and signs[a] == POSITIVE:
            return _sum(signs[self.graph.subtract(b, self.graph.one)], _product(signs[b], excess[a]))
        if operation in (MIN, MAX) or (operation == SELECT and not test.states):
            return excess[a] | excess[b]
        if operation in THROUGH_ZERO:  # u f'(u) - f(u) has the sign of f's curvature
            bend = {EXPM1: POSITIVE, LOG1P: NEGATIVE}.get(operation) or _product(NEGATIVE, signs[a])
            return _sum(bend | ZERO, excess[a])
        return _sum(trends[node], _product(NEGATIVE, signs[node])) if operation != tape.FLOOR else ANY
