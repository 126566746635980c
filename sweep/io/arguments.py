"""Check the arguments of a public function against its annotations, so that a wrong type is a SweepError."""

import builtins
import inspect
import reprlib
import typing
from collections import abc
from functools import wraps
from os import PathLike
from types import NoneType, UnionType
from typing import Any, TypeVar

from sweep.errors import SweepError

F = TypeVar("F", bound=abc.Callable[..., Any])

_WORDS = {str: "text", int: "a whole number", float: "a number", bool: "True or False", PathLike: "a path"}


def checked(function: F) -> F:
    """A class is returned as it is: its keys are checked by pydantic."""
    if not inspect.isfunction(function):
        return function
    signature = inspect.signature(function)
    kinds = {name: _resolved(argument.annotation, function) for name, argument in signature.parameters.items()}

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        try:
            given = signature.bind(*arguments, **keywords).arguments
        except TypeError as error:
            raise TypeError(f"{function.__name__}() {error}") from None
        for name, value in given.items():
            argument = signature.parameters[name]
            starred = argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
            if not (starred or value is argument.default or _fits(value, kinds[name])):
                shown = f"the {type(value).__name__} {reprlib.repr(value)}".partition("\n")[0]
                shown = "None" if value is None else shown
                raise SweepError(f"{name} must be {_in_words(kinds[name])}, not {shown}.")
        return function(*arguments, **keywords)

    return typing.cast(F, call)


class _Names(dict[str, Any]):
    """A class that is imported only for type checkers, being slow to load, is known by its name alone."""

    def __missing__(self, name: str) -> Any:
        return _Named(name, (), {})


class _Named(type):
    def __getattr__(cls, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return _Named(name, (), {})  # as in pd.DataFrame

    def __instancecheck__(cls, value: Any) -> bool:
        return any(kind.__name__ == cls.__name__ for kind in type(value).__mro__)


def _resolved(annotation: Any, function: Any) -> Any:
    names = _Names(vars(builtins) | {"PathLike": PathLike} | vars(abc) | function.__globals__)
    try:
        while isinstance(annotation, str):
            annotation = eval(annotation, {}, names)  # noqa: S307 - our own source
    except TypeError:  # an alias that is itself text
        return Any
    return Any if annotation is inspect.Parameter.empty else annotation


def _fits(value: Any, kind: Any) -> bool:
    """Whatever acts the part will do: a NumPy scalar, 1e6 for a whole number, an array for a list."""
    origin, parts = typing.get_origin(kind) or kind, typing.get_args(kind)
    if origin in (UnionType, typing.Union):
        return any(_fits(value, part) for part in parts)
    if origin is typing.Literal:
        return any(isinstance(value, type(part)) for part in parts)
    if kind in (int, float, bool):
        is_number = hasattr(value, "__float__") and getattr(value, "ndim", 0) == 0 and not isinstance(value, str)
        return (is_number and (kind is float or float(value).is_integer())) or (kind is bool and value is None)
    if origin in (abc.Mapping, dict):
        items = dict(value).items() if hasattr(value, "keys") else None
        return items is not None and (not parts or all(_fits(k, parts[0]) and _fits(v, parts[1]) for k, v in items))
    if origin in (abc.Sequence, abc.Iterable, abc.Collection, list, tuple):
        if isinstance(value, str | bytes) or not isinstance(value, abc.Iterable) or getattr(value, "ndim", 1) == 0:
            return False
        if not parts or not isinstance(value, abc.Sized):  # a generator can be read only once
            return True
        if origin is tuple and ... not in parts:
            return len(value) == len(parts) and all(map(_fits, value, parts))
        return all(_fits(item, parts[0]) for item in value)
    return origin is Any or not isinstance(origin, type) or isinstance(value, origin)


def _in_words(kind: Any) -> str:
    origin, parts = typing.get_origin(kind) or kind, typing.get_args(kind)
    if origin in (UnionType, typing.Union):
        return " or ".join(dict.fromkeys(_in_words(part) for part in parts if part is not NoneType))
    if origin is typing.Literal:
        return " or ".join(map(repr, parts))
    if origin in (abc.Mapping, dict) and parts:
        return f"a dict by name (each value {_in_words(parts[1])})"
    if origin is tuple and parts and ... not in parts:
        return f"({', '.join(map(_in_words, parts))})"
    if origin in (abc.Sequence, abc.Iterable, abc.Collection, list, tuple) and parts:
        return f"a list (each item {_in_words(parts[0])})"
    name = "function" if origin is abc.Callable else getattr(origin, "__name__", "value")
    return _WORDS.get(origin, f"{'an' if name[0] in 'AEIOU' else 'a'} {name}")
