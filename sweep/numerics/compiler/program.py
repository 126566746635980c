"""A function and all that it calls, as one module of LLVM IR with one way in."""

import ast
import linecache
from collections.abc import Sequence
from functools import lru_cache
from types import FunctionType
from typing import Any

from sweep.numerics.compiler.code import Code, Module, Value
from sweep.numerics.compiler.datatypes import INT, POINTER, CompileError, Tuple, Type
from sweep.numerics.compiler.memory import UNKNOWN_LENGTH
from sweep.numerics.compiler.statements import Statements

_SHORT = 60  # lines of IR; a function this short takes no longer to compile than a call of it
_MOST_COPIED = 3000  # lines of IR, of one function into another: some thirty exponentials
_NARROW = "i1", "i32"  # slots that take a whole word on their way from Python and back


class Program:
    def __init__(self) -> None:
        self.module = Module(self._call)
        self._defined: dict[tuple[Any, tuple[Type, ...]], tuple[str, Type] | None] = {}

    def __str__(self) -> str:
        return "\n\n".join(self.module.definitions.values())

    def export_entry(self, symbol: str, function: FunctionType) -> None:
        """As the C function `int64_t symbol(double *, ...)`."""
        code = Code(self.module)
        pointers = [Value(POINTER, (f"%p{k}", UNKNOWN_LENGTH)) for k in range(function.__code__.co_argcount)]
        code.do(f"ret i64 {code.cast(code.call(function, *pointers), INT).word}")
        self._add(symbol, f"i64 @{symbol}({', '.join(f'ptr {pointer.word}' for pointer in pointers)})", code)

    def export_kernel(self, symbol: str, function: FunctionType, arguments: Tuple) -> Type:
        """As the C function `void symbol(uint64_t *arguments, uint64_t *result)`. Returns the type of the result."""
        code, words = Code(self.module), []
        for k, slot in enumerate(arguments.slots):
            address = code.emit(f"getelementptr i64, ptr %arguments, i64 {k}")
            word = code.emit(f"load {'i64' if slot in _NARROW else slot}, ptr {address}")
            words.append(code.emit(f"trunc i64 {word} to {slot}") if slot in _NARROW else word)
        result = code.call(function, *Value(arguments, tuple(words)).items)
        for k, typed in enumerate(result.typed):
            typed = f"i64 {code.emit(f'zext {typed} to i64')}" if typed.split()[0] in _NARROW else typed
            code.do(f"store {typed}, ptr {code.emit(f'getelementptr i64, ptr %result, i64 {k}')}")
        code.do("ret void")
        self._add(symbol, f"void @{symbol}(ptr %arguments, ptr %result)", code)
        return result.type

    def _add(self, name: str, head: str, code: Code) -> None:
        self.module.definitions[name] = f"define {head} nounwind {{\n{code}\n}}"

    def _call(self, code: Code, function: Any, arguments: Sequence[Value]) -> Value:
        key = function, tuple(argument.type for argument in arguments)
        if key not in self._defined:
            self._defined[key] = None
            self._defined[key] = self._define(*key)
        if (defined := self._defined[key]) is None:
            raise CompileError("a compiled function cannot call itself")
        name, kind = defined
        # Hundreds of inlined exponentials compile slowly, and outside loops it costs little to call them instead.
        lines = self.module.definitions[name].count("\n")
        code.copied[name] += 0 if code.loop_depth or lines <= _SHORT else lines
        inlining = "noinline" if code.copied[name] > _MOST_COPIED and not code.loop_depth else ""
        words = ", ".join(word for argument in arguments for word in argument.typed)
        result = code.emit(f"call {_struct(kind)} @{name}({words}) {inlining}")
        return Value(
            kind, tuple(code.emit(f"extractvalue {_struct(kind)} {result}, {k}") for k in range(len(kind.slots)))
        )

    def _define(self, compiled: Any, types: tuple[Type, ...]) -> tuple[str, Type]:
        """`compiled` comes from one of `jit`'s decorators, or is a plain function, which is inlined."""
        function, code = getattr(compiled, "py_func", compiled), Code(self.module)
        name, arguments = f"{function.__name__}.{len(self._defined)}", [code.registers(kind) for kind in types]
        if len(arguments) != function.__code__.co_argcount + function.__code__.co_kwonlyargcount:
            raise CompileError(f"{function.__name__} cannot be called with {len(arguments)} arguments")
        variables = dict(zip(function.__code__.co_varnames, arguments, strict=False))
        result = Statements(function, code, variables).body(_syntax_tree(function).body)
        if code.allocations and "ptr" in result.type.slots:
            raise CompileError(f"{function.__name__} makes arrays, so it cannot return one")
        for slot in code.allocations:
            code.call_external("void", "free", [f"ptr {code.emit(f'load ptr, ptr {slot}')}"])
        struct, packed = _struct(result.type), "zeroinitializer"
        for k, word in enumerate(result.typed):
            packed = code.emit(f"insertvalue {struct} {packed}, {word}, {k}")
        code.do(f"ret {struct} {packed}")
        words = ", ".join(word for argument in arguments for word in argument.typed)
        # Left to itself LLVM would merge the loops into one huge function, which takes it twice as long.
        inlining = "alwaysinline" if getattr(compiled, "inline", True) else "noinline" if code.has_loops else ""
        self._add(name, f"internal {struct} @{name}({words}) {inlining}", code)
        return name, result.type


def _struct(kind: Type) -> str:
    return f"{{{', '.join(kind.slots)}}}"


def _syntax_tree(function: FunctionType) -> ast.FunctionDef:
    text = "".join(linecache.getlines(function.__code__.co_filename, function.__globals__))
    node = _functions_in(text).get(function.__code__.co_firstlineno)
    if node is None or node.name != function.__code__.co_name:
        raise CompileError(f"the source of {function.__name__} is missing, or has changed since it was imported")
    return node


@lru_cache(64)
def _functions_in(text: str) -> dict[int, ast.FunctionDef]:
    """By first line, which is that of the decorator if there is one."""
    found, waiting = {}, list[ast.AST](ast.parse(text).body)
    while waiting:
        node = waiting.pop()
        waiting += [child for child in getattr(node, "body", ()) if hasattr(child, "body")]
        if isinstance(node, ast.FunctionDef):
            found[(node.decorator_list[0] if node.decorator_list else node).lineno] = node
    return found
