"""A map whose stock cannot supply its catch: the stock is emptied, and the catch shrinks to what was there."""

from dataclasses import replace
from functools import cache, reduce

import sympy as sp

from sweep.model.definition import Model
from sweep.model.expression import Call, Chain, Name, Node, Number, parse, text_of
from sweep.model.removals import Removal, Removals
from sweep.model.symbolic import Equations, Select
from sweep.model.written import Monomial, is_product, is_sum, operands_of

_NONE: Monomial = frozenset()
_SHRUNK = "shrunk"  # a call of it multiplies an amount by shares


class _Capped(Equations):
    """Equations in which no stock is negative, and some nodes can be given their `values`."""

    def __init__(self, model: Model, removals: Removals, noisy: bool) -> None:
        self._demands = removals.demands
        self.values: dict[Node, sp.Expr] = {}
        super().__init__(model, noisy=noisy)

    def value(self, node: Node) -> sp.Expr:
        return self._build(node, False)

    def left(self, stock: Node) -> sp.Expr:
        """What its removals would leave, below 0 or not."""
        return super()._build(stock, False)

    def supplied(self, removal: Removal) -> sp.Expr:
        """The share of it that its stocks can give."""
        shares = [self._supplied_by(stock) for stock, _ in removal.stocks]
        if len(set(shares)) == 1:
            return shares[0]
        weights = [self.value(weight) for _, weight in removal.stocks]
        given, total = sp.Add(*(w * share for w, share in zip(weights, shares, strict=True))), sp.Add(*weights)
        return Select(-total, 0, given / total)

    def _supplied_by(self, stock: Node) -> sp.Expr:
        """Where meeting the whole demand would leave less than 0, all removals shrink in proportion."""
        left, demand = self.left(stock), sp.Add(*map(self.value, self._demands[stock]))
        return Select(left, 1, Select(-(left + demand), 0, (left + demand) / demand))

    def _build(self, node: Node, at_equilibrium: bool) -> sp.Expr:
        if node in self.values:
            return self.values[node]
        if isinstance(node, Call) and node.function == _SHRUNK:
            return reduce(_times, map(self.value, node.operands))
        return _not_negative(self.left(node)) if node in self._demands else super()._build(node, at_equilibrium)


class _Shrinking:
    """Rewrites expressions, so that each product that holds a removal is multiplied by the name of its share."""

    def __init__(self, removals: Removals, shares: dict[Removal, Node], catch: str) -> None:
        self._written, self._stocks, self._shares, self._catch = removals.written, removals.demands, shares, Name(catch)
        self._rewritten = cache(self._rewrite)

    def __call__(self, node: Node) -> Node:
        return self._rewritten(node, _NONE, _NONE, False)

    def _rewrite(self, given: Node, outer: Monomial, shrunk: Monomial, is_addend: bool) -> Node:
        """`outer` multiplies the node. With an addend it can make up a removal, as in E*(p*q*B - c).

        `shrunk` has the factors of the removals around it: where C/2 is one, the C in it is not another.
        """
        node, own = self._written.resolved(given), self._written.factors(given)
        if node in self._stocks or isinstance(given, Number):
            return given
        parts = operands_of(node) if isinstance(node, Chain) and is_product(node) else []
        inner = [self._written.factors(x) for x, power in parts if power > 0 and not isinstance(x, Number)]
        held = [
            removal
            for removal in self._shares
            if (key := removal.factors) <= own or (is_addend and key <= own | outer and not key <= outer)
            if not key < shrunk and not any(key <= factors for factors in inner)
            if isinstance(node, Number) or not all(isinstance(x, Number) for x, _ in key)
        ]
        shares = {self._shares[one]: None for one in held if not any(one.factors < x.factors for x in held)}
        changed = self._inside(node, own | outer if parts else outer, shrunk.union(*(x.factors for x in held)))
        changed = given if changed == node else changed
        return Call(_SHRUNK, (changed, *shares)) if shares else changed

    def _inside(self, node: Node, outer: Monomial, shrunk: Monomial) -> Node:
        if not isinstance(node, Call | Chain) or getattr(node, "function", "") == "rate":
            return node
        powers = [power for _, power in operands_of(node)] if isinstance(node, Chain) else [0] * len(node.operands)
        operands = []
        for operand, power in zip(node.operands, powers, strict=True):
            if self._is_demand(operand, node):
                operands.append(operand)
            elif is_sum(node):
                operands.append(self._rewritten(operand, outer, shrunk, True))
            elif is_product(node) and power > 0:
                operands.append(self._rewritten(operand, outer - self._written.factors(operand), shrunk, False))
            else:
                operands.append(self(operand))
        return replace(node, operands=tuple(operands))

    def _is_demand(self, operand: Node, node: Call | Chain) -> bool:
        """Beside the catch itself, as in quota - yield, another name for it means what was asked for."""
        same = self._written.factors(operand) == self._written.factors(self._catch)
        return same and operand != self._catch and self._catch in node.operands


class MapEquations:
    """`nexts` are never negative. In them and in `outputs` each removal is what its stocks could supply."""

    def __init__(self, model: Model, *, catch: str = "yield", noisy: bool = False) -> None:
        removals = Removals(model, catch)
        self.equations, capped = Equations(model, noisy=noisy), _Capped(model, removals, noisy)
        self.stocks = [self.equations.expression(text_of(stock)) for stock in removals.demands]  # below 0 or not
        names: dict[tuple[tuple[Node, Node], ...], Node] = {}
        shares = {each: names.setdefault(each.stocks, Name(f"share {len(names)}")) for each in removals.found}
        capped.values |= {name: capped.supplied(removal) for removal, name in shares.items()}
        # A state that holds next year's quota is not cut by this year's shortfall.
        flows = {r: name for r, name in shares.items() if not all(removals.written.is_state(x) for x, _ in r.factors)}
        in_nexts, in_outputs = _Shrinking(removals, flows, catch), _Shrinking(removals, shares, catch)
        self.nexts = [_not_negative(capped.value(in_nexts(parse(x.equation)))) for x in model.states.values()]
        changes = zip(model.states, self.nexts, capped.states, strict=True)
        capped.values |= {Call("rate", (Name(name),)): after - before for name, after, before in changes}
        self.outputs = {name: capped.value(in_outputs(Name(name))) for name in model.outputs}


def _times(amount: sp.Expr, share: sp.Expr) -> sp.Expr:
    """Inside each branch, where the amount usually cancels a division by the demand."""
    if isinstance(share, Select):
        return Select(share.args[0], *(_times(amount, side) for side in share.args[1:]))
    return amount * share


def _not_negative(value: sp.Expr) -> sp.Expr:
    return value if isinstance(value, Select) and value.args[1:] == (value.args[0], 0) else Select(value, value, 0)
