"""The value of a parsed expression on NumPy arrays."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from sweep.errors import SweepError
from sweep.model.definition import Model
from sweep.model.expression import COMPARISONS, Call, Chain, Name, Node, Number, names_in, parse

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
    **{name: getattr(np, name) for name in "exp log sqrt sin cos tanh abs negative power".split()},  # noqa: SIM905
}
_LOGIC = (*COMPARISONS, "and", "or", "not")


def evaluate(node: Node, values: Mapping[str, Any]) -> Any:
    """Undefined arithmetic gives NaN or infinity, without a warning."""
    with np.errstate(all="ignore"):
        return _value(node, values)


def _apply(operation: str, *operands: Any) -> Any:
    if operation not in _LOGIC:  # counts would overflow, and truth values cannot be subtracted
        operands = tuple(np.asarray(operand, np.float64) for operand in operands)
    return _OPERATIONS[operation](*operands)


def _value(node: Node, values: Mapping[str, Any]) -> Any:
    match node:
        case Number(digits):
            return np.float64(digits)
        case Name(name):
            return np.pi if name == "pi" else values[name]
        case Call(function, operands) if function in _OPERATIONS:
            return _apply(function, *(_value(operand, values) for operand in operands))
        case Chain(operators, operands):
            parts = [_value(operand, values) for operand in operands]
            if operators[0] in COMPARISONS:
                return reduce(np.logical_and, map(_apply, operators, parts, parts[1:]))
            result = parts[0]
            for operator, part in zip(operators, parts[1:], strict=True):
                result = _apply(operator, result, part)
            return result
    raise SweepError("rate() and quoted text have no value here. Remove them.")


def is_valid(model: Model, values: Mapping[str, Any]) -> Any:
    """True where the values, numbers or arrays, meet every requirement."""
    valid = np.True_
    for text in model.requires:
        valid = valid & evaluate(parse(text), values)
    return valid


def require_valid(model: Model, fixed: Mapping[str, float]) -> None:
    """Refuse values that break a requirement whatever the parameters left out of `fixed` may be."""
    for text in model.requires:
        names = names_in(parse(text))
        if set(names) <= set(fixed) and not evaluate(parse(text), fixed):
            given = ", ".join(f"{name} = {fixed[name]:g}" for name in names)
            raise SweepError(f"{model.name} requires {text!r}, but {given}. Choose values that meet it.")
