"""Expressions as sums and products of what the user wrote, whatever the order, the brackets and the names of terms."""

from functools import cache
from itertools import product
from math import prod

from sweep.model.definition import Model, definitions
from sweep.model.expression import Call, Chain, Name, Node, Number, parse, text_of

Factor = tuple[Node, int]  # with 1 above the line, and -1 below
Monomial = frozenset[Factor]

_MOST_MONOMIALS = 1000  # of a product of sums; beyond, the sums stay as factors


def is_sum(node: Node) -> bool:
    return isinstance(node, Chain) and node.operators[0] in ("+", "-")


def is_product(node: Node) -> bool:
    return isinstance(node, Chain) and node.operators[0] in ("*", "/")


def is_one(node: Node) -> bool:
    return isinstance(node, Number) and float(node.digits) == 1


def operands_of(node: Chain) -> list[Factor]:
    """Each with its sign in a sum, or its power in a product."""
    pairs = zip(("+", *node.operators), node.operands, strict=True)
    return [(operand, -1 if joiner in ("-", "/") else 1) for joiner, operand in pairs]


def multiplied(factors: list[Factor]) -> Node:
    joiners = tuple("*" if power > 0 else "/" for _, power in factors)
    return Chain(joiners, (Number("1"), *(node for node, _ in factors))) if factors else Number("1")


def in_order(monomial: Monomial) -> list[Factor]:
    """The same in every process, as that of a set is not."""
    return sorted(monomial, key=lambda factor: (text_of(factor[0]), factor[1]))


class Written:
    def __init__(self, model: Model) -> None:
        self._texts, self._states = definitions(model), set(model.states)
        self.states_in, self.factors = cache(self._states_in), cache(self._factors)
        self.monomials, self.subtracts = cache(self._monomials), cache(self._subtracts)

    def resolved(self, node: Node) -> Node:
        """What a term or an output stands for."""
        while isinstance(node, Name) and node.name in self._texts:
            node = parse(self._texts[node.name])
        return node

    def is_state(self, node: Node) -> bool:
        return isinstance(node, Name) and node.name in self._states

    def addends(self, node: Node) -> list[Factor]:
        """Of a sum, each with its sign."""
        found = []
        for addend, sign in operands_of(node) if isinstance(node, Chain) and is_sum(node) else [(node, 1)]:
            bare, own = self._unsigned(addend)
            inner = self.addends(bare) if sign * own < 0 and is_sum(addend) else []
            if any(within < 0 and self.states_in(part) for part, within in inner):  # as in B - (C - growth)
                found += [(part, -within) for part, within in inner]
            else:
                found.append((bare, sign * own))
        return found

    def _unsigned(self, node: Node) -> Factor:
        """With its sign apart, and those of its factors: -q*E is read as (-q)*E."""
        if isinstance(node := self.resolved(node), Call) and node.function == "negative":
            bare, sign = self._unsigned(node.operands[0])
            return bare, -sign
        if isinstance(node, Chain) and is_product(node):
            parts, signs = zip(*map(self._unsigned, node.operands), strict=True)
            if min(signs) < 0:
                return Chain(node.operators, parts), prod(signs)
        return node, 1

    def is_linear(self, node: Node) -> bool:
        """Whether it adds a state, times what depends on no state: B, s*B and max(B - C, 0) do, and growth does not."""
        moving = [factor for factor in self.factors(node) if self.states_in(factor[0])]
        match moving:
            case [(Call("max" | "min", operands), 1)]:
                return any(map(self.is_linear, operands))
            case [(part, 1)] if is_sum(part):
                return any(sign > 0 and self.is_linear(addend) for addend, sign in self.addends(part))
            case [(Name(), 1)]:
                return True
        return False

    def _subtracts(self, node: Node) -> bool:
        if not isinstance(node := self.resolved(node), Call | Chain):
            return False
        is_minus = "-" in node.operators if isinstance(node, Chain) else node.function == "negative"
        return is_minus or any(map(self.subtracts, node.operands))

    def _states_in(self, node: Node) -> frozenset[Node]:
        if isinstance(node := self.resolved(node), Call | Chain):
            return frozenset().union(*map(self.states_in, node.operands))
        return frozenset([node] * self.is_state(node))

    def _factors(self, node: Node) -> Monomial:
        if not (isinstance(node := self.resolved(node), Chain) and is_product(node)):
            return frozenset([(node, 1)])
        return frozenset((x, power * own) for part, power in operands_of(node) for x, own in self.factors(part))

    def _monomials(self, node: Node) -> list[Monomial]:
        """With the sums multiplied out that subtract nothing."""
        choices = []
        for part, power in in_order(self.factors(node)):
            addends = self.addends(part) if is_sum(part) and power > 0 else []
            if addends and all(sign > 0 for _, sign in addends):
                choices.append([monomial for addend, _ in addends for monomial in self.monomials(addend)])
            else:
                choices.append([frozenset([(part, power)])])
        if len(choices) > 1 and prod(map(len, choices)) > _MOST_MONOMIALS:
            return [self.factors(node)]
        return [frozenset().union(*parts) for parts in product(*choices)]
