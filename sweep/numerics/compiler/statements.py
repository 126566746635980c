"""Python's statements to LLVM IR."""

import ast
from collections.abc import Callable, Iterable
from types import FunctionType
from typing import NamedTuple

from sweep.numerics.compiler.arithmetic import binary, select
from sweep.numerics.compiler.code import CLASH, Code, Path, Value, number, widest
from sweep.numerics.compiler.datatypes import NONE, CompileError, Static, Tuple
from sweep.numerics.compiler.expressions import RESULT, Expressions
from sweep.numerics.compiler.memory import length_of, load, store, subscript, whole


class Exits(NamedTuple):
    """The paths that leave the body of a loop."""

    breaks: list[Path]
    continues: list[Path]


class Statements(Expressions):
    def __init__(self, function: FunctionType, code: Code, variables: dict[str, Value]) -> None:
        super().__init__(function, code, variables)
        self._reachable, self._returns, self._loops = True, list[Path](), list[Exits]()

    def body(self, statements: list[ast.stmt]) -> Value:
        """Translate the whole function, and return its result."""
        self._run(statements)
        if self._reachable or not self._returns:
            self._returns.append(Path(self.code.block, {RESULT: Value(NONE)}))
        result = self.code.join(self._returns)[RESULT]
        if result.type == CLASH:
            raise CompileError(f"the results of {self.function.__name__} have no type in common")
        return result

    def _run(self, statements: Iterable[ast.stmt]) -> None:
        for statement in statements:
            if not self._reachable:
                return
            try:
                self.locate(statement)
            except TypeError as error:  # also from a call with the wrong arguments
                raise _located(error, self.function, statement) from None

    def _leave(self) -> list[Path]:
        """End the path in hand, if there is one."""
        paths, self._reachable = [Path(self.code.block, self.variables)] * self._reachable, False
        return paths

    def _enter(self, paths: Iterable[Path | None]) -> None:
        taken = [path for path in paths if path]
        self._reachable = bool(taken)
        if taken:
            self.variables = self.code.join(taken)

    def _assign(self, target: ast.expr, value: Value) -> None:
        if isinstance(target, ast.Name):
            self.variables[target.id] = value
        elif isinstance(target, ast.Tuple):
            if len(target.elts) != len(value.items):
                raise CompileError(f"{len(value.items)} values cannot be assigned to {len(target.elts)} names")
            for part, item in zip(target.elts, value.items, strict=True):
                self._assign(part, item)
        else:
            store(self.code, self.locate(target), value)

    def _Assign(self, node: ast.Assign) -> None:
        value = self.evaluate(node.value)
        for target in node.targets:
            self._assign(target, value)

    def _AnnAssign(self, node: ast.AnnAssign) -> None:
        if node.value:
            self._assign(node.target, self.evaluate(node.value))

    def _AugAssign(self, node: ast.AugAssign) -> None:
        place = self.locate(node.target)
        value = binary(self.code, type(node.op).__name__, load(self.code, place), self.evaluate(node.value))
        if isinstance(node.target, ast.Name):
            self._assign(node.target, value)
        else:
            store(self.code, place, value)

    def _Expr(self, node: ast.Expr) -> None:
        self.evaluate(node.value)

    def _Pass(self, node: ast.Pass) -> None:
        pass

    def _Return(self, node: ast.Return) -> None:
        self.variables = {RESULT: self.evaluate(node.value) if node.value else Value(NONE)}
        self._returns += self._leave()

    def _Break(self, node: ast.Break) -> None:
        self._loops[-1].breaks.extend(self._leave())

    def _Continue(self, node: ast.Continue) -> None:
        self._loops[-1].continues.extend(self._leave())

    def _If(self, node: ast.If) -> None:
        ends: list[Path] = []
        while True:  # along a chain of elifs, which may be too long for recursion
            holds, fails = self.fork(self.evaluate(node.test))
            self._enter([holds])
            self._run(node.body)
            ends += self._leave()
            self._enter([fails])
            if not (fails and len(node.orelse) == 1 and isinstance(node.orelse[0], ast.If)):
                break
            node = node.orelse[0]
        self._run(node.orelse)
        self._enter(ends + self._leave())

    def _While(self, node: ast.While) -> None:
        self._loop(node, lambda: self.evaluate(node.test), lambda: None, known_length=False)

    def _For(self, node: ast.For) -> None:
        if isinstance(node.iter, ast.Call) and self.evaluate(node.iter.func).type == Static(range):
            limits = [whole(self.code, self.evaluate(argument)) for argument in node.iter.args]
            start, stop, step = [number(0), *limits, number(1)] if len(limits) == 1 else [*limits, number(1)][:3]
            self._count(node, start, stop, step, lambda index: index)
        elif isinstance((values := self.evaluate(node.iter)).type, Tuple):
            self._unroll(node, values.items)
        else:
            code = self.code
            self._count(
                node, number(0), length_of(values), number(1), lambda k: load(code, subscript(code, values, [k]))
            )

    def _count(self, node: ast.For, start: Value, stop: Value, step: Value, item: Callable[[Value], Value]) -> None:
        code, counter = self.code, f"counter {len(self._loops)}"

        def test() -> Value:
            below, above = (binary(code, name, self.variables[counter], stop) for name in ("Lt", "Gt"))
            if step.literal is None:
                return select(code, binary(code, "Gt", step, number(0)), below, above)
            return below if step.literal > 0 else above

        def advance() -> None:
            self._assign(node.target, item(self.variables[counter]))
            self.variables[counter] = binary(code, "Add", self.variables[counter], step)

        self.variables[counter] = start
        self._loop(node, test, advance, known_length=None not in (start.literal, stop.literal))
        self.variables.pop(counter, None)

    def _unroll(self, node: ast.For, items: list[Value]) -> None:
        breaks: list[Path] = []
        for item in items:
            if self._reachable:
                self._assign(node.target, item)
                breaks += self._iteration(node.body)
        self._run(node.orelse)
        self._enter(breaks + self._leave())

    def _iteration(self, body: list[ast.stmt]) -> list[Path]:
        """Translate a loop's body, up to where it would be repeated. Returns the paths that break out."""
        self._loops.append(Exits([], []))
        self._run(body)
        exits = self._loops.pop()
        self._enter(exits.continues + self._leave())
        return exits.breaks

    def _loop(
        self, node: ast.For | ast.While, test: Callable[[], Value], advance: Callable[[], None], known_length: bool
    ) -> None:
        """An iteration is translated again and again, until the variables at its start have the types at its end."""
        code, (before,), carried = self.code, self._leave(), dict[str, Value]()
        blocks, returns = len(code.blocks), len(self._returns)
        code.loop_depth += 1
        settled = False
        while not settled:
            del code.blocks[blocks:], self._returns[returns:]
            head, at_head = code.new_block(), before.variables | carried
            self._enter([Path(head, dict(at_head))])
            holds, fails = self.fork(test())
            self._enter([holds])
            if holds:
                advance()
            breaks, again, settled = self._iteration(node.body), self._leave(), True
            for name, value in again[0].variables.items() if again else ():
                if value is not (old := at_head.get(name)):
                    kind = widest(old.type if old else None, value.type)
                    if name not in carried or kind != carried[name].type:
                        carried[name], settled = code.registers(kind), False
        code.loop_depth -= 1
        code.connect([before, *again], head, carried)
        code.has_loops = True
        if again and not known_length:  # such a loop is seldom long, and copies of its body double the time to compile
            again[0].block.lines[-1] += code.module.modest_loop()
        self._enter([fails])
        self._run(node.orelse)
        self._enter(breaks + self._leave())


def _located(error: TypeError, function: FunctionType, statement: ast.stmt) -> CompileError:
    """Add where an error is: the innermost statement in each function on the way to it."""
    if getattr(error, "function", None) is function and isinstance(error, CompileError):
        return error
    line = ast.unparse(statement).partition("\n")[0][:120]
    place = f"{function.__code__.co_filename}, line {statement.lineno}, in {function.__name__}"
    located = CompileError(f"{error}\n  {place}: {line}")
    vars(located)["function"] = function
    return located
