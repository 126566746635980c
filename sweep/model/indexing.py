"""Expressions with indices and sums, written out element by element."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

from sweep.errors import SweepError, suggest
from sweep.model.elements import Label, element, families, split_element
from sweep.model.evaluate import evaluate
from sweep.model.expression import (
    COMPARISONS,
    KEYWORDS,
    Call,
    Chain,
    Element,
    Loop,
    Name,
    Node,
    Number,
    Reduction,
    Text,
    is_condition,
    text_of,
    walk,
)

MAX_ELEMENTS = 250_000  # of one quantity, or in one sum: a matrix of 500 by 500
MAX_SUMMANDS = 2_000_000  # in a whole model, which then takes about a minute to read

ZERO, ONE = Number("0"), Number("1")
_DEEPEST = 15  # definitions in a running product: well within the parser's limit on nesting
_LEADS = {"+": "+", "-": "+", "*": "*", "/": "*"}
_JOINERS = {"sum": ("+", ZERO), "mean": ("+", None), "prod": ("*", ONE), "all": ("and", ONE), "any": ("or", ZERO)}


class Index(NamedTuple):
    dimension: str
    label: Label


Scope = Mapping[str, Index]  # by the name of the index


@dataclass(frozen=True)
class Indexing:
    """A model's dimensions, and what runs over them."""

    dimensions: Mapping[str, tuple[Label, ...]] = field(default_factory=dict)
    over: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # the dimensions of each family
    zeros: frozenset[str] = frozenset()  # the elements of matrices that are left out of the equations

    def labels(self, dimension: str) -> tuple[Label, ...]:
        if dimension not in self.dimensions:
            remedy = f"{suggest(dimension, self.dimensions)} Or declare" if self.dimensions else "Declare"
            raise SweepError(f"{dimension!r} is not a dimension. {remedy} it in [dimensions].")
        return self.dimensions[dimension]

    def scopes(self, indices: Mapping[str, str]) -> Iterator[Scope]:
        """Every combination of labels, given each index's dimension. The last changes fastest."""
        axes = [[Index(dimension, label) for label in self.labels(dimension)] for dimension in indices.values()]
        if math.prod(map(len, axes)) > MAX_ELEMENTS:
            raise SweepError(f"has more than {MAX_ELEMENTS:,} elements, which is the limit. Use fewer labels.")
        return (dict(zip(indices, combination, strict=True)) for combination in product(*axes))

    def elements(self, family: str) -> list[str]:
        return [element(family, labels) for labels in product(*map(self.labels, self.over[family]))]

    @cached_property
    def positions(self) -> dict[str, dict[str, int]]:
        return {name: {str(label): k for k, label in enumerate(labels)} for name, labels in self.dimensions.items()}

    def extended(self, names: Iterable[str]) -> Indexing:
        """With the families among `names` that analyses derive from the model's: `x_final` runs over what `x` does."""
        derived = {}
        for family, given in families(names).items():
            labels = split_element(given[0])[1]
            for source in sorted(self.over, key=len) if labels else ():
                dimensions = self.over[source]
                fits = len(labels) == len(dimensions) and all(
                    label in self.positions[dimension] for label, dimension in zip(labels, dimensions, strict=True)
                )
                if fits and f"_{source}_" in f"_{family}_":
                    derived[family] = dimensions
        return replace(self, over=derived | dict(self.over))


class Expansion:
    """Writes expressions out. `declared` are the other names, which an index must not hide."""

    def __init__(self, indexing: Indexing, declared: Collection[str]) -> None:
        self.indexing, self.declared, self._summands = indexing, declared, 0

    def __call__(self, node: Node, scope: Scope, in_brackets: bool = False) -> Node:
        """A tree of plain names and elements. What the indices alone decide is decided."""
        match node:
            case Name(name) if name in scope:
                if name in self.declared and not in_brackets:
                    raise SweepError(f"{name!r} is both an index and a name in the model. Rename the index.")
                return _number(name, scope[name])
            case Name(name):
                return self._named(name, scope)
            case Element(family, subscripts):
                return self._element(family, [self._label(part, scope) for part in subscripts])
            case Reduction():
                return self._reduced(node, scope, in_brackets)
            case Call("if", (condition, a, b)):
                condition = self(condition, scope, in_brackets)
                if (value := constant(condition)) is not None:
                    return self(a if value else b, scope, in_brackets)
                return Call("if", (condition, self(a, scope, in_brackets), self(b, scope, in_brackets)))
            case Call(function, operands):
                return Call(function, tuple(self(operand, scope, in_brackets) for operand in operands))
            case Chain(operators, operands) if operators[0] in COMPARISONS:
                return self._compared(node, scope, in_brackets)
            case Chain(operators, operands):
                return _joined(operators, (self(operand, scope, in_brackets) for operand in operands))
        return node

    def everywhere(self, node: Node) -> list[Node]:
        """A condition once for each element of the families that it names whole: `r > 0` holds for every species."""
        whole = Reduction("all", node, ()) if self._whole_dimensions(node) else node
        expanded = self(whole, {})
        if isinstance(whole, Reduction) and isinstance(expanded, Chain) and expanded.operators[0] == "and":
            return list(expanded.operands)
        return [expanded]

    def _named(self, name: str, scope: Scope) -> Node:
        family, labels = split_element(name)
        if labels and family in self.indexing.over:
            return self._element(family, [str(scope[label].label) if label in scope else label for label in labels])
        if labels and family in self.declared and name not in self.declared:
            raise SweepError(
                f"{family!r} has no dimension, so {name} means nothing. Write {family}, or give it `over`."
            )
        if name not in self.indexing.over:
            return Name(name)
        # A family named whole takes the index that runs over its dimension.
        dimensions = self.indexing.over[name]
        found = [[str(index.label) for index in scope.values() if index.dimension == d] for d in dimensions]
        if len(set(dimensions)) < len(dimensions) or any(len(labels) != 1 for labels in found):
            example = self.indexing.elements(name)[0]
            raise SweepError(
                f"{name!r} has a value for each {' and '.join(dimensions)}. "
                f"Say which, as in {example}, or add them up with sum({name})."
            )
        return self._element(name, [label for (label,) in found])

    def _element(self, family: str, labels: list[str]) -> Node:
        name = element(family, labels)
        if family not in self.indexing.over:
            return self._named(name, {})
        dimensions = self.indexing.over[family]
        if len(labels) != len(dimensions):
            example = self.indexing.elements(family)[0]
            raise SweepError(f"{name}: {family} runs over {' and '.join(dimensions)}. Write it like {example}.")
        for label, dimension in zip(labels, dimensions, strict=True):
            if label not in self.indexing.positions[dimension]:
                raise SweepError(f"{name} {self._out_of_range(label, dimension)}")
        return ZERO if name in self.indexing.zeros else Name(name)

    def _out_of_range(self, label: str, dimension: str) -> str:
        labels = self.indexing.dimensions[dimension]
        if isinstance(labels[0], int) and label.lstrip("-").isdigit():
            return (
                f"is out of range: {dimension} runs from {labels[0]} to {labels[-1]}. "
                "Rule it out with an if() on the index, or wrap it round with mod()."
            )
        remedy = suggest(label, map(str, labels)) if isinstance(labels[0], str) else "Give a number or an index."
        return f"does not exist: {label!r} is neither an index here nor a label of {dimension}. {remedy}"

    def _label(self, subscript: Node, scope: Scope) -> str:
        match subscript:
            case Name(name):
                return str(scope[name].label) if name in scope else name
            case Text(text):
                return text
        value = constant(self(subscript, scope, in_brackets=True))
        if value is None:
            raise SweepError(f"the index {text_of(subscript)!r} may hold only indices and numbers. Use if() to choose.")
        if not value.is_integer():
            raise SweepError(f"the index {text_of(subscript)!r} comes to {value:g}. Make it whole, as with floor().")
        return str(int(value))

    def _compared(self, node: Chain, scope: Scope, in_brackets: bool) -> Node:
        """Labels compare by their place in the dimension."""
        indices = [scope[part.name] for part in node.operands if isinstance(part, Name) and part.name in scope]
        if named := [index.dimension for index in indices if isinstance(index.label, str)]:
            places = {label: k for k, label in enumerate(x for d in named[::-1] for x in self.indexing.positions[d])}
            labels = [self._label(part, scope) for part in node.operands]
            if unknown := [label for label in labels if label not in places]:
                raise SweepError(f"{unknown[0]!r} is not a label of {named[0]}. {suggest(unknown[0], places)}")
            operands = tuple[Node, ...](Number(str(places[label])) for label in labels)
        else:
            operands = tuple(self(part, scope, in_brackets) for part in node.operands)
        value = constant(compared := Chain(node.operators, operands))
        return compared if value is None else ONE if value else ZERO

    def _reduced(self, node: Reduction, scope: Scope, in_brackets: bool) -> Node:
        loops = node.loops
        if not loops:
            if not (dimensions := self._whole_dimensions(node.body)):
                raise SweepError(f"{text_of(node)} has nothing to run over. Write, say, sum(x[i] for i in species).")
            scope = {name: index for name, index in scope.items() if index.dimension not in dimensions}
            loops = tuple(Loop(dimension, dimension, None) for dimension in dimensions)
        body = node.body
        if isinstance(body, Name) and not node.loops and body.name in self.indexing.over:  # a matrix too
            parts = [self._named(name, {}) for name in self.indexing.elements(body.name)]
        else:
            parts = [self(body, inner, in_brackets) for inner in self._looped(loops, scope)]
        joiner, empty = _JOINERS.get(node.function, ("", None))
        if not parts and empty is None:
            raise SweepError(f"{text_of(node)} runs over nothing. Widen its condition.")
        if not joiner:
            return Call(node.function, tuple(parts)) if len(parts) > 1 else parts[0]
        total = _joined((joiner,) * len(parts), [empty or ZERO, *parts])
        return Chain(("/",), (total, Number(str(len(parts))))) if node.function == "mean" else total

    def _looped(self, loops: tuple[Loop, ...], scope: Scope) -> Iterator[Scope]:
        if not loops:
            yield scope
            return
        index, dimension, condition = loops[0].index, loops[0].dimension, loops[0].condition
        labels = self.indexing.labels(dimension)
        self._summands += len(labels)
        if self._summands > MAX_SUMMANDS:
            raise SweepError(f"the sums have over {MAX_SUMMANDS:,} parts in all. Move a sum that recurs into [terms].")
        for label in labels:
            inner = {**scope, index: Index(dimension, label)}
            kept = 1.0 if condition is None else constant(self(condition, inner, in_brackets=True))
            if kept is None:
                raise SweepError(f"the `if` after `for {index} in {dimension}` may test only indices. Use if() inside.")
            if kept:
                yield from self._looped(loops[1:], inner)

    def _whole_dimensions(self, node: Node) -> list[str]:
        """Those of the families that are named without brackets, outside any inner sum."""
        if isinstance(node, Name):
            return list(dict.fromkeys(self.indexing.over.get(node.name, ())))
        operands = node.operands if isinstance(node, Call | Chain) else ()
        return list(dict.fromkeys(dimension for operand in operands for dimension in self._whole_dimensions(operand)))


def constant(node: Node) -> float | None:
    """The value of an expression that holds only numbers."""
    if isinstance(node, Number):
        return float(node.digits)
    if any(isinstance(part, Text) or (isinstance(part, Name) and part.name != "pi") for part in walk(node)):
        return None
    if math.isnan(value := float(evaluate(node, {}, as_number=True))):
        raise SweepError(f"{text_of(node)} is undefined. Rule it out with an if() on the index.")
    return value


def shallow(family: Mapping[str, Node]) -> dict[str, Node]:
    """A running product or sum, such as `l[a] = l[a - 1]*s[a]`, with every few elements written out in full.

    Otherwise the last of a hundred ages would lie a hundred definitions deep.
    """
    trees, whole, depth = dict(family), dict[str, Chain](), dict[str, int]()
    for name, tree in family.items():
        if not isinstance(tree, Chain) or (lead := _LEADS.get(tree.operators[0])) is None:
            continue
        pairs, depth[name] = list[tuple[str, Node]](), 0
        for sign, part in zip((lead, *tree.operators), tree.operands, strict=True):
            earlier = whole.get(part.name) if isinstance(part, Name) and sign == lead and not depth[name] else None
            if isinstance(part, Name) and earlier and _LEADS[earlier.operators[0]] == lead:
                pairs += zip((lead, *earlier.operators), earlier.operands, strict=True)
                depth[name] = depth[part.name] + 1
            else:
                pairs.append((sign, part))
        signs, parts = zip(*pairs, strict=True)
        whole[name] = Chain(signs[1:], parts)
        if depth[name] > _DEEPEST:
            trees[name], depth[name] = whole[name], 0
    return trees


def _number(name: str, index: Index) -> Node:
    if isinstance(index.label, str):
        raise SweepError(
            f"{name!r} is a label of {index.dimension}, not a number. Use it in brackets, or compare it with a label."
        )
    return Number(str(index.label)) if index.label >= 0 else Call("negative", (Number(str(-index.label)),))


def _joined(operators: tuple[str, ...], operands: Iterable[Node]) -> Node:
    """A chain without what has no effect on it, so that a zero in a matrix couples nothing."""
    if operators and operators[0] in KEYWORDS:
        return _logic(operators[0], operands)
    first, *others = operands
    if not others:
        return first
    lead, neutral = ("+", ZERO) if operators[0] in "+-" else ("*", ONE)
    pairs = [(sign, part) for sign, part in zip((lead, *operators), (first, *others), strict=True) if part != neutral]
    if ("*", ZERO) in pairs and ("/", ZERO) not in pairs:
        return ZERO
    if not pairs or pairs[0][0] != lead or (len(pairs) == 1 and is_condition(pairs[0][1])):  # which stays a number
        pairs.insert(0, (lead, neutral))
    signs, parts = zip(*pairs, strict=True)
    return Chain(signs[1:], parts) if len(parts) > 1 else parts[0]


def _logic(joiner: str, operands: Iterable[Node]) -> Node:
    """It stops at the first operand that decides, so `a > 1 and N[a - 1] > 0` stays in range."""
    undecided = []
    for operand in operands:
        if (value := constant(operand)) is None:
            undecided.append(operand)
        elif bool(value) == (joiner == "or"):
            return ONE if value else ZERO
    if len(undecided) > 1:
        return Chain((joiner,) * (len(undecided) - 1), tuple(undecided))
    if not undecided:
        return ONE if joiner == "and" else ZERO
    return undecided[0] if is_condition(undecided[0]) else Chain(("!=",), (undecided[0], ZERO))
