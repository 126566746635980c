"""What a map's catch takes from its stocks.

A *stock* is a sum in some `next` that subtracts a part of the catch, as `B + growth - C`, `B - C` and `1 - F` do, and
that part is a *removal*. They are found in the equations as written, since sympy would merge a catch with its
neighbours.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from sweep.model.definition import Model
from sweep.model.expression import Call, Chain, Name, Node, Number, parse, text_of
from sweep.model.written import Factor, Monomial, Written, in_order, is_one, is_sum, multiplied, operands_of


@dataclass(frozen=True)
class Removal:
    """Any product with these `factors` is caught from the `stocks`, in proportion to the weight beside each."""

    factors: Monomial
    stocks: tuple[tuple[Node, Node], ...]


@dataclass(frozen=True)
class _Subtraction:
    sum: Node
    amount: Node
    factors: Monomial  # of the amount, or of one of its terms
    from_share: bool  # the sum adds nothing that depends on a state
    supply: frozenset[Node]  # the states in what it adds


@dataclass(frozen=True)
class _Outer:
    """The sum in which a node is added, the node's multipliers there, and what is added beside it."""

    sum: Node
    scale: tuple[Factor, ...] = ()
    beside_own: bool = False  # the very state whose `next` it is
    beside_stock: bool = False  # 1, or a multiple of a state


class Removals:
    """`demands` has all that the catch subtracts from each stock."""

    def __init__(self, model: Model, catch: str) -> None:
        self._model, self.written = model, Written(model)
        self._subtractions: dict[_Subtraction, None] = {}
        self._seen: set[tuple[Node, Node, _Outer | None]] = set()
        for name, state in model.states.items() if model.outputs else ():
            self._search(parse(state.equation), Name(name), None)
        self.demands: dict[Node, dict[Node, None]] = defaultdict(dict)
        if named := catch in model.outputs:
            terms = self.written.monomials(Name(catch))
        else:  # only an output that is subtracted as it stands
            terms = [self.written.factors(Name(name)) for name in model.outputs]
        self.found = list(dict.fromkeys(removal for term in terms for removal in self._removals(term, named)))

    def conditions(self) -> list[str]:
        """That no removal exceeds its stock, wherever a positive `next` does not say so already.

        With S = X - C, the map 2S/(1 + S) has fixed points at which S is below -1.
        """
        signed = [self._signed_factors(parse(state.equation)) for state in self._model.states.values()]
        return [f"{text_of(stock)} >= 0" for stock in self.demands if [stock] not in signed]

    def _signed_factors(self, node: Node) -> list[Node]:
        factors = [factor for factor, _ in self.written.factors(node)]
        return [x for x in factors if not isinstance(x, Number | Name) and getattr(x, "function", "") != "exp"]

    def _search(self, node: Node, own: Node, outer: _Outer | None) -> None:
        """Note all that is subtracted, except inside functions such as exp, where a difference is no stock."""
        if not self.written.subtracts(node) or (key := (node := self.written.resolved(node), own, outer)) in self._seen:
            return
        self._seen.add(key)
        match node:
            case Chain(("+" | "-", *_)):
                self._search_sum(node, own, outer if outer and self._is_change(node, own, outer) else _Outer(node))
            case Chain(("*" | "/", *_)):
                for k, (operand, power) in enumerate(parts := operands_of(node)):
                    scaled = outer and replace(outer, scale=(*outer.scale, *parts[:k], *parts[k + 1 :]))
                    self._search(operand, own, scaled if power > 0 else None)
            case Call("max" | "min" | "clip", operands) | Call("if", (_, *operands)):
                for operand in operands:
                    self._search(operand, own, outer)
            case Call("power", (base, _)):
                self._search(base, own, None)

    def _search_sum(self, node: Node, own: Node, outer: _Outer) -> None:
        written, addends = self.written, self.written.addends(node)
        added = [addend for addend, sign in addends if sign > 0]
        supply = frozenset[Node]().union(*map(written.states_in, added))
        has_own = own in added
        stocks = [addend for addend in added if is_one(addend) or written.is_linear(addend)]
        for addend, sign in addends:
            if sign > 0:
                beside_own = outer.beside_own or (has_own and addend != own)
                beside_stock = outer.beside_stock or any(other is not addend for other in stocks)
                self._search(addend, own, replace(outer, beside_own=beside_own, beside_stock=beside_stock))
                continue
            self._search(addend, own, None)
            if supply or not self._is_crowding(addend, own):
                amount = multiplied([*outer.scale, (addend, 1)]) if outer.scale else addend
                for factors in written.monomials(amount):
                    factors = frozenset(factor for factor in factors if not is_one(factor[0])) or factors
                    from_share = not supply and not outer.scale
                    self._subtractions[_Subtraction(outer.sum, amount, factors, from_share, supply)] = None

    def _is_change(self, node: Node, own: Node, outer: _Outer) -> bool:
        """Whether a sum inside another may well be negative, as in B + dt*(growth - C), and so is no stock."""
        written, addends = self.written, self.written.addends(node)
        added = [addend for addend, sign in addends if sign > 0]
        has_own = any(self._is_crowding(addend, own) for addend, _ in addends)
        if own in added or (any(map(is_one, added)) and not has_own):
            return False
        if outer.beside_own:
            return has_own or not any(map(written.is_state, added))
        return outer.beside_stock and not any(map(written.is_linear, added))

    def _is_crowding(self, node: Node, own: Node) -> bool:
        """Whether it grows with the state itself. In 1 - F a share is caught, but 1 - B/K takes nothing."""
        above = {part for monomial in self.written.monomials(node) for part, power in monomial if power > 0}
        bases = [part.operands[0] for part in above if isinstance(part, Call) and part.function == "power"]
        direct = any(self.written.is_linear(part) and own in self.written.states_in(part) for part in above)
        return direct or any(self._is_crowding(base, own) for base in bases)

    def _removals(self, term: Monomial, named: bool) -> Iterator[Removal]:
        """Those of one term of the catch: from the subtractions that have most in common with it."""
        groups: dict[Monomial, list[_Subtraction]] = defaultdict(list)
        for each in sorted(self._subtractions, key=lambda each: -len(term & each.factors)):
            common = term & each.factors
            if common and not any(common < other for other in groups) and self._takes(term, each, named):
                groups[common].append(each)
        moving = {factor for factor in term if self.written.states_in(factor[0])}
        for common, group in groups.items():
            for each in group:
                self.demands[each.sum][each.amount] = None
            yield Removal(common | moving, tuple(self._by_biomass(term, group) or _by_amount(term, group)))

    def _takes(self, term: Monomial, each: _Subtraction, named: bool) -> bool:
        """Whether what they have in common is more than a coincidence, such as the B of M*B and F*B."""
        states, subtracted = ({x for x, _ in part if self.written.is_state(x)} for part in (term, each.factors))
        if each.from_share and subtracted:  # 1 - q*E, where effort is a state
            return named and each.factors <= term and states > subtracted
        if not named and term != each.factors and (states or len(term) > 1):
            return False
        if any(not isinstance(x, Number) and x not in states for x, _ in term & each.factors):
            return True
        return term <= each.factors and (len(term) > len(states) or not states <= each.supply)

    def _by_biomass(self, term: Monomial, group: list[_Subtraction]) -> list[tuple[Node, Node]]:
        """A quota that is spread as u = C/(B1 + B2) weighs each stock by its term of that sum."""
        if len({each.sum for each in group}) < 2:
            return []
        shared = frozenset.intersection(*(each.factors for each in group)) - term
        totals = [x for x, power in in_order(shared) if power < 0]
        totals += [y for x in totals if isinstance(x, Call) and x.function == "max" for y in x.operands]
        total = next((x for x in map(self.written.resolved, totals) if is_sum(x)), None)
        parts = [part for part in self.written.monomials(total) if self._moves(part)] if total else []
        nearest = [max(group, key=lambda each: (len(each.factors & part), -len(each.factors))) for part in parts]
        return [(each.sum, multiplied(in_order(part))) for each, part in zip(nearest, parts, strict=True)]

    def _moves(self, monomial: Monomial) -> bool:
        return any(self.written.states_in(factor) for factor, _ in monomial)


def _by_amount(term: Monomial, group: list[_Subtraction]) -> list[tuple[Node, Node]]:
    """One that subtracts the term itself counts before any that subtracts a multiple, as of half a year's catch."""
    exact = [each for each in group if each.factors <= term]
    return list(dict.fromkeys((each.sum, each.amount) for each in exact or group))
