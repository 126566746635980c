"""A parsed expression as MathML, which browsers typeset by themselves."""

import re
import unicodedata

from markupsafe import Markup

from sweep.model.elements import split_element
from sweep.model.expression import (
    ATOM,
    BINDING,
    POWER,
    PRODUCT,
    SUM,
    Call,
    Chain,
    Element,
    Loop,
    Name,
    Node,
    Number,
    Reduction,
    Text,
)

_GREEK = {
    unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda"): letter
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_GREEK |= {name.title(): letter.upper() for name, letter in _GREEK.items() if letter in "γδθλξπσφψω"}
_SIGNS = {"-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
_BINDING = BINDING | {"if": SUM}
_LARGE_OPERATORS = {"sum": "∑", "prod": "∏"}


def tag(name: str, *children: str) -> Markup:
    """Children that are not already Markup are escaped."""
    return Markup("<{0}>{1}</{0}>").format(name, Markup().join(children))


def terms_of(node: Node) -> list[Markup]:
    """A long sum in pieces, between which a narrow page may break the line."""
    if not (isinstance(node, Chain) and node.operators[0] in "+-"):
        return [typeset(node)]
    first, *others = node.operands
    return [typeset(first), *(_joined(sign, term, PRODUCT) for sign, term in zip(node.operators, others, strict=True))]


def typeset(node: Node) -> Markup:
    match node:
        case Number(digits):
            mantissa, _, exponent = digits.lower().partition("e")
            if not exponent:
                return tag("mn", digits)
            power = tag("msup", tag("mn", "10"), tag("mn", str(int(exponent)).replace("-", "−")))
            return tag("mrow", tag("mn", mantissa), tag("mo", "×"), power)
        case Name(name):
            return symbol(name)
        case Text(text):
            return tag("ms", text)
        case Call(function, operands):
            return _call(function, operands)
        case Element(family, subscripts):
            return _subscripted(family, [typeset(part) for part in subscripts])
        case Reduction():
            return _reduction(node)
    if node.operators[0] in "*/":
        return _product(node)
    if node.operators[0] in "+-":
        return tag("mrow", *terms_of(node))
    binding = _BINDING[node.operators[0]] + 1
    others = (_joined(sign, part, binding) for sign, part in zip(node.operators, node.operands[1:], strict=True))
    return tag("mrow", _within(node.operands[0], binding), *others)


def symbol(name: str) -> Markup:
    """Greek names become letters, and labels or the digits after a letter its subscript."""
    family, labels = split_element(name)
    if labels:
        return _subscripted(family, [tag("mn" if label.isdigit() else "mi", label) for label in labels])
    stem, digits = (found[1], found[2]) if (found := re.fullmatch(r"([^\W\d_]+)([0-9]+)", name)) else (name, "")
    letter = tag("mi", _GREEK.get(stem, stem))
    return tag("msub", letter, tag("mn", digits)) if digits else letter


def derivative(state: str) -> Markup:
    return _derivative(symbol(state))


def _derivative(state: Markup) -> Markup:
    d = Markup('<mi mathvariant="normal">d</mi>')
    return tag("mfrac", tag("mrow", d, state), tag("mrow", d, tag("mi", "t")))


def _subscripted(family: str, subscripts: list[Markup]) -> Markup:
    return tag("msub", symbol(family), tag("mrow", tag("mo", ",").join(subscripts)))


def _reduction(node: Reduction) -> Markup:
    sign = _LARGE_OPERATORS.get(node.function)
    operator = tag("mo", sign) if sign else tag("mi", node.function)
    under = tag("mrow", tag("mo", ",").join(map(_loop, node.loops)))
    body = _within(node.body, PRODUCT) if sign else _bracketed(typeset(node.body))
    return tag("mrow", tag("munder", operator, under) if node.loops else operator, body)


def _loop(loop: Loop) -> Markup:
    members = symbol(loop.index) + tag("mo", "∈") + tag("mi", loop.dimension)
    return members + tag("mo", ",") + typeset(loop.condition) if loop.condition else members


def _call(function: str, operands: tuple[Node, ...]) -> Markup:
    match function, operands:
        case "negative", (operand,):
            return tag("mrow", tag("mo", "−"), _within(operand, PRODUCT))
        case "not", (operand,):
            return tag("mrow", tag("mo", "¬"), _within(operand, ATOM))
        case "power", (Name(name), exponent) if symbol(name).startswith("<msub>"):
            return tag("msubsup", symbol(name).removeprefix("<msub>").removesuffix("</msub>"), typeset(exponent))
        case "power", (base, exponent):
            return tag("msup", _within(base, ATOM), typeset(exponent))
        case "sqrt", (operand,):
            return tag("msqrt", typeset(operand))
        case "abs", (operand,):
            return tag("mrow", tag("mo", "|"), typeset(operand), tag("mo", "|"))
        case "floor", (operand,):
            return tag("mrow", tag("mo", "⌊"), typeset(operand), tag("mo", "⌋"))
        case "if", _:
            return _cases(Call(function, operands))
        case "rate", (state,):
            return _derivative(typeset(state))
    name = tag("msub", tag("mi", "log"), tag("mn", "10")) if function == "log10" else tag("mi", function)
    return tag("mrow", name, _bracketed(tag("mo", ",").join(map(typeset, operands))))


def _cases(node: Node) -> Markup:
    """A brace, and a row for each `if` in a chain of them."""
    rows = []
    while isinstance(node, Call) and node.function == "if":
        condition, value, node = node.operands
        rows.append((typeset(value), tag("mtext", "if\u00a0") + typeset(condition)))
    rows.append((typeset(node), tag("mtext", "otherwise")))
    table = tag("mtable", *(tag("mtr", tag("mtd", value), tag("mtd", when)) for value, when in rows))
    return tag("mrow", tag("mo", "{"), table)


def _product(node: Chain) -> Markup:
    """`a*b/c/d*e` is a fraction over `c d`, and then the factor `e`."""
    above: list[Markup] = []
    below: list[Node] = []
    factors = list(zip(["*", *node.operators], node.operands, strict=True))
    for place, (sign, factor) in enumerate(factors):
        following = factors[place + 1][0] if place + 1 < len(factors) else ""
        if sign == "/":
            below.append(factor)
        else:
            alone = place == 0 and (following == "/" or getattr(factor, "function", "") == "negative")
            above += [_gap(factors[place - 1][1], factor)] * bool(above)
            alone |= isinstance(factor, Reduction) and not following  # a sum reaches to the end of its product
            above.append(typeset(factor) if alone else _within(factor, POWER))
        if below and following != "/":
            divisor = below[0] if len(below) == 1 else Chain(("*",) * (len(below) - 1), tuple(below))
            above, below = [tag("mfrac", tag("mrow", *above), typeset(divisor))], []
    return tag("mrow", *above)


def _gap(before: Node, after: Node) -> Markup:
    """A dot where standing side by side could be misread: before a number, or after a word as if it were a function."""
    while isinstance(after, Call) and after.function == "power":
        after = after.operands[0]
    stems = [part.name.rstrip("0123456789") if isinstance(part, Name) else "" for part in (before, after)]
    if isinstance(after, Number) or any(len(_GREEK.get(stem, stem)) > 1 for stem in stems):
        return Markup('<mo lspace="0.15em" rspace="0.15em">⋅</mo>')
    return Markup('<mspace width="0.12em"></mspace>')


def _joined(sign: str, node: Node, binding: int) -> Markup:
    return Markup('<mo form="infix">{}</mo>').format(_SIGNS.get(sign, sign)) + _within(node, binding)


def _within(node: Node, binding: int) -> Markup:
    """In brackets unless it binds at least that tightly."""
    operation = node.operators[0] if isinstance(node, Chain) else node.function if isinstance(node, Call) else ""
    in_parts = operation == "rate" or (isinstance(node, Number) and "e" in node.digits.lower())
    is_large = isinstance(node, Reduction) and node.function in _LARGE_OPERATORS
    own = POWER if in_parts else PRODUCT if is_large else _BINDING.get(operation, ATOM)
    return typeset(node) if own >= binding else _bracketed(typeset(node))


def _bracketed(inner: Markup) -> Markup:
    return tag("mrow", tag("mo", "("), inner, tag("mo", ")"))
