"""numba, with this project's options.

The numerical routines are compiled once and reach a model's generated functions through their addresses,
so a new model costs only the compilation of its own equations.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sweep.numerics.cache import SYMBOLIC_LOCK, cache_folder, source_digest

_numba: Any = numba  # its type stubs omit options that are used here
_intrinsic: Callable[[Any], Any] = intrinsic


@contextmanager
def _cached_by_source(function: Callable[..., Any]) -> Iterator[None]:
    # numba notices a change to a function's own file, but not to the files of those that it calls.
    with SYMBOLIC_LOCK:
        before = _numba.config.CACHE_DIR
        _numba.config.CACHE_DIR = str(cache_folder() / "numba" / source_digest(function.__module__))
        try:
            yield
        finally:
            _numba.config.CACHE_DIR = before


def _decorator(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        with _cached_by_source(function):
            compiled = _numba.njit(
                function, nogil=True, error_model="numpy", cache=True, no_cfunc_wrapper=True, **options
            )
        if hasattr(compiled, "get_call_template"):  # else each constant argument gets a compilation of its own
            template = compiled.get_call_template
            compiled.get_call_template = lambda args, kws: template(tuple(map(types.unliteral, args)), kws)
        return compiled

    return decorate


# Counting references to arrays costs more than the arithmetic of a small model, so it is off by default.
kernel = _decorator(_nrt=False)
inlined = _decorator(_nrt=False, forceinline=True, no_cpython_wrapper=True)  # never call one from Python
allocating = _decorator(_nrt=True)  # may create arrays; must not return one to a `kernel`


@inlined
def copy(source: Any, target: Any, count: int) -> None:
    """A loop, because assigning to a slice allocates."""
    for i in range(count):
        target[i] = source[i]


def entry(function: Callable[..., Any]) -> Any:
    """Compile a generated function now, for `call`. Every argument points to float64; it returns an int."""
    signature = types.int64(*[types.CPointer(types.float64)] * function.__code__.co_argcount)
    with _cached_by_source(function):
        return _numba.cfunc(signature, error_model="numpy", cache=True, _nrt=False)(function)


@_intrinsic
def call(typing_context: Any, address: Any, arrays: Any) -> Any:
    """In compiled code, `call(function.address, (x, p, out))` runs an `entry` on contiguous float64 arrays."""
    if not all(isinstance(a, types.Array) and a.dtype == types.float64 and a.layout == "C" for a in arrays):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers = [
            context.make_array(kind)(context, builder, builder.extract_value(arguments[1], index)).data
            for index, kind in enumerate(arrays)
        ]
        prototype = ir.FunctionType(ir.IntType(64), [pointer.type for pointer in pointers])
        return builder.call(builder.inttoptr(arguments[0], prototype.as_pointer()), pointers)

    return types.int64(address, arrays), generate


@_intrinsic
def view_into(typing_context: Any, work: Any, offset: Any, shape: Any) -> Any:
    """In compiled code, an array that lives inside the array or pointer `work`. Compiles faster than slices."""
    view = types.Array(types.float64, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        is_array = isinstance(work, types.Array)
        data = context.make_array(work)(context, builder, arguments[0]).data if is_array else arguments[0]
        start = builder.gep(data, [arguments[1]])
        lengths = cgutils.unpack_tuple(builder, arguments[2])
        strides = [context.get_constant(types.intp, 8)]
        for length in reversed(lengths[1:]):
            strides.insert(0, builder.mul(strides[0], length))
        array = context.make_array(view)(context, builder)
        context.populate_array(array, data=start, shape=lengths, strides=strides, itemsize=strides[-1], meminfo=None)
        return array._getvalue()

    return view(work, types.intp, types.UniTuple(types.intp, len(shape))), generate
