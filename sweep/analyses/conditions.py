"""Text such as `stable and regime == "u+v"` as a checked function of a block of arrays."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.base import Variable, flags_in, status_in
from sweep.arrays import Mask, data_variables
from sweep.errors import SweepError, located, suggest
from sweep.model.elements import canonical, members
from sweep.model.evaluate import evaluate
from sweep.model.expression import (
    COMPARISONS,
    KEYWORDS,
    NAME,
    Call,
    Chain,
    Element,
    Name,
    Node,
    Number,
    Reduction,
    Text,
    is_condition,
    names_in,
    parse,
    walk,
)
from sweep.model.indexing import Expansion, Indexing
from sweep.status import Status

if TYPE_CHECKING:
    import xarray as xr

Columns = Mapping[str, NDArray[Any]]

_TRUTHS = {"true": "1", "True": "1", "false": "0", "False": "0"}


@dataclass(frozen=True)
class Formula:
    """A value for each sample of a block that holds `status` and `names`. Failed samples are not masked."""

    text: str
    tree: Node
    is_truth: bool

    @cached_property
    def names(self) -> list[str]:
        return names_in(self.tree)

    def __call__(self, block: Columns) -> NDArray[Any]:
        return np.broadcast_to(evaluate(self.tree, block), block["status"].shape)


@dataclass(frozen=True)
class Condition(Formula):
    """True for the samples of a block that are known to meet it.

    Where an analysis failed, its results are fill values, so the sample meets neither `stable` nor `not stable`.
    Only a condition that names a status can select it, and then only on the strength of what is known of it.
    """

    vocabulary: Vocabulary

    @cached_property
    def reaches_failures(self) -> bool:
        return any(map(self.vocabulary.is_status, self.names))

    def __call__(self, block: Columns) -> Mask:
        if self.reaches_failures:
            return self._decided(self.tree, block)[0]
        return self.unmasked(block) & computed(block, self.vocabulary.statuses(self.names) or ["status"])

    def unmasked(self, block: Columns) -> Mask:
        return super().__call__(block)

    def _decided(self, node: Node, block: Columns) -> tuple[Mask, Mask]:
        """Where it is known to be true, and where false: Kleene's three-valued logic."""
        match node:
            case Call("not", (operand,)):
                true, false = self._decided(operand, block)
                return false, true
            case Chain(("and" | "or" as joiner, *_), operands):
                trues, falses = zip(*(self._decided(operand, block) for operand in operands), strict=True)
                for_true, for_false = (np.all, np.any) if joiner == "and" else (np.any, np.all)
                return for_true(trues, axis=0), for_false(falses, axis=0)
        known = self.vocabulary.known(names_in(node), block)
        value = np.asarray(evaluate(node, block), bool)
        return value & known, ~value & known


class Vocabulary:
    """The names that an expression may use: `variables`, and `constants` such as the parameters not varied.

    >>> known = Vocabulary([Variable("x", "float64", "biomass")], {"K": 80.0})
    >>> known.condition("not x < K/2")({"x": np.array([10.0, 50.0, np.nan]), "status": np.array([1, 1, 2])})
    array([False,  True, False])
    """

    def __init__(
        self,
        variables: Iterable[Variable],
        constants: Mapping[str, float] | None = None,
        indexing: Indexing | None = None,
    ) -> None:
        self.variables = {variable.name: variable for variable in variables}
        self.constants = {name: value for name, value in (constants or {}).items() if name not in self.variables}
        self.derived: dict[str, Formula] = {}
        self._indexing = (indexing or Indexing()).extended(self.variables)

    def by_element(self, texts: Iterable[str]) -> list[str]:
        """Where a list of columns names an indexed variable whole, it means each of its elements."""
        return list(dict.fromkeys(members(texts, self.variables)))

    def formula(self, text: str) -> Formula:
        """A number or a truth value."""
        tree = self._parsed(text)
        with located(f"in {text!r}"):
            return Formula(text, self._resolved(tree), self._is_truth(tree))

    def condition(self, text: str) -> Condition:
        tree = self._parsed(text)
        with located(f"in {text!r}"):
            return Condition(text, self._truth(tree), True, self)

    def is_status(self, name: str) -> bool:
        return name == "status" or (name in self.variables and self.variables[name].role == "status")

    def statuses(self, names: Iterable[str]) -> list[str]:
        """The statuses of the analyses that give those of `names` that are results."""
        variables = (self.variables[name] for name in names if name in self.variables and not self.is_status(name))
        return list(dict.fromkeys(variable.status for variable in variables if variable.role != "parameter"))

    def known(self, names: Iterable[str], block: Columns) -> Mask:
        """The samples for which none of those variables holds a fill value."""
        used = [name for name in names if name != "sample" and not self.is_status(name)]
        if statuses := self.statuses(used):
            return computed(block, statuses)
        return (block["status"] != Status.NOT_RUN.value) | (not used)  # type: ignore[no-any-return]

    def define(self, name: str, text: str) -> None:
        """Let later expressions use `name` for `text`."""
        if not re.fullmatch(NAME, name) or name in (*KEYWORDS, "pi"):
            raise SweepError(f"{name!r} cannot name a column. Start with a letter, as in profit=p*yield.")
        if name in self.variables or name in self.constants or name in self.derived:
            raise SweepError(f"{name!r} is taken, so it cannot name a derived column. Choose another name.")
        self.derived[name] = self.formula(text)

    def _parsed(self, text: str) -> Node:
        tree, indexing = parse(text), self._indexing
        if not (indexing.over or any(isinstance(part, Element | Reduction) for part in walk(tree))):
            return tree
        # A variable that a user has cut down to one label, or summed, no longer runs over its dimension.
        over = {family: dims for family, dims in indexing.over.items() if family not in self.variables}
        with located(f"in {text!r}"):
            expanded = Expansion(replace(indexing, over=over), ())(tree, {})
        return (
            Chain(("!=",), (expanded, Number("0"))) if is_condition(tree) and isinstance(expanded, Number) else expanded
        )

    def _resolved(self, node: Node) -> Node:
        """The tree with constants, derived names and labels replaced, so that only variables are left."""
        match node:
            case Name(name):
                return self._meaning(canonical(name))
            case Text(text):
                raise SweepError(f'"{text}" is quoted, so it is a label. Compare it, as in regime == "{text}".')
            case Call("rate", _):
                raise SweepError("rate() has no value here. Remove it.")
            case Call("not", operands):
                return Call("not", tuple(map(self._truth, operands)))
            case Call("if", (condition, *values)):
                return Call("if", (self._truth(condition), *map(self._number, values)))
            case Call(function, operands):
                return Call(function, tuple(map(self._number, operands)))
            case Chain(operators, operands) if operators[0] in KEYWORDS:
                return Chain(operators, tuple(map(self._truth, operands)))
            case Chain(operators, operands) if operators[0] in COMPARISONS:
                pairs = tuple(map(self._comparison, operands, operators, operands[1:]))
                return Chain(("and",) * (len(pairs) - 1), pairs) if len(pairs) > 1 else pairs[0]
            case Chain(operators, operands):
                return Chain(operators, tuple(map(self._number, operands)))
        return node

    def _meaning(self, name: str) -> Node:
        if name in self.derived:
            return self.derived[name].tree
        if name in self.constants:
            return Number(repr(float(self.constants[name])))
        if name in self.variables and (dims := self.variables[name].dims):
            raise SweepError(f"{name!r} has a value for each {dims[0]}, not one for each sample. Use another variable.")
        if name in self.variables or name == "pi":
            return Name(name)
        if name in _TRUTHS:
            return Number(_TRUTHS[name])
        for label in self.variables.values():
            if name in label.flags.values() and not label.dims:
                raise SweepError(f'{name!r} is a value of {label.name}. Write {label.name} == "{name}".')
        raise SweepError(f"{name!r} is not known. {suggest(name, [*self.variables, *self.derived, *self.constants])}")

    def _is_truth(self, node: Node) -> bool:
        if not isinstance(node, Name):
            return is_condition(node)
        if node.name in self.derived:
            return self.derived[node.name].is_truth
        if node.name in self.variables:
            return self.variables[node.name].dtype == "bool"
        return node.name in _TRUTHS and node.name not in self.constants

    def _truth(self, node: Node) -> Node:
        resolved = self._number(node)
        if not self._is_truth(node):
            name = node.name if isinstance(node, Name) else "..."
            raise SweepError(f"a number stands where yes or no is needed. Compare it, as in {name} > 0.")
        return resolved

    def _number(self, node: Node) -> Node:
        resolved = self._resolved(node)
        if label := self._label(node):
            raise SweepError(f"{label.name!r} is a label. Compare it with a name, as in {_example(label)}.")
        return resolved

    def _label(self, node: Node) -> Variable | None:
        node = self.derived[node.name].tree if isinstance(node, Name) and node.name in self.derived else node
        variable = self.variables.get(node.name) if isinstance(node, Name) else None
        return variable if variable and variable.flags else None

    def _comparison(self, left: Node, operator: str, right: Node) -> Node:
        first, second = self._label(left), self._label(right)
        if first and second:
            return self._same_label(first, operator, second)
        if first:
            return Chain((operator,), (self._resolved(left), _code(first, operator, right, self.variables)))
        if second:
            return Chain((operator,), (_code(second, operator, left, self.variables), self._resolved(right)))
        return Chain((operator,), (self._resolved(left), self._resolved(right)))

    def _same_label(self, first: Variable, operator: str, second: Variable) -> Node:
        """Two labels are compared by their meanings, for which their codes may differ."""
        if operator not in ("==", "!="):
            raise SweepError(f"labels have no order. Compare {first.name} and {second.name} with == or !=.")
        one, other = self._meaning(first.name), self._meaning(second.name)
        codes = {meaning: code for code, meaning in second.flags.items()}
        cases = [
            Chain(("and",), (_equal(one, code), _equal(other, codes[meaning])))
            for code, meaning in first.flags.items()
            if meaning in codes
        ]
        same = Chain(("or",) * len(cases), (Number("0"), *cases)) if cases else _equal(Number("0"), 1)
        return same if operator == "==" else Call("not", (same,))


def computed(block: Columns, statuses: Iterable[str]) -> Mask:
    """Where all those statuses are ok. If the block lacks one, `status` stands in, which errs on the safe side."""
    return reduce(np.logical_and, (block.get(name, block["status"]) == Status.OK.value for name in statuses))


def variables_of(dataset: xr.Dataset) -> list[Variable]:
    """The variables of a flat store, as the analyses declared them. The codes of `status` are part of the format."""
    return [
        Variable(
            str(name),
            str(array.dtype),
            array.attrs.get("long_name", ""),
            array.attrs.get("unit", ""),
            dims=tuple(str(dim) for dim in array.dims if dim != "sample"),
            flags=flags_in(array.attrs) or ({s.value: s.name.lower() for s in Status} if name == "status" else {}),
            role=array.attrs.get("role", "result"),
            status=status_in(array.attrs, dataset.data_vars),
        )
        for name, array in data_variables(dataset).items()
    ]


def _equal(node: Node, code: int) -> Node:
    return Chain(("==",), (node, Number(str(code))))


def _example(label: Variable) -> str:
    return f'{label.name} == "{list(label.flags.values())[-1]}"'


def _code(label: Variable, operator: str, node: Node, names: Collection[str]) -> Node:
    """The code that `node` stands for. Quotes are optional, as is the order of the states in a regime."""
    match node:
        case Number() | Call("negative", (Number(),)):
            return node
        case Text(text) | Name(text):
            pass
        case Chain(operators, operands) if set(operators) == {"+"} and all(isinstance(o, Name) for o in operands):
            text = "+".join(names_in(node))
        case _:
            raise SweepError(f"{label.name!r} is a label. Compare it with a name, as in {_example(label)}.")
    if operator not in ("==", "!="):
        raise SweepError(f"labels have no order. Compare {label.name} with == or !=.")
    parts = [canonical(part.strip()).replace(" ", "_") for part in text.split("+")]
    indexed = [name for name in names if "[" in name]  # a regime may name a family whole, or element by element
    wanted = sorted(members(parts, indexed))
    for code, meaning in label.flags.items():
        if sorted(members(meaning.split("+"), indexed)) == wanted:
            return Number(str(code))
    raise SweepError(f"{text!r} is not a value of {label.name}. {suggest(text, label.flags.values())}")
