"""A map whose stock cannot supply its catch: the stock is emptied, and the catch shrinks to what was there."""

import sympy as sp

from sweep.model.definition import Model
from sweep.model.expression import Call, Name, Node
from sweep.model.removals import Removals
from sweep.model.symbolic import Equations, Select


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
        removals, demands = Removals(model, catch).found, dict[Node, dict[Node, sp.Expr]]()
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
