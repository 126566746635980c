"""The one parser, for models, `requires` and queries. Text becomes a tree and is never evaluated."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NoReturn

from sweep.errors import SweepError, suggest

MAX_LENGTH = 20_000
MAX_NESTING = 40

RESERVED_FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "min", "max", "rate")
# The others are functions only before a bracket, so a model may also use them as names.
FUNCTIONS = (*RESERVED_FUNCTIONS, "log10", "expm1", "log1p", "tan", "atan", "erf", "floor", "sign", "mod", "clip", "if")
KEYWORDS = ("and", "or", "not")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
NAME = r"[^\W\d_]\w*"

_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>{NAME})
    |(?P<text>"[^"]*"|'[^']*')
    |(?P<operator>\*\*|[<>=!]=|[-+*/^(),<>])
    |(?P<stray>\S)""",
    re.VERBOSE,
)
_ARGUMENTS = {"mod": ("x", "divisor"), "clip": ("x", "low", "high"), "if": ("condition", "a", "b")}
_OTHER_SPELLINGS = {"ln": "log", "ifelse": "if", "where": "if", "arctan": "atan", "fmod": "mod", "clamp": "clip"}
_REMEDIES = {
    "=": "Compare with '=='",
    "&": "Write 'and'",
    "|": "Write 'or'",
    "!": "Write 'not'",
    "~": "Write 'not'",
    "%": "Write mod(x, divisor) for a remainder",
    "?": "Write if(condition, a, b)",
    **dict.fromkeys("−–", "Write a plain '-'"),
    **dict.fromkeys("×·", "Write '*'"),
    **dict.fromkeys("[]{}", "Use round brackets"),
}


@dataclass(frozen=True)
class Number:
    digits: str


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Text:
    """A quoted label, such as the name of a regime."""

    text: str


@dataclass(frozen=True)
class Call:
    """One of FUNCTIONS, or `negative`, `power` or `not`."""

    function: str
    operands: tuple[Node, ...]


@dataclass(frozen=True)
class Chain:
    """Operands joined from left to right by operators of one precedence; flat, so long sums stay shallow."""

    operators: tuple[str, ...]
    operands: tuple[Node, ...]


Node = Number | Name | Text | Call | Chain


@lru_cache(maxsize=4096)
def parse(text: str) -> Node:
    if len(text) > MAX_LENGTH:
        raise SweepError(f"the expression is longer than {MAX_LENGTH:,} characters. Split it into terms.")
    return _Parser(text).whole()


def walk(node: Node) -> Iterator[Node]:
    yield node
    if isinstance(node, Call | Chain):
        for operand in node.operands:
            yield from walk(operand)


def names_in(node: Node) -> list[str]:
    """The names used, in order of first use, without the constant `pi`."""
    used = (part.name for part in walk(node) if isinstance(part, Name))
    return [name for name in dict.fromkeys(used) if name != "pi"]


def is_condition(node: Node) -> bool:
    if isinstance(node, Chain):
        return node.operators[0] in COMPARISONS + KEYWORDS
    return isinstance(node, Call) and node.function == "not"


class _Parser:
    """Recursive descent, with Python's precedence."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = list(_TOKEN.finditer(text))
        self.position = 0
        self.depth = 0

    def whole(self) -> Node:
        node = self.either()
        if self.peek():
            self.unexpected("Remove it, or add its '('" if self.peek() == ")" else "Put '*' between factors")
        return node

    def either(self) -> Node:
        return self.chain(("or",), self.both)

    def both(self) -> Node:
        return self.chain(("and",), self.negation)

    def negation(self) -> Node:
        if self.take("not"):
            return Call("not", (self.nested(self.negation),))
        return self.chain(COMPARISONS, self.sum)

    def sum(self) -> Node:
        return self.chain(("+", "-"), self.product)

    def product(self) -> Node:
        return self.chain(("*", "/"), self.signed)

    def signed(self) -> Node:
        if sign := self.take("+", "-"):
            operand = self.nested(self.signed)
            return Call("negative", (operand,)) if sign == "-" else operand
        base = self.primary()
        return Call("power", (base, self.nested(self.signed))) if self.take("^", "**") else base

    def primary(self) -> Node:
        if self.take("("):
            inner = self.nested(self.either)
            self.close()
            return inner
        word = self.peek()
        kind = self.tokens[self.position].lastgroup if word else None
        if kind not in ("number", "name", "text") or word in KEYWORDS:
            self.unexpected("Put a number, a name or '(' there")
        self.position += 1
        if kind == "number":
            return self.number(word)
        if kind == "text":
            return Text(word[1:-1])
        return self.call(word) if self.take("(") else Name(word)

    def number(self, digits: str) -> Number:
        mantissa = digits.lower().partition("e")[0]
        if not mantissa.strip("0."):
            return Number("0")
        if not 0 < float(digits) < math.inf or len(digits) > 400:
            self.fail(f"the number {digits[:30]} is outside the range of float64", "Rescale it.")
        return Number(digits)

    def call(self, function: str) -> Call:
        if function not in FUNCTIONS:
            ours = _OTHER_SPELLINGS.get(function)
            remedy = f"Did you mean {ours!r}?" if ours else suggest(function, FUNCTIONS)
            self.fail(f"{function!r} is not a function", f"{remedy} For a product write {function}*(...).")
        operands = [self.nested(self.either)]
        while self.take(","):
            operands.append(self.nested(self.either))
        self.close()
        if function in _ARGUMENTS:
            if len(operands) != len(_ARGUMENTS[function]):
                form = f"{function}({', '.join(_ARGUMENTS[function])})"
                self.fail(f"{function}() has {len(operands)} argument(s)", f"Write {form}.")
        elif (len(operands) > 1) != (function in ("min", "max")):
            wanted = "one argument" if len(operands) > 1 else "two or more arguments"
            self.fail(f"{function}() has {len(operands)} argument(s)", f"Give it {wanted}.")
        return Call(function, tuple(operands))

    def chain(self, joiners: tuple[str, ...], operand: Callable[[], Node]) -> Node:
        operators, operands = [], [operand()]
        while operator := self.take(*joiners):
            operators.append(operator)
            operands.append(operand())
        return Chain(tuple(operators), tuple(operands)) if operators else operands[0]

    def nested(self, rule: Callable[[], Node]) -> Node:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(f"more than {MAX_NESTING} levels of nesting", "Split it into terms.")
        node = rule()
        self.depth -= 1
        return node

    def close(self) -> None:
        if not self.take(")"):
            self.unexpected("Put '*' between factors, or close the bracket" if self.peek() else "Add ')'")

    def peek(self) -> str:
        return self.tokens[self.position][0] if self.position < len(self.tokens) else ""

    def take(self, *wanted: str) -> str:
        word = self.peek()
        if word not in wanted:
            return ""
        self.position += 1
        return word

    def unexpected(self, remedy: str) -> NoReturn:
        if not (word := self.peek()):
            self.fail("unexpected end", f"{remedy}.")
        token = self.tokens[self.position]
        if token.lastgroup == "stray" or word == ",":
            remedy = _REMEDIES.get(word, "Write decimals with a point" if word == "," else "Remove it")
        elif word == "if":
            remedy = _REMEDIES["?"]
        self.fail(f"unexpected {word!r} at character {token.start() + 1}", f"{remedy}.")

    def fail(self, what: str, remedy: str) -> NoReturn:
        shown = self.text if len(self.text) <= 120 else self.text[:117] + "..."
        raise SweepError(f"{what} in {shown!r}. {remedy}")
