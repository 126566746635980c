"""The value of a parsed expression on NumPy arrays."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from sweep.errors import SweepError
from sweep.model.expression import COMPARISONS, Call, Chain, Name, Node, Number, is_condition, names_in, parse
from sweep.model.tables import ModelKeys


def _erf(x: Any) -> Any:
    from scipy.special import erf  # slow to import, and seldom needed

    return erf(x)


def exprel(w: Any) -> Any:
    return np.where(w == 0, 1.0, np.expm1(w) / w)


def _choose(condition: Any, a: Any, b: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, a, b))[()]


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "clip": lambda x, low, high: np.minimum(np.maximum(x, low), high),
    "mod": lambda x, divisor: x - divisor * np.floor(x / divisor),  # rounds as the compiled form does
    "atan": np.arctan,
    "erf": _erf,
    "exprel": exprel,  # these three come only from `removable`
    "bernoulli": lambda w: 1 / exprel(w),
    "boxcox": lambda y, p: np.where(p == 0, np.log(y), np.expm1(p * np.log(y)) / p),
    **{name: getattr(np, name) for name in ("exp", "expm1", "log", "log10", "log1p", "sqrt", "sin", "cos", "tan")},
    **{name: getattr(np, name) for name in ("tanh", "abs", "sign", "floor", "negative", "power")},
}
_LOGIC = (*COMPARISONS, "and", "or", "not")


def evaluate(node: Node, values: Mapping[str, Any], *, as_number: bool = False) -> Any:
    """Undefined arithmetic gives NaN or infinity, without a warning.

    A comparison with NaN is false. But `as_number`, and within `if`, it is NaN, as it is in a compiled model.
    """
    with np.errstate(all="ignore"):
        return _value(node, values, as_number)


def _apply(operation: str, *operands: Any) -> Any:
    if operation not in _LOGIC:  # counts would overflow, and truth values cannot be subtracted
        operands = tuple(np.asarray(operand, np.float64) for operand in operands)
    return _OPERATIONS[operation](*operands)


def _value(node: Node, values: Mapping[str, Any], as_number: bool) -> Any:
    if as_number and is_condition(node):
        return _indicator(node, values)
    match node:
        case Number(digits):
            return np.float64(digits)
        case Name(name):
            return np.pi if name == "pi" else values[name]
        case Call("if", operands):
            return _choose(*(np.asarray(_value(operand, values, True), np.float64) for operand in operands))
        case Call(function, operands) if function in _OPERATIONS:
            return _apply(function, *(_value(operand, values, as_number) for operand in operands))
        case Chain(operators, operands):
            parts = [_value(operand, values, as_number) for operand in operands]
            if operators[0] in COMPARISONS:
                return reduce(np.logical_and, map(_apply, operators, parts, parts[1:]))
            result = parts[0]
            for operator, part in zip(operators, parts[1:], strict=True):
                result = _apply(operator, result, part)
            return result
    raise SweepError("rate() and quoted text have no value here. Remove them.")


def _indicator(condition: Node, values: Mapping[str, Any]) -> Any:
    """1, 0 or NaN. It is read from the left, so `x > 0 and log(x) > 1` is 0 for a negative x."""
    assert isinstance(condition, Call | Chain)
    parts = [np.asarray(_value(operand, values, True), np.float64) for operand in condition.operands]
    if isinstance(condition, Call):
        return _choose(parts[0], 0.0, 1.0)
    if condition.operators[0] == "or":
        return reduce(lambda rest, part: _choose(part, 1.0, rest), parts[::-1], 0.0)
    if condition.operators[0] in COMPARISONS:
        pairs = zip(condition.operators, parts, parts[1:], strict=False)
        parts = [np.where(np.isnan(a) | np.isnan(b), np.nan, _apply(sign, a, b)) for sign, a, b in pairs]
    return reduce(lambda rest, part: _choose(part, rest, 0.0), parts[::-1], 1.0)


def is_valid(model: ModelKeys, values: Mapping[str, Any]) -> Any:
    """True where the values, numbers or arrays, meet every requirement."""
    valid = np.True_
    for text in model.requires:
        valid = valid & evaluate(parse(text), values)
    return valid


def require_valid(model: ModelKeys, fixed: Mapping[str, float]) -> None:
    """Refuse values that break a requirement whatever the parameters left out of `fixed` may be."""
    for text in model.requires:
        names = names_in(parse(text))
        if set(names) <= set(fixed) and not evaluate(parse(text), fixed):
            given = ", ".join(f"{name} = {fixed[name]:g}" for name in names)
            raise SweepError(f"{model.name} requires {text!r}, but {given}. Choose values that meet it.")
