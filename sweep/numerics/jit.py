"""The decorators that compile a function when it is first used. `numerics.compiler` says what they accept.

The numerical routines are compiled once and reach a model's generated functions through their addresses,
so a new model costs only the compilation of its own equations. Compiled code runs without the GIL.
"""

import ctypes
import json
from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from itertools import count
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from sweep.arrays import Floats
from sweep.numerics.cache import SYMBOLIC_LOCK, digest, fetch, keep, module_digest, source_digest
from sweep.numerics.compiler.datatypes import Tuple, pack, result_form, unpack
from sweep.numerics.compiler.primitives import Lapack, call, muladd, record_at, view_into
from sweep.waiting import waiting

__all__ = ["Lapack", "call", "copy", "entry", "inlined", "kernel", "muladd", "record_at", "view_into"]

_KERNEL = ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_void_p)
_serial_numbers = count()


class _Loaded(NamedTuple):
    address: int
    result: Any  # its `result_form`
    result_words: int


class Kernel:
    """A function that is compiled for each combination of types that it is called with."""

    def __init__(self, function: Any, *, inline: bool) -> None:
        update_wrapper(self, function)
        self.py_func, self.inline = function, inline
        self._versions: dict[Any, tuple[Callable[..., None], _Loaded]] = {}

    def __call__(self, *arguments: Any) -> Any:
        words: list[bytes] = []
        types = pack(arguments, words)
        if (version := self._versions.get(types)) is None:
            with SYMBOLIC_LOCK:
                loaded = _load(self.py_func, types)
            version = self._versions[types] = _KERNEL(loaded.address), loaded
        run, loaded = version
        result = (ctypes.c_uint64 * loaded.result_words)()
        run(b"".join(words), result)
        return unpack(loaded.result, iter(result))


class Entry:
    """A function for `call`. Every argument points to float64, and it returns an int."""

    def __init__(self, function: Any) -> None:
        update_wrapper(self, function)
        self.py_func, self.inline = function, False

    @cached_property
    def address(self) -> int:
        with SYMBOLIC_LOCK:
            return _load(self.py_func, None).address

    @cached_property
    def _run(self) -> Callable[..., int]:
        return ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * self.py_func.__code__.co_argcount)(self.address)

    def __call__(self, *arrays: Floats) -> int:
        if not all(array.dtype == np.float64 and array.flags.c_contiguous for array in arrays):
            raise TypeError(f"{self.py_func.__name__} takes contiguous arrays of float64")
        return self._run(*[array.ctypes.data for array in arrays])


def kernel(function: Callable[..., Any]) -> Any:
    return Kernel(function, inline=False)


def inlined(function: Callable[..., Any]) -> Any:
    """A `kernel` whose code is always copied into its callers."""
    return Kernel(function, inline=True)


def entry(function: Callable[..., Any]) -> Any:
    return Entry(function)


@cache
def _load(function: FunctionType, types: Tuple | None) -> _Loaded:
    """Machine code for a kernel with arguments of these types, or without them for an entry."""
    from sweep.numerics.compiler import machine

    source = module_digest(function.__module__) if function.__qualname__ == function.__name__ else None
    key = digest(source or next(_serial_numbers), function.__name__, repr(types), source_digest(__name__))
    symbol = f"{function.__name__}_{digest(key, machine.processor())}"
    contents = fetch(f"{symbol}.bin") if source else None
    if contents is None:
        once = "this model" if function.__module__.startswith("sweep_") else "the numerical routines"
        with waiting(f"Compiling {once}"):
            contents = _compile(function, types, symbol)
        if source:
            keep(f"{symbol}.bin", contents)
    header, _, code = contents.partition(b"\n")
    lapack, *result = json.loads(header)
    return _Loaded(machine.load(code, symbol, lapack), *result)


def _compile(function: FunctionType, types: Tuple | None, symbol: str) -> bytes:
    """A line of JSON that says what the code needs and returns, and then the object code."""
    from sweep.numerics.compiler import machine
    from sweep.numerics.compiler.program import Program

    program, form, words = Program(), None, 0
    if types is None:
        program.export_entry(symbol, function)
    else:
        result = program.export_kernel(symbol, function, types)
        form, words = result_form(result), len(result.slots)
    return json.dumps([program.module.lapack, form, words]).encode() + b"\n" + machine.object_code(str(program))


@inlined
def copy(source: Any, target: Any, count: int) -> None:
    for i in range(count):
        target[i] = source[i]
