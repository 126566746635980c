"""Python's expressions to LLVM IR."""

import ast
import builtins
import inspect
from collections.abc import Callable, Sequence
from functools import partial, reduce
from types import FunctionType
from typing import Any

from sweep.numerics.compiler import library
from sweep.numerics.compiler.arithmetic import binary, select, unary
from sweep.numerics.compiler.code import CLASH, Code, Path, Value, describe, number, tuple_of
from sweep.numerics.compiler.datatypes import BOOL, CompileError, Number, Static, Tuple
from sweep.numerics.compiler.memory import Cell, Slice, attribute, load, subscript

RESULT = "the result"  # a variable that no program can name


class Expressions:
    """Has a method for each kind of node that it can translate, named after the node's class."""

    def __init__(self, function: FunctionType, code: Code, variables: dict[str, Value]) -> None:
        self.function, self.code, self.variables = function, code, variables
        self._locals = frozenset(function.__code__.co_varnames)
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        self._scopes = {name: cell.cell_contents for name, cell in cells}, function.__globals__, vars(builtins)

    def evaluate(self, node: ast.expr) -> Value:
        return load(self.code, self.locate(node))

    def locate(self, node: ast.AST) -> Value | Cell:
        """Like `evaluate`, but stops short of reading from memory."""
        method = getattr(self, f"_{type(node).__name__}", None)
        if method is None:
            raise CompileError(f"{type(node).__name__} is not in the subset of Python that can be compiled")
        return method(node)

    def fork(self, test: Value) -> tuple[Path | None, Path | None]:
        """The paths on which a test holds and fails. One that is known never to be taken is None."""
        code, test = self.code, self.code.cast(test, BOOL)
        if test.literal is not None:
            path = Path(code.block, self.variables)
            return (path, None) if test.literal else (None, path)
        holds, fails = code.new_block(), code.new_block()
        code.do(f"br i1 {test.word}, label {holds.label}, label {fails.label}")
        return Path(holds, dict(self.variables)), Path(fails, dict(self.variables))

    def _choose(self, test: Value, *branches: Callable[[], Value]) -> Value:
        """Evaluate only the first branch if the test holds, and only the second if it fails."""
        variables, self.variables, ends = self.variables, {}, []  # an expression changes none, so none is copied
        paths, self.variables = self.fork(test), variables
        for path, branch in zip(paths, branches, strict=True):
            if path:
                self.code.block = path.block
                result = branch()
                ends.append(Path(self.code.block, {RESULT: result}))
        result = self.code.join(ends)[RESULT]
        if result.type == CLASH:
            raise CompileError("the alternatives have no type in common")
        return result

    def _Constant(self, node: ast.Constant) -> Value:
        return self.code.module.constant(node.value)

    def _Name(self, node: ast.Name) -> Value:
        if (value := self.variables.get(node.id)) is not None:
            if value.type == CLASH:
                raise CompileError(f"{node.id} has different types on the paths that lead here")
            return value
        for scope in () if node.id in self._locals else self._scopes:
            if node.id in scope:
                return self.code.module.constant(scope[node.id])
        raise CompileError(f"{node.id} has no value here")

    def _Tuple(self, node: ast.Tuple) -> Value:
        return tuple_of([self.evaluate(item) for item in node.elts])

    def _Attribute(self, node: ast.Attribute) -> Value | Cell:
        return attribute(self.code, self.evaluate(node.value), node.attr)

    def _Subscript(self, node: ast.Subscript) -> Value | Cell:
        value, indices = (
            self.evaluate(node.value),
            node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice],
        )
        return subscript(self.code, value, [self._index(index) for index in indices])

    def _index(self, node: ast.expr) -> Value | Slice:
        if not isinstance(node, ast.Slice):
            return self.evaluate(node)
        if node.step:
            raise CompileError("a slice cannot have a step")
        return Slice(*(self.evaluate(end) if end else None for end in (node.lower, node.upper)))

    def _UnaryOp(self, node: ast.UnaryOp) -> Value:
        return unary(self.code, type(node.op).__name__, self.evaluate(node.operand))

    def _BinOp(self, node: ast.BinOp) -> Value:
        chain = [node]  # a sum of a thousand terms is too deep for recursion
        while isinstance(chain[-1].left, ast.BinOp):
            chain.append(chain[-1].left)
        value = self.evaluate(chain[-1].left)
        for link in reversed(chain):
            value = binary(self.code, type(link.op).__name__, value, self.evaluate(link.right))
        return value

    def _IfExp(self, node: ast.IfExp) -> Value:
        branches = partial(self.evaluate, node.body), partial(self.evaluate, node.orelse)
        return self._choose(self.evaluate(node.test), *branches)

    def _BoolOp(self, node: ast.BoolOp) -> Value:
        def combine(first: Value, second: ast.expr) -> Value:
            branches = partial(self.evaluate, second), lambda: first
            return self._choose(first, *(branches if isinstance(node.op, ast.And) else reversed(branches)))

        return reduce(combine, node.values[1:], self.evaluate(node.values[0]))

    def _Compare(self, node: ast.Compare) -> Value:
        def from_link(k: int, left: Value) -> Value:
            right = self.evaluate(node.comparators[k])
            holds = self._compare(type(node.ops[k]).__name__, left, right)
            if k + 1 == len(node.ops):
                return holds
            return self._choose(holds, lambda: from_link(k + 1, right), lambda: number(False))

        return from_link(0, self.evaluate(node.left))

    def _compare(self, name: str, a: Value, b: Value) -> Value:
        if name in ("IsNot", "NotIn"):
            return unary(self.code, "Not", self._compare(name.replace("Not", ""), a, b))
        if name == "Is" and isinstance(b.type, Static):
            return number(a.type == b.type)
        if name == "In":
            matches = [binary(self.code, "Eq", a, item) for item in b.items]
            return reduce(partial(binary, self.code, "BitOr"), matches, number(False))
        if isinstance(a.type, Tuple):  # the first items that differ decide
            *earlier, last = zip(a.items, b.items, strict=True)
            holds = self._compare(name, *last)
            for pair in reversed(earlier):
                holds = select(self.code, self._compare("Eq", *pair), holds, self._compare(name, *pair))
            return holds
        return binary(self.code, name, a, b)

    def _Call(self, node: ast.Call) -> Value:
        arguments = [self.evaluate(argument) for argument in node.args]
        keywords = {str(keyword.arg): self.evaluate(keyword.value) for keyword in node.keywords}
        if isinstance(node.func, ast.Attribute) and node.func.attr in library.METHODS:
            if not isinstance((owner := self.evaluate(node.func.value)).type, Number):
                raise CompileError(f"{describe(owner.type)} has no method that can be compiled")
            return library.METHODS[node.func.attr](self.code, owner, *arguments)
        kind = self.evaluate(node.func).type
        function: Any = kind.object if isinstance(kind, Static) else None
        if emit := library.definition(function):
            return emit(self.code, *arguments, **keywords)
        if hasattr(function, "py_func"):
            return self.code.call(function, *self._in_order(function.py_func, arguments, keywords))
        if hasattr(function, "_fields"):
            return tuple_of(self._in_order(function, arguments, keywords), function._fields)
        raise CompileError(f"{describe(kind)} is neither a compiled function nor in the compiler's library")

    def _in_order(self, function: FunctionType, arguments: list[Value], keywords: dict[str, Value]) -> Sequence[Value]:
        bound = inspect.signature(function).bind(*arguments, **keywords)
        bound.apply_defaults()
        return [v if isinstance(v, Value) else self.code.module.constant(v) for v in bound.arguments.values()]
