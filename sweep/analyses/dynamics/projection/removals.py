"""A map whose stock cannot supply its catch: the stock is emptied, and the catch shrinks to what was there.

A *removal* is a part of the catch that a sum in some `next` subtracts, as `C` is in `B + growth - C` or in `B - C`.
They are found in the equations as written, since sympy would merge a catch with its neighbours.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from sweep.model.checks import reachable_names
from sweep.model.definition import Model, definitions
from sweep.model.expression import Call, Chain, Name, Node, Number, parse, text_of
from sweep.model.symbolic import Equations, Select


@dataclass(frozen=True)
class _Subtraction:
    sum: Chain
    operand: Node


class _Removals:
    def __init__(self, model: Model, catch: str) -> None:
        self._model, self._texts = model, definitions(model)
        self._subtractions: dict[Node, list[_Subtraction]] = {}
        self._seen: set[Node] = set()
        for state in model.states.values():
            self._search(parse(state.equation))
        outputs = [catch] if catch in model.outputs else list(model.outputs)
        whole = catch not in model.outputs  # without a named catch, only an output that is subtracted as it stands
        parts = [part for name in outputs for part in self._parts(parse(model.outputs[name].value), whole)]
        self.found = {part: self._subtractions[part] for part in parts}

    def _search(self, node: Node) -> None:
        """Note all that is subtracted, except inside functions such as exp, where a difference is no stock."""
        if node in self._seen:
            return
        self._seen.add(node)
        match node:
            case Name(name) if name in self._texts:
                self._search(parse(self._texts[name]))
            case Chain(("+" | "-", *_) as signs, operands):
                terms = list(zip(("+", *signs), operands, strict=True))
                added = reachable_names([text_of(operand) for sign, operand in terms if sign == "+"], self._texts)
                is_stock = not added.isdisjoint(self._model.states)
                for sign, operand in terms:
                    removes = sign == "-" and (is_stock or not self._is_crowding(operand))
                    for factor in self._factors(operand) if removes else ():
                        self._subtractions.setdefault(factor, []).append(_Subtraction(node, operand))
                    self._search(operand)
            case Chain(("*" | "/", *_), operands) | Call("max" | "min", operands) | Call("if", (_, *operands)):
                for operand in operands:
                    self._search(operand)
            case Call("power", (base, _)):
                self._search(base)

    def _is_crowding(self, node: Node) -> bool:
        """Whether it grows with a state. In 1 - F a share is caught, but 1 - B/K takes nothing from a stock."""
        if isinstance(node, Call) and node.function == "power":
            return self._is_crowding(node.operands[0])
        is_state = isinstance(node, Name) and node.name in self._model.states
        return is_state or any(map(self._is_crowding, self._inner(node, ("*", "+"))))

    def _factors(self, node: Node) -> Iterator[Node]:
        """The node under each of its names, and all that it is proportional to."""
        if not (isinstance(node, Name) and node.name in self._model.states):
            yield node
        for inner in self._inner(node, ("*",)):
            yield from self._factors(inner)

    def _inner(self, node: Node, joiners: tuple[str, ...]) -> list[Node]:
        match node:
            case Name(name) if name in self._texts:
                return [parse(self._texts[name])]
            case Chain(signs, operands) if set(signs) <= {"*", "/"} or set(signs) == {"+"} <= set(joiners):
                return [o for sign, o in zip((joiners[0], *signs), operands, strict=True) if sign in joiners]
        return []

    def _parts(self, node: Node, whole: bool) -> list[Node]:
        """The removals in a catch: those of every term of a sum, but of only one factor of a product."""
        if node in self._subtractions:
            return [node]
        if whole and not isinstance(node, Name):
            return []
        found = [self._parts(inner, whole) for inner in self._inner(node, ("*", "+")) if not isinstance(inner, Number)]
        if isinstance(node, Chain) and node.operators[0] != "+":
            return min(filter(None, found), key=self._is_constant, default=[])
        return [part for parts in found for part in parts]

    def _is_constant(self, parts: list[Node]) -> bool:
        """Of q*E*B, the effort should shrink and not the catchability, which a survey index may share."""
        controls = self._model.harvest.controls if self._model.harvest else {}
        return isinstance(parts[0], Name) and parts[0].name in self._model.parameters and parts[0].name not in controls


class _Rewritten(Equations):
    """Equations in which some nodes have been given their values."""

    def __init__(self, model: Model, values: dict[Node, sp.Expr], noisy: bool) -> None:
        self.values = values
        super().__init__(model, noisy=noisy)

    def value(self, node: Node) -> sp.Expr:
        return self._build(node, False)

    def _build(self, node: Node, at_equilibrium: bool) -> sp.Expr:
        return self.values[node] if node in self.values else super()._build(node, at_equilibrium)


class MapEquations:
    """`nexts` are never negative, and in `outputs` each removal is what its stock could supply."""

    def __init__(self, model: Model, *, catch: str = "yield", noisy: bool = False) -> None:
        self.equations = plain = _Rewritten(model, {}, noisy)
        removals, demands = _Removals(model, catch).found, dict[Node, dict[Node, sp.Expr]]()
        for each in (each for subtractions in removals.values() for each in subtractions):
            demands.setdefault(each.sum, {})[each.operand] = plain.value(each.operand)
        stocks = {stock: _not_negative(plain.value(stock)) for stock in demands}
        self.stocks = [plain.value(stock) for stock in demands]  # what the removals would leave, below 0 or not
        capped = _Rewritten(model, stocks, noisy)
        self.nexts = [_not_negative(capped.expression(state.equation)) for state in model.states.values()]
        taken = {
            part: _taken(plain.value(part), plain.value(each.sum), sp.Add(*demands[each.sum].values()))
            for part, (each, *_) in removals.items()
        }
        changes = zip(model.states, self.nexts, plain.states, strict=True)
        rates: dict[Node, sp.Expr] = {Call("rate", (Name(name),)): after - before for name, after, before in changes}
        self.outputs = _Rewritten(model, {**stocks, **taken, **rates}, noisy).outputs(at_equilibrium=False)


def _taken(removal: sp.Expr, left: sp.Expr, demand: sp.Expr) -> sp.Expr:
    """Where meeting the whole demand would leave `left` below 0, all removals shrink in proportion."""
    there = left + demand
    return Select(left, removal, Select(-there, 0, there * (removal / demand)))


def _not_negative(value: sp.Expr) -> sp.Expr:
    return value if isinstance(value, Select) and value.args[1:] == (value.args[0], 0) else Select(value, value, 0)
