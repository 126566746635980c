"""Reading and writing the parts of arrays, records and tuples."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sweep.numerics.compiler import runtime
from sweep.numerics.compiler.arithmetic import binary, parts, select
from sweep.numerics.compiler.code import CLASH, Code, Value, describe, number, tuple_of
from sweep.numerics.compiler.datatypes import (
    BOOL,
    COMPLEX,
    FLOAT,
    INT,
    UINT,
    UINT32,
    UNSIGNED,
    Array,
    CompileError,
    Number,
    Record,
    Static,
    Tuple,
)

UNKNOWN_LENGTH = str(2**60)  # a pointer's


class Slice(NamedTuple):
    start: Value | None
    stop: Value | None


class Cell(NamedTuple):
    """Where an element of an array, or a field of a record, is."""

    address: str
    dtype: np.dtype[Any]


def shape_of(array: Value) -> list[Value]:
    if not isinstance(array.type, Array):
        raise CompileError(f"an array is needed, not {describe(array.type)}")
    if array.type.layout == "pointer":
        raise CompileError("a pointer has no length. Give it a shape with view_into")
    return [Value(INT, (word,)) for word in array.words[1 : 1 + array.type.ndim]]


def length_of(value: Value) -> Value:
    return number(len(value.type.items)) if isinstance(value.type, Tuple) else shape_of(value)[0]


def whole(code: Code, value: Value) -> Value:
    if value.type not in (BOOL, INT, *UNSIGNED):
        raise CompileError(f"an int is needed, not {describe(value.type)}")
    return code.cast(value, INT)


def subscript(code: Code, value: Value, indices: Sequence[Value | Slice]) -> Value | Cell:
    if isinstance(value.type, Array):
        return _of_array(code, value, indices)
    if not isinstance(value.type, Tuple) or len(indices) != 1 or isinstance(indices[0], Slice):
        raise CompileError(f"{describe(value.type)} cannot be indexed like this")
    items, index = value.items, whole(code, indices[0])
    if index.literal is not None:
        if not -len(items) <= index.literal < len(items):
            raise CompileError(f"the tuple has only {len(items)} items")
        return items[index.literal]
    chosen = items[0]
    for place, item in enumerate(items[1:], 1):
        chosen = select(code, binary(code, "Eq", index, number(place)), item, chosen)
    if chosen.type == CLASH:
        raise CompileError("a tuple of mixed types needs a literal index")
    return chosen


def _of_array(code: Code, array: Value, indices: Sequence[Value | Slice]) -> Value | Cell:
    kind = array.type
    assert isinstance(kind, Array)
    if len(indices) > kind.ndim:
        raise CompileError(f"{len(indices)} indices are too many for {kind.ndim} dimensions")
    unit = 1 if kind.layout == "strided" else kind.dtype.itemsize
    address, lengths = array.word, list(array.words[1 : 1 + kind.ndim])
    for axis, (index, stride) in enumerate(zip(indices, code.strides(array, unit), strict=False)):
        if isinstance(index, Slice):
            length = Value(INT, (lengths[axis],))
            ends = whole(code, index.start or number(0)), whole(code, index.stop or length)
            index, length = code.call(runtime.slice_extent, *ends, length).items
            lengths[axis] = length.word
        elif (index.literal or 0) < 0:
            index = binary(code, "Add", index, shape_of(array)[axis])
        offset = whole(code, index).word
        offset = offset if stride == "1" else code.emit(f"mul nsw i64 {offset}, {stride}")
        address = code.emit(f"getelementptr inbounds [{unit} x i8], ptr {address}, i64 {offset}")
    kept = [axis for axis in range(kind.ndim) if axis >= len(indices) or isinstance(indices[axis], Slice)]
    if not kept:
        return Cell(address, kind.dtype)
    words = (address, *(lengths[axis] for axis in kept))
    if kind.layout == "strided" or kept[0] < len(indices) - 1:
        strides = code.strides(array, 1)
        return Value(Array(kind.dtype, len(kept), "strided"), (*words, *(strides[axis] for axis in kept)))
    endless = kind.layout == "pointer" and isinstance(indices[0], Slice) and indices[0].stop is None
    return Value(Array(kind.dtype, len(kept), "pointer" if endless else "contiguous"), words)


def attribute(code: Code, value: Value, name: str) -> Value | Cell:
    kind = value.type
    if isinstance(kind, Tuple) and name in kind.fields:
        return value.items[kind.fields.index(name)]
    if isinstance(kind, Record) and kind.dtype.fields and name in kind.dtype.fields:
        dtype, offset = kind.dtype.fields[name][:2]
        address = code.emit(f"getelementptr inbounds i8, ptr {value.word}, i64 {offset}")
        if dtype.shape:
            return Value(Array(dtype.base, len(dtype.shape)), (address, *map(str, dtype.shape)))
        return Cell(address, dtype)
    if isinstance(kind, Static) and hasattr(kind.object, name):
        return code.module.constant(getattr(kind.object, name))
    if isinstance(kind, Array) and name in ("shape", "size"):
        return tuple_of(shape_of(value)) if name == "shape" else product(code, shape_of(value))
    if isinstance(kind, Number) and name in ("real", "imag"):
        return (parts(value) if kind is COMPLEX else [value, code.cast(number(0), kind)])[name == "imag"]
    raise CompileError(f"{describe(kind)} has no attribute {name!r} that can be compiled")


def product(code: Code, factors: Sequence[Value]) -> Value:
    return binary(code, "Mult", factors[0], product(code, factors[1:])) if factors else number(1)


def element_type(dtype: np.dtype[Any]) -> Number:
    if dtype.isnative and (dtype.kind in "biu" or dtype in (np.float64, np.complex128)):
        return {"b": BOOL, "i": INT, "u": UINT if dtype.itemsize == 8 else UINT32, "f": FLOAT, "c": COMPLEX}[dtype.kind]
    raise CompileError(f"an array of {dtype} cannot be compiled")


def load(code: Code, place: Value | Cell) -> Value:
    """Alignment is never assumed, as the fields of a record may be packed."""
    if isinstance(place, Value):
        return place
    if place.dtype.fields:
        return Value(Record(place.dtype), (place.address,))
    kind, bits = element_type(place.dtype), 8 * place.dtype.itemsize
    if kind in (FLOAT, COMPLEX):
        return Value(kind, tuple(code.emit(f"load double, ptr {at}, align 1") for at in _float_addresses(code, place)))
    word = code.emit(f"load i{bits}, ptr {place.address}, align 1")
    return code.value(BOOL, f"icmp ne i8 {word}, 0") if kind is BOOL else widened(code, word, place.dtype)


def store(code: Code, place: Value | Cell, value: Value) -> None:
    if isinstance(place, Value):
        if not isinstance(place.type, Array) or not isinstance(value.type, Number):
            raise CompileError(f"{describe(value.type)} cannot be assigned to {describe(place.type)}. Write a loop")
        code.call(runtime.fill, place, value)
        return
    value = code.cast(value, element_type(place.dtype))
    if value.type in (FLOAT, COMPLEX):
        for word, address in zip(value.words, _float_addresses(code, place), strict=True):
            code.do(f"store double {word}, ptr {address}, align 1")
    else:
        word = narrowed(code, value, place.dtype)
        code.do(f"store i{8 * place.dtype.itemsize} {word}, ptr {place.address}, align 1")


def _float_addresses(code: Code, cell: Cell) -> list[str]:
    if cell.dtype.kind == "f":
        return [cell.address]
    return [cell.address, code.emit(f"getelementptr inbounds double, ptr {cell.address}, i64 1")]


def narrowed(code: Code, value: Value, dtype: np.dtype[Any]) -> str:
    """An int or a bool, as a word of the size of `dtype`."""
    slot, value = f"i{8 * dtype.itemsize}", code.cast(value, INT) if value.type is BOOL else value
    return value.word if value.type.slots == (slot,) else code.emit(f"trunc {value.typed[0]} to {slot}")


def widened(code: Code, word: str, dtype: np.dtype[Any]) -> Value:
    kind, slot = element_type(dtype), f"i{8 * dtype.itemsize}"
    if kind.slots == (slot,):
        return Value(kind, (word,))
    return code.value(kind, f"{'sext' if kind is INT else 'zext'} {slot} {word} to {kind.slots[0]}")
