"""The functions of Python, `math` and NumPy that compiled code can call, and the `primitives`."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from sweep.numerics.compiler import primitives, runtime
from sweep.numerics.compiler.arithmetic import binary, parts, select, unary
from sweep.numerics.compiler.code import Code, Value, describe, number, tuple_of
from sweep.numerics.compiler.datatypes import (
    COMPLEX,
    FLOAT,
    INT,
    NONE,
    Array,
    CompileError,
    Record,
    Static,
    Tuple,
)
from sweep.numerics.compiler.memory import element_type, length_of, narrowed, product, whole, widened

_FLOAT64 = np.dtype(np.float64)
_IN_LLVM = "sqrt exp log log2 log10 sin cos fabs copysign floor ceil trunc rint"
_IN_C = "tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh expm1 log1p erf erfc hypot fmod nextafter"


def _math(name: str, code: Code, *arguments: Value) -> Value:
    operands = [code.cast(argument, FLOAT).typed[0] for argument in arguments]
    needed = 3 if name == "fmuladd" else 2 if name in ("copysign", "atan2", "hypot", "fmod", "nextafter") else 1
    if len(operands) != needed:
        raise CompileError(f"{name} takes {needed} arguments here")
    if name in _IN_C.split():
        return Value(FLOAT, (code.call_external("double", name, operands, "willreturn memory(none)"),))
    return Value(FLOAT, (code.call_external("double", f"llvm.{name}.f64", operands),))


def _rounded(name: str, code: Code, x: Value) -> Value:
    return code.cast(_math(name, code, x), INT)


def _abs(code: Code, x: Value) -> Value:
    if x.type in (FLOAT, COMPLEX):
        return _math("fabs", code, x) if x.type is FLOAT else _math("hypot", code, *parts(x))
    return select(code, binary(code, "Lt", x, number(0)), unary(code, "USub", x), x)


def _extreme(beats: str, code: Code, *values: Value) -> Value:
    """As in Python, a NaN is the answer if it comes first, and is passed over if not."""
    items = values[0].items if len(values) == 1 else values
    return reduce(lambda best, item: select(code, binary(code, beats, item, best), item, best), items)


def _magnitude_is(comparison: str, code: Code, x: Value) -> Value:
    return binary(code, comparison, _math("fabs", code, x), number(math.inf))


def _convert(dtype: np.dtype[Any], code: Code, x: Value) -> Value:
    x = code.cast(x, element_type(dtype))
    return widened(code, narrowed(code, x, dtype), dtype) if dtype.kind in "iu" else x


def _complex(code: Code, real: Value, imag: Value | None = None) -> Value:
    if imag is None:
        return code.cast(real, COMPLEX)
    return Value(COMPLEX, (code.cast(real, FLOAT).word, code.cast(imag, FLOAT).word))


def _dtype(value: Value) -> np.dtype[Any]:
    if not isinstance(value.type, Static):
        raise CompileError(f"a dtype is needed, not {describe(value.type)}")
    return np.dtype(value.type.object)


def _view(code: Code, x: Value, dtype: Value) -> Value:
    """The bits of a number of 64 bits, as another type."""
    kind = element_type(_dtype(dtype))
    if x.type.slots not in (("i64",), ("double",)) or _dtype(dtype).itemsize != 8:
        raise CompileError("only a number of 64 bits can be viewed, as another")
    return code.value(kind, f"bitcast {x.typed[0]} to {kind.slots[0]}")


def _allocate(zeroed: bool, code: Code, shape: Value, dtype: Value | None = None) -> Value:
    if code.loop_depth:
        raise CompileError("an array cannot be made in a loop. Make it before")
    element = _FLOAT64 if dtype is None else _dtype(dtype)
    lengths = [whole(code, length) for length in (shape.items if isinstance(shape.type, Tuple) else [shape])]
    size = product(code, [*lengths, number(element.itemsize)]).typed
    address = code.call_external("ptr", *(("calloc", [*size, "i64 1"]) if zeroed else ("malloc", size)))
    code.allocations.append(code.stack_slot("ptr"))
    code.do(f"store ptr {address}, ptr {code.allocations[-1]}")
    return Value(Array(element, len(lengths)), (address, *(length.word for length in lengths)))


def _address(array: Value) -> str:
    if not isinstance(array.type, Array) or array.type.dtype != _FLOAT64 or array.type.layout == "strided":
        raise CompileError("a contiguous array of float64 is needed")
    return array.word


def _call(code: Code, address: Value, arrays: Value) -> Value:
    function = code.emit(f"inttoptr i64 {whole(code, address).word} to ptr")
    return code.value(INT, f"call i64 {function}({', '.join(f'ptr {_address(a)}' for a in arrays.items)}) nounwind")


def _view_into(code: Code, work: Value, offset: Value, shape: Value) -> Value:
    start = code.emit(f"getelementptr inbounds double, ptr {_address(work)}, i64 {whole(code, offset).word}")
    return Value(Array(_FLOAT64, len(shape.items)), (start, *(whole(code, length).word for length in shape.items)))


def _lapack(name: str, code: Code, *arguments: Value) -> Value:
    """Fortran takes every argument by its address."""
    addresses = []
    for argument in arguments:
        if isinstance(argument.type, Static):
            addresses.append(code.module.address_of(argument.type.object.encode()))
        elif isinstance(argument.type, Array) and argument.type.layout != "strided":
            addresses.append(argument.word)
        else:
            slot = "double" if argument.type is FLOAT else "i32"
            word = argument.word if slot == "double" else code.emit(f"trunc i64 {whole(code, argument).word} to i32")
            addresses.append(code.stack_slot(slot))
            code.do(f"store {slot} {word}, ptr {addresses[-1]}")
    code.module.lapack.append(name)
    code.call_external("void", f"lapack_{name}", [f"ptr {address}" for address in addresses])
    return Value(NONE)


_DTYPES: list[Any] = [bool, int, float, *(np.dtype(letter).type for letter in "?dD" + np.typecodes["AllInteger"])]
_FUNCTIONS: dict[Any, Callable[..., Value]] = {
    **{
        getattr(home, name): partial(_math, name)
        for name in f"{_IN_LLVM} {_IN_C}".split()
        for home in (math, np)
        if hasattr(home, name)
    },
    **{function: partial(_rounded, function.__name__) for function in (math.floor, math.ceil, math.trunc)},
    **{dtype: partial(_convert, np.dtype(dtype)) for dtype in _DTYPES},
    **dict.fromkeys((abs, np.abs), _abs),
    **dict.fromkeys((math.isnan, np.isnan), lambda code, x: binary(code, "NotEq", x, x)),
    **dict.fromkeys((math.isinf, np.isinf), partial(_magnitude_is, "Eq")),
    **dict.fromkeys((math.isfinite, np.isfinite), partial(_magnitude_is, "Lt")),
    round: partial(_rounded, "rint"),
    min: partial(_extreme, "Lt"),
    max: partial(_extreme, "Gt"),
    complex: _complex,
    len: lambda code, value: length_of(value),
    divmod: lambda code, a, b: tuple_of([binary(code, "FloorDiv", a, b), binary(code, "Mod", a, b)]),
    np.sign: lambda code, x: code.call(runtime.sign, x),
    np.empty: partial(_allocate, False),
    np.zeros: partial(_allocate, True),
    primitives.call: _call,
    primitives.view_into: _view_into,
    primitives.record_at: lambda code, pointer, dtype: Value(Record(_dtype(dtype)), (_address(pointer),)),
    primitives.muladd: partial(_math, "fmuladd"),
}
METHODS: dict[str, Callable[..., Value]] = {  # of numbers
    "view": _view,
    "conjugate": lambda code, z: code.call(runtime.conjugate, z) if z.type is COMPLEX else z,
}


def definition(function: Any) -> Callable[..., Value] | None:
    """What emits the code for a call of a function, given a `Code` and the arguments."""
    if isinstance(function, primitives.Lapack):
        return partial(_lapack, function.name)
    return _FUNCTIONS.get(function)
