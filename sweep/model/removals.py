"""What a map's catch takes from its stocks.

A *removal* is a part of the catch that a sum in some `next` subtracts, as `C` is in `B + growth - C` or in `B - C`.
They are found in the equations as written, since sympy would merge a catch with its neighbours.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from sweep.model.checks import reachable_names
from sweep.model.definition import Model, definitions
from sweep.model.expression import Call, Chain, Name, Node, Number, parse, text_of


@dataclass(frozen=True)
class Subtraction:
    sum: Chain
    operand: Node


class Removals:
    def __init__(self, model: Model, catch: str) -> None:
        self._model, self._texts = model, definitions(model)
        self._subtractions: dict[Node, list[Subtraction]] = {}
        self._seen: set[Node] = set()
        for state in model.states.values():
            self._search(parse(state.equation))
        outputs = [catch] if catch in model.outputs else list(model.outputs)
        whole = catch not in model.outputs  # without a named catch, only an output that is subtracted as it stands
        parts = [part for name in outputs for part in self._parts(parse(model.outputs[name].value), whole)]
        self.found = {part: self._subtractions[part] for part in parts}

    def conditions(self) -> list[str]:
        """That no removal exceeds its stock, wherever a positive `next` does not say so already.

        With S = X - C, the map 2S/(1 + S) has fixed points at which S is below -1.
        """
        stocks = dict.fromkeys(each.sum for subtractions in self.found.values() for each in subtractions)
        signed = [self._signed_factors(parse(state.equation)) for state in self._model.states.values()]
        return [f"{text_of(stock)} >= 0" for stock in stocks if [stock] not in signed]

    def _signed_factors(self, node: Node) -> list[Node]:
        match node:
            case Name(name) if name in self._texts:
                return self._signed_factors(parse(self._texts[name]))
            case Chain(("*" | "/", *_), operands):
                return [factor for operand in operands for factor in self._signed_factors(operand)]
            case Number() | Name() | Call("exp", _):
                return []
        return [node]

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
                        self._subtractions.setdefault(factor, []).append(Subtraction(node, operand))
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
