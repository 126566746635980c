"""LLVM IR as text: values, conversions between their types, and the blocks of a function.

Every value is assigned once, as LLVM wants. Where paths meet, a variable becomes a `phi` of what it held on each.
See the LLVM Language Reference Manual for the instructions.
"""

import struct
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np

from sweep.numerics.compiler.datatypes import (
    BOOL,
    COMPLEX,
    FLOAT,
    INT,
    UINT32,
    Array,
    CompileError,
    Number,
    Static,
    Tuple,
    Type,
    number_type,
)

CLASH = Static("a clash of types")  # an error only if it is read


class Value(NamedTuple):
    type: Type
    words: tuple[str, ...] = ()  # registers or literals, one for each of the type's slots

    @property
    def word(self) -> str:
        return self.words[0]

    @property
    def literal(self) -> int | None:
        """The value of an int or a bool that is known already."""
        return int(self.word) if self.type in (INT, BOOL) and self.word[0] != "%" else None

    @property
    def typed(self) -> list[str]:
        return [f"{slot} {word}" for slot, word in zip(self.type.slots, self.words, strict=True)]

    @property
    def items(self) -> list["Value"]:
        if not isinstance(self.type, Tuple):
            raise CompileError(f"a tuple is needed, not {describe(self.type)}")
        words = iter(self.words)
        return [Value(item, tuple(islice(words, len(item.slots)))) for item in self.type.items]


def tuple_of(items: Sequence[Value], fields: tuple[str, ...] = ()) -> Value:
    return Value(Tuple(tuple(item.type for item in items), fields), tuple(w for item in items for w in item.words))


def number(value: Any) -> Value:
    kind = number_type(value)
    assert kind is not None
    if kind in (FLOAT, COMPLEX):
        parts = (value.real, value.imag)[: len(kind.slots)]
        return Value(kind, tuple(f"0x{struct.pack('>d', part).hex()}" for part in parts))
    return Value(kind, (str((int(value) + 2**63) % 2**64 - 2**63),))


def describe(kind: Type) -> str:
    if isinstance(kind, Static):
        return str(getattr(kind.object, "__name__", kind.object))
    name = kind.name.lower() if isinstance(kind, Number) else type(kind).__name__.lower()
    return f"an {name}" if name[0] in "ai" else f"a {name}"


def widest(a: Type | None, b: Type | None) -> Type:
    """The type that holds both. None stands for a variable that has no value yet."""
    if a is None or b is None or a == b:
        return a or b or CLASH
    if isinstance(a, Number) and isinstance(b, Number):
        return a if a.value > b.value else b
    if isinstance(a, Tuple) and isinstance(b, Tuple) and (len(a.items), a.fields) == (len(b.items), b.fields):
        items = tuple(map(widest, a.items, b.items))
        return CLASH if CLASH in items else Tuple(items, a.fields)
    if isinstance(a, Array) and isinstance(b, Array) and (a.dtype, a.ndim) == (b.dtype, b.ndim):
        others = {a.layout, b.layout} - {"contiguous"}
        return replace(a, layout=others.pop()) if len(others) == 1 else CLASH
    return CLASH


@dataclass
class Block:
    label: str
    lines: list[str] = field(default_factory=list)


class Path(NamedTuple):
    """A block that has yet to be told where to jump, and the variables at its end."""

    block: Block
    variables: dict[str, Value]


@dataclass
class Module:
    """The text of all that is compiled together. `call` emits a call of a Python function, and defines it if new."""

    call: Callable[["Code", Any, Sequence[Value]], Value]
    definitions: dict[str, str] = field(default_factory=dict)  # by name
    lapack: list[str] = field(default_factory=list)
    _arrays: dict[bytes, str] = field(default_factory=dict)

    def constant(self, value: Any) -> Value:
        if number_type(value):
            return number(value)
        if isinstance(value, tuple):
            return tuple_of([self.constant(item) for item in value], getattr(value, "_fields", ()))
        if isinstance(value, np.ndarray):
            return Value(Array(value.dtype, value.ndim), (self.address_of(value.tobytes()), *map(str, value.shape)))
        if isinstance(value, list | dict | set):
            raise CompileError(f"a {type(value).__name__} cannot be compiled. Make it a tuple or an array")
        return Value(Static(value))

    def modest_loop(self) -> str:
        """What a loop's last jump needs so that LLVM may vectorise it, but neither unroll nor interleave it."""
        name = f"!{len(self.definitions)}"
        hints = '!{!"llvm.loop.unroll.runtime.disable"}, !{!"llvm.loop.interleave.count", i32 1}'
        self.definitions[name] = f"{name} = distinct !{{{name}, {hints}}}"
        return f", !llvm.loop {name}"

    def address_of(self, data: bytes) -> str:
        name = self._arrays.setdefault(data, f"@data{len(self._arrays)}")
        escaped = "".join(f"\\{byte:02x}" for byte in data)
        self.definitions[name] = f'{name} = private constant [{len(data)} x i8] c"{escaped}", align 8'
        return name


class Code:
    """The body of one function. Instructions go to the end of `block`."""

    def __init__(self, module: Module) -> None:
        self.module, self.blocks, self._numbers = module, list[Block](), count()
        self.block = self.new_block()
        self.prologue: list[str] = []  # makes room on the stack
        self.allocations: list[str] = []  # where the addresses are kept that must be freed on return
        self.copied = Counter[str]()  # lines, by the function called
        self.loop_depth, self.has_loops = 0, False

    def __str__(self) -> str:
        first, *others = self.blocks
        blocks = [Block(first.label, self.prologue + first.lines), *others]
        return "\n".join("\n  ".join([f"{block.label[1:]}:", *block.lines]) for block in blocks)

    def new_block(self) -> Block:
        self.blocks.append(Block(f"%b{next(self._numbers)}"))
        return self.blocks[-1]

    def registers(self, kind: Type) -> Value:
        return Value(kind, tuple(f"%v{next(self._numbers)}" for _ in kind.slots))

    def do(self, instruction: str) -> None:
        self.block.lines.append(instruction)

    def emit(self, instruction: str) -> str:
        name = f"%v{next(self._numbers)}"
        self.block.lines.append(f"{name} = {instruction}")
        return name

    def value(self, kind: Type, instruction: str) -> Value:
        return Value(kind, (self.emit(instruction),))

    def stack_slot(self, slot: str) -> str:
        name = f"%v{next(self._numbers)}"
        self.prologue += [f"{name} = alloca {slot}", f"store {slot} zeroinitializer, ptr {name}"]
        return name

    def call(self, function: Any, *arguments: Value) -> Value:
        return self.module.call(self, function, arguments)

    def call_external(self, result: str, name: str, arguments: Sequence[str], attributes: str = "") -> str:
        """Call a function of LLVM or of a C library. Each argument is a slot and a word."""
        slots = ", ".join(argument.split()[0] for argument in arguments)
        self.module.definitions[name] = f"declare {result} @{name}({slots}) nounwind {attributes}"
        instruction = f"call {result} @{name}({', '.join(arguments)})"
        if result != "void":
            return self.emit(instruction)
        self.do(instruction)
        return ""

    def cast(self, value: Value | None, kind: Type) -> Value:
        """Convert as NumPy's `astype` does. A variable without a value reads as 0."""
        if value is None or kind == CLASH:
            return Value(kind, tuple({"ptr": "null", "double": "0.0"}.get(slot, "0") for slot in kind.slots))
        if value.type == kind:
            return value
        if isinstance(kind, Tuple):
            return tuple_of(list(map(self.cast, value.items, kind.items)), kind.fields)
        if isinstance(kind, Array):
            strides = self.strides(value, 1) if kind.layout == "strided" else []
            return Value(kind, (*value.words, *strides))
        if not isinstance(value.type, Number) or not isinstance(kind, Number) or value.type is COMPLEX:
            raise CompileError(f"{describe(kind)} is needed, not {describe(value.type)}")
        return self._cast_number(value, kind)

    def _cast_number(self, value: Value, kind: Number) -> Value:
        if kind is COMPLEX:
            return Value(COMPLEX, (self.cast(value, FLOAT).word, "0.0"))
        if (known := value.literal) is not None and kind is not UINT32:
            return Value(kind, number({BOOL: bool, FLOAT: float}.get(kind, int)(known)).words)
        (operand,), (slot,) = value.typed, kind.slots
        if kind is BOOL:
            return self.value(BOOL, f"fcmp une {operand}, 0.0" if value.type is FLOAT else f"icmp ne {operand}, 0")
        if kind is FLOAT:
            return self.value(FLOAT, f"{'sitofp' if value.type is INT else 'uitofp'} {operand} to double")
        if value.type is FLOAT:  # freezing makes the result for NaN arbitrary, where it would be undefined behaviour
            whole = self.emit(f"{'fptosi' if kind is INT else 'fptoui'} {operand} to {slot}")
            return self.value(kind, f"freeze {slot} {whole}")
        if value.type.slots == kind.slots:
            return Value(kind, value.words)
        return self.value(kind, f"{'zext' if value.type in (BOOL, UINT32) else 'trunc'} {operand} to {slot}")

    def strides(self, array: Value, unit: int) -> list[str]:
        """An array's strides, as multiples of `unit` bytes."""
        assert isinstance(array.type, Array)
        shape, given = array.words[1 : 1 + array.type.ndim], array.words[1 + array.type.ndim :]
        if given:
            return list(given)
        strides = [str(array.type.dtype.itemsize // unit)]
        for length in reversed(shape[1:]):
            strides.insert(0, self.emit(f"mul nsw i64 {strides[0]}, {length}"))
        return strides

    def join(self, paths: Sequence[Path]) -> dict[str, Value]:
        """Go on from where the paths meet, and return the variables there."""
        if len(paths) == 1:
            self.block = paths[0].block
            return paths[0].variables
        variables = {name: value for path in paths for name, value in path.variables.items()}
        differing = {name: None for path in paths for name in _differences(variables, path.variables)}
        for name in differing:
            kind = None
            for path in paths:
                kind = widest(kind, path.variables[name].type) if name in path.variables else kind
            variables[name] = self.registers(kind or CLASH)
        block = self.new_block()
        self.connect(paths, block, {name: variables[name] for name in differing})
        self.block = block
        return variables

    def connect(self, paths: Iterable[Path], target: Block, merged: dict[str, Value]) -> None:
        """End each path with a jump to `target`, where the `merged` variables take the values that they had on it."""
        incoming: dict[str, list[str]] = {word: [] for value in merged.values() for word in value.words}
        for path in paths:
            self.block = path.block
            for name, value in merged.items():
                for word, source in zip(
                    value.words, self.cast(path.variables.get(name), value.type).words, strict=True
                ):
                    incoming[word].append(f"[{source}, {path.block.label}]")
            self.do(f"br label {target.label}")
        target.lines[:0] = [
            f"{word} = phi {slot} {', '.join(incoming[word])}"
            for value in merged.values()
            for slot, word in zip(value.type.slots, value.words, strict=True)
        ]


def _differences(everything: dict[str, Value], some: dict[str, Value]) -> Iterator[str]:
    return (name for name, value in everything.items() if some.get(name) is not value)
