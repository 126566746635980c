"""The one parser, for models, `requires` and queries. Text becomes a tree and is never evaluated."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NoReturn

from sweep.errors import SweepError, suggest

MAX_LENGTH = 2_000_000  # enough for a sum over all pairs of 200 states
MAX_NESTING = 40

RESERVED_FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "min", "max", "rate")
# The others are functions only before a bracket, so a model may also use them as names.
FUNCTIONS = (*RESERVED_FUNCTIONS, "log10", "expm1", "log1p", "tan", "atan", "erf", "floor", "sign", "mod", "clip", "if")
KEYWORDS = ("and", "or", "not")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
REDUCTIONS = ("sum", "prod", "mean", "min", "max", "all", "any")
NAME = r"[^\W\d_]\w*"
LABEL = r"-?[0-9]+|\w+"
_LABELS = rf"\[\s*(?:{LABEL})\s*(?:,\s*(?:{LABEL})\s*)*\]"
ELEMENT = rf"{NAME}(?:{_LABELS}(?:_\w+)?)?"  # or a plain name

_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>{ELEMENT})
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
    ":": "Write a range as sum(N[a] for a in age if a >= 3)",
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


@dataclass(frozen=True)
class Element:
    """With an index to work out, as in `N[a - 1]`. Plain labels, as in `x[cod]`, are part of a Name."""

    family: str
    subscripts: tuple[Node, ...]


@dataclass(frozen=True)
class Loop:
    """`for index in dimension if condition`"""

    index: str
    dimension: str
    condition: Node | None


@dataclass(frozen=True)
class Reduction:
    """One of REDUCTIONS. Without loops it runs over the families that its body names whole."""

    function: str
    body: Node
    loops: tuple[Loop, ...]


# Elements and reductions are written out by `indexing`, so the equations of a Model hold none.
Node = Number | Name | Text | Call | Chain | Element | Reduction

SUM, PRODUCT, POWER, ATOM = 4, 5, 6, 7
BINDING = {"or": 0, "and": 1, "not": 2, **dict.fromkeys(COMPARISONS, 3), "+": SUM, "-": SUM, "negative": SUM}
BINDING |= {"*": PRODUCT, "/": PRODUCT, "power": POWER}


@lru_cache(maxsize=2**16)
def parse(text: str) -> Node:
    if len(text) > MAX_LENGTH:
        raise SweepError(f"the expression is longer than {MAX_LENGTH:,} characters. Split it into terms.")
    return _Parser(text).whole()


def walk(node: Node) -> Iterator[Node]:
    waiting = [node]
    while waiting:
        yield (part := waiting.pop())
        if isinstance(part, Call | Chain):
            waiting += reversed(part.operands)


def names_in(node: Node) -> list[str]:
    """The names used, in order of first use, without the constant `pi`."""
    used = (part.name for part in walk(node) if isinstance(part, Name))
    return [name for name in dict.fromkeys(used) if name != "pi"]


def is_condition(node: Node) -> bool:
    if isinstance(node, Chain):
        return node.operators[0] in COMPARISONS + KEYWORDS
    return isinstance(node, Call) and node.function == "not"


def text_of(node: Node, binding: int = 0) -> str:
    """Text that parses to the same tree. It is in brackets unless it binds at least that tightly."""
    match node:
        case Name(text) | Number(text):
            return text
        case Text(text):
            return repr(text)
        case Element(family, subscripts):
            return f"{family}[{', '.join(map(text_of, subscripts))}]"
        case Reduction(function, body, loops):
            return f"{function}({text_of(body)}{''.join(map(_loop_text, loops))})"
        case Call("negative" | "not" as sign, (operand,)):
            own, text = BINDING[sign], f"{'not ' if sign == 'not' else '-'}{text_of(operand, POWER)}"
        case Call("power", (base, exponent)):
            own, text = POWER, f"{text_of(base, ATOM)}^{text_of(exponent, POWER)}"
        case Call(function, operands):
            return f"{function}({', '.join(map(text_of, operands))})"
        case Chain(operators, operands):
            own = BINDING[operators[0]]
            joiners = ["", *(sign if own == PRODUCT else f" {sign} " for sign in operators)]
            text = "".join(sign + text_of(part, own + 1) for sign, part in zip(joiners, operands, strict=True))
    return text if own >= binding else f"({text})"


def _loop_text(loop: Loop) -> str:
    return f" for {loop.index} in {loop.dimension}" + (f" if {text_of(loop.condition)}" if loop.condition else "")


class _Parser:
    """Recursive descent, with Python's precedence."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = list(_TOKEN.finditer(text))
        self.words = [*(token[0] for token in self.tokens), ""]
        self.position = 0
        self.depth = 0

    def whole(self) -> Node:
        node = self.either()
        if is_condition(node) and self.peek() == "for":
            node = Reduction("all", node, self.loops())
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
        if "[" not in word and self.take("["):
            subscripts = self.listed()
            if not self.take("]"):
                self.unexpected("Add ']'")
            return Element(word, tuple(subscripts))
        return self.call(word) if self.take("(") else Name("".join(word.split()))

    def number(self, digits: str) -> Number:
        mantissa = digits.lower().partition("e")[0]
        if not mantissa.strip("0."):
            return Number("0")
        if not 0 < float(digits) < math.inf or len(digits) > 400:
            self.fail(f"the number {digits[:30]} is outside the range of float64", "Rescale it.")
        return Number(digits)

    def call(self, function: str) -> Node:
        if function not in FUNCTIONS + REDUCTIONS:
            ours = _OTHER_SPELLINGS.get(function)
            remedy = f"Did you mean {ours!r}?" if ours else suggest(function, FUNCTIONS)
            self.fail(f"{function!r} is not a function", f"{remedy} For a product write {function}*(...).")
        operands = self.listed()
        loops = self.loops() if function in REDUCTIONS and len(operands) == 1 else ()
        self.close()
        if loops or function not in FUNCTIONS:
            if len(operands) > 1:
                self.fail(f"{function}() has {len(operands)} arguments", f"Write {function}(x[i] for i in species).")
            return Reduction(function, operands[0], loops)
        if function in _ARGUMENTS:
            if len(operands) != len(_ARGUMENTS[function]):
                form = f"{function}({', '.join(_ARGUMENTS[function])})"
                self.fail(f"{function}() has {len(operands)} argument(s)", f"Write {form}.")
        elif (len(operands) > 1) != (function in ("min", "max")):
            wanted = "one argument" if len(operands) > 1 else "two or more arguments"
            self.fail(f"{function}() has {len(operands)} argument(s)", f"Give it {wanted}.")
        return Call(function, tuple(operands))

    def listed(self) -> list[Node]:
        operands = [self.nested(self.either)]
        while self.take(","):
            operands.append(self.nested(self.either))
        return operands

    def loops(self) -> tuple[Loop, ...]:
        loops = []
        while self.take("for"):
            words = self.words[self.position : self.position + 3]
            if len(words) < 3 or words[1] != "in" or not (words[0].isidentifier() and words[2].isidentifier()):
                self.fail("'for' needs an index and a dimension", "Write, say, for a in age if a >= 3.")
            self.position += 3
            loops.append(Loop(words[0], words[2], self.nested(self.either) if self.take("if") else None))
        return tuple(loops)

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
        return self.words[self.position]

    def take(self, *wanted: str) -> str:
        word = self.words[self.position]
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
            remedy = "Write A[i, j]" if word == "[" and self.words[self.position - 1].endswith("]") else remedy
        elif word in ("if", "for"):
            remedy = _REMEDIES["?"] if word == "if" else "Write sum(x[i] for i in species)"
        self.fail(f"unexpected {word!r} at character {token.start() + 1}", f"{remedy}.")

    def fail(self, what: str, remedy: str) -> NoReturn:
        shown = self.text if len(self.text) <= 120 else self.text[:117] + "..."
        raise SweepError(f"{what} in {shown!r}. {remedy}")
