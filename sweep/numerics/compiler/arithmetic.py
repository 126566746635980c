"""Python's operators on numbers. No instruction has a fast-math flag, so none is reordered or fused."""

import operator
from collections.abc import Callable
from typing import Any

from sweep.numerics.compiler import runtime
from sweep.numerics.compiler.code import Code, Value, describe, number, widest
from sweep.numerics.compiler.datatypes import BOOL, COMPLEX, FLOAT, INT, UINT32, UNSIGNED, CompileError, Number

# Operators go by their names in `ast`. Each has an instruction for an int, for an unsigned int and for a float.
_INSTRUCTIONS = {
    "Add": ("add nsw", "add", "fadd"),
    "Sub": ("sub nsw", "sub", "fsub"),
    "Mult": ("mul nsw", "mul", "fmul"),
    "Div": (None, None, "fdiv"),
    "BitAnd": ("and", "and", None),
    "BitOr": ("or", "or", None),
    "BitXor": ("xor", "xor", None),
    "LShift": ("shl", "shl", None),
    "RShift": ("ashr", "lshr", None),
    "Eq": ("icmp eq", "icmp eq", "fcmp oeq"),
    "NotEq": ("icmp ne", "icmp ne", "fcmp une"),
    "Lt": ("icmp slt", "icmp ult", "fcmp olt"),
    "LtE": ("icmp sle", "icmp ule", "fcmp ole"),
    "Gt": ("icmp sgt", "icmp ugt", "fcmp ogt"),
    "GtE": ("icmp sge", "icmp uge", "fcmp oge"),
}
_ON_LITERALS: dict[str, Callable[[int, int], Any]] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Pow": operator.pow,
}
_MAX_UNROLLED_POWER = 0x10000  # beyond it the rounding errors of repeated squaring matter


def binary(code: Code, name: str, a: Value, b: Value) -> Value:
    kind = _common_type(name, a, b)
    if kind is INT and name in _ON_LITERALS and a.literal is not None and b.literal is not None:
        return number(_ON_LITERALS[name](a.literal, b.literal))
    if name == "Pow":
        return _power(code, code.cast(a, kind), b)
    a, b = code.cast(a, kind), code.cast(b, kind)
    if kind is COMPLEX:
        return _on_complex(code, name, a, b)
    if name in ("Mod", "FloorDiv"):
        if kind is FLOAT:
            return code.call(runtime.float_modulo if name == "Mod" else runtime.float_floor_divide, a, b)
        return _divmod(code, a, b)[name == "Mod"]
    instruction = _INSTRUCTIONS.get(name, (None,) * 3)[2 if kind is FLOAT else kind in UNSIGNED]
    if instruction is None:
        raise CompileError(f"{describe(kind)} has no operator {name}")
    return code.value(BOOL if "cmp" in instruction else kind, f"{instruction} {kind.slots[0]} {a.word}, {b.word}")


def _common_type(name: str, a: Value, b: Value) -> Number:
    for operand in (a, b):
        if not isinstance(operand.type, Number):
            raise CompileError(f"{describe(operand.type)} has no arithmetic")
    if name == "Div":
        kind = widest(widest(a.type, b.type), FLOAT)
    elif name.endswith("Shift") and FLOAT not in (a.type, b.type):
        kind = a.type
    elif _adopts(a, b) or _adopts(b, a):
        kind = a.type if a.type in UNSIGNED else b.type
    else:
        kind = widest(a.type, b.type)
    assert isinstance(kind, Number)
    return INT if kind is BOOL and not name.startswith("Bit") else kind


def _adopts(literal: Value, other: Value) -> bool:
    """A literal takes the type of an unsigned int that can hold it, as in NumPy."""
    most = 2 ** (32 if other.type is UINT32 else 64)
    return other.type in UNSIGNED and literal.literal is not None and 0 <= literal.literal < most


def _on_complex(code: Code, name: str, a: Value, b: Value) -> Value:
    if name in ("Mult", "Div"):
        return code.call(runtime.complex_multiply if name == "Mult" else runtime.complex_divide, a, b)
    if name not in ("Add", "Sub", "Eq", "NotEq"):
        raise CompileError(f"a complex has no operator {name}")
    real, imag = (binary(code, name, x, y) for x, y in zip(parts(a), parts(b), strict=True))
    if real.type is BOOL:
        return binary(code, "BitAnd" if name == "Eq" else "BitOr", real, imag)
    return Value(COMPLEX, (real.word, imag.word))


def parts(z: Value) -> list[Value]:
    return [Value(FLOAT, (word,)) for word in z.words]


def _divmod(code: Code, a: Value, b: Value) -> tuple[Value, Value]:
    """The processor rounds a quotient towards 0, where Python rounds it down, and stops at a division by 0."""
    zero, signed = code.cast(number(0), a.type), "s" if a.type is INT else "u"
    defined = binary(code, "NotEq", b, zero)
    a, b = select(code, defined, a, zero), select(code, defined, b, code.cast(number(1), a.type))
    quotient, rest = (code.value(a.type, f"{signed}{part} {a.typed[0]}, {b.word}") for part in ("div", "rem"))
    opposite = binary(code, "Lt", binary(code, "BitXor", rest, b), zero)
    too_high = binary(code, "BitAnd", opposite, binary(code, "NotEq", rest, zero))
    return binary(code, "Sub", quotient, too_high), binary(code, "Add", rest, select(code, too_high, b, zero))


def _power(code: Code, base: Value, exponent: Value) -> Value:
    known = exponent.literal
    if known is not None and abs(known) <= _MAX_UNROLLED_POWER:
        power, square = code.cast(number(1), base.type), base
        for place, bit in enumerate(reversed(f"{abs(known):b}")):
            square = binary(code, "Mult", square, square) if place else square
            power = binary(code, "Mult", power, square) if bit == "1" else power
        return power if known >= 0 else binary(code, "Div", number(1.0), power)
    if base.type in (INT, *UNSIGNED):
        return code.call(runtime.whole_power, base, exponent)
    operands = code.cast(base, FLOAT).typed + code.cast(exponent, FLOAT).typed
    return Value(FLOAT, (code.call_external("double", "llvm.pow.f64", operands),))


def unary(code: Code, name: str, a: Value) -> Value:
    if name == "Not" or (name == "Invert" and a.type is BOOL):
        a = code.cast(a, BOOL)
        return binary(code, "BitXor", a, number(True)) if a.literal is None else number(not a.literal)
    if name == "Invert":
        return binary(code, "BitXor", a, code.cast(number(-1), a.type))
    if name == "USub" and a.type in (FLOAT, COMPLEX):
        return Value(a.type, tuple(code.emit(f"fneg double {word}") for word in a.words))
    return binary(code, "Sub", number(0), a) if name == "USub" else a


def select(code: Code, test: Value, a: Value, b: Value) -> Value:
    """`a if test else b`, without a branch."""
    kind = widest(a.type, b.type)
    pairs = zip(code.cast(a, kind).typed, code.cast(b, kind).typed, strict=True)
    return Value(kind, tuple(code.emit(f"select i1 {test.word}, {x}, {y}") for x, y in pairs))
