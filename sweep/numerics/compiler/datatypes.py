"""The types of compiled values, and how Python's values pass to compiled code and back.

A value is held in a flat list of machine words. Its type's `slots` are LLVM's names for them.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from typing import Any, Literal

import numpy as np


class CompileError(TypeError):
    """A function is outside the subset of Python that can be compiled."""


class Number(Enum):
    """In order of width. Of two numbers, the narrower is converted to the type of the wider."""

    BOOL, UINT32, UINT, INT, FLOAT, COMPLEX = range(6)

    @property
    def slots(self) -> tuple[str, ...]:
        return _SLOTS[self._value_]


BOOL, UINT32, UINT, INT, FLOAT, COMPLEX = Number
UNSIGNED = UINT32, UINT  # the narrow one is for hashes, as twice as many fit in a vector
_SLOTS = ("i1",), ("i32",), ("i64",), ("i64",), ("double",), ("double", "double")


@dataclass(frozen=True)
class Array:
    """An address, the shape, and the strides in bytes if it has gaps. A pointer is a vector of unknown length."""

    dtype: np.dtype[Any]
    ndim: int
    layout: Literal["contiguous", "strided", "pointer"] = "contiguous"

    @property
    def slots(self) -> tuple[str, ...]:
        return ("ptr", *["i64"] * (self.ndim * (2 if self.layout == "strided" else 1)))


@dataclass(frozen=True)
class Record:
    dtype: np.dtype[Any]
    slots = ("ptr",)


@dataclass(frozen=True)
class Tuple:
    items: tuple["Type", ...]
    fields: tuple[str, ...] = ()  # of a named tuple

    @property
    def slots(self) -> tuple[str, ...]:
        return tuple(slot for item in self.items for slot in item.slots)


@dataclass(frozen=True, eq=False)
class Static:
    """An object that is known when the function is compiled, such as None, a module or a function."""

    object: Any
    slots = ()

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Static) and self.object is other.object

    def __hash__(self) -> int:
        return id(self.object)


Type = Number | Array | Record | Tuple | Static
NONE, POINTER = Static(None), Array(np.dtype(np.float64), 1, "pointer")

_FLOAT, _WORD = struct.Struct("d").pack, struct.Struct("Q").pack


def number_type(value: object) -> Number | None:
    if isinstance(value, float):
        return FLOAT
    if isinstance(value, bool | np.bool_):
        return BOOL
    if isinstance(value, np.uint32):
        return UINT32
    if isinstance(value, int | np.integer):
        return UINT if isinstance(value, np.unsignedinteger) or value >= 2**63 else INT
    return COMPLEX if isinstance(value, complex) else None


def pack(value: Any, words: list[bytes]) -> Type:
    """Append an argument's words to a list, and return its type."""
    if isinstance(value, np.ndarray):
        contiguous = value.flags.c_contiguous
        sizes = value.shape if contiguous else value.shape + value.strides
        words.append(struct.pack(f"Q{len(sizes)}q", value.ctypes.data, *sizes))
        return Array(value.dtype, value.ndim, "contiguous" if contiguous else "strided")
    if isinstance(value, tuple):
        return Tuple(tuple([pack(item, words) for item in value]), getattr(value, "_fields", ()))
    if isinstance(value, np.void):
        words.append(_WORD(np.frombuffer(value.data, np.uint8).ctypes.data))
        return Record(value.dtype)
    if value is None:
        return NONE
    kind = number_type(value)
    if kind is None:
        raise CompileError(f"compiled code cannot take a {type(value).__name__}")
    if kind in (FLOAT, COMPLEX):
        words.append(_FLOAT(value) if kind is FLOAT else _FLOAT(value.real) + _FLOAT(value.imag))
    else:
        words.append(_WORD(int(value) % 2**64))
    return kind


def result_form(kind: Type) -> Any:
    """What `unpack` needs to know of a result, as JSON."""
    if isinstance(kind, Tuple):
        return [result_form(item) for item in kind.items]
    if kind != NONE and not isinstance(kind, Number):
        raise CompileError("only numbers, tuples of them and None can be returned to Python")
    return kind.name if isinstance(kind, Number) else None


def unpack(form: Any, words: Iterator[int]) -> Any:
    """A result, from its words as unsigned integers."""
    if form is None or isinstance(form, list):
        return form and tuple(unpack(item, words) for item in form)
    if form == "COMPLEX":
        return complex(unpack("FLOAT", words), unpack("FLOAT", words))
    word = next(words)
    return bool(word) if form == "BOOL" else struct.unpack({"INT": "q", "FLOAT": "d"}.get(form, "Q"), _WORD(word))[0]
