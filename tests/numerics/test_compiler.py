"""Compiled functions must give what Python gives for the same source."""

import itertools
import math
import re
import threading
from math import inf, nan
from typing import NamedTuple

import numpy as np
import pytest

from sweep.numerics.compiler.datatypes import CompileError
from sweep.numerics.compiler.machine import optimised
from sweep.numerics.compiler.program import Program
from sweep.numerics.exponential import exponential
from sweep.numerics.jit import call, entry, inlined, kernel, record_at, view_into
from sweep.numerics.lapack import spectrum

INTS = [-7, -2, -1, 1, 2, 3, 12, 2**30 + 1]
FLOATS = [-7.5, -2.0, -1e-300, -0.0, 0.0, 0.1, 1.0, 3.0, 1e300, inf, -inf, nan]
TABLE = np.arange(6.0).reshape(2, 3)
WEIGHTS = (0.5, 2, -1.0)
LAYOUT = np.dtype([("start", float, (1,)), ("flag", np.int8), ("total", float), ("cells", int, (2, 2))])


class Pair(NamedTuple):
    values: np.ndarray
    scale: float = 2.0


def assert_as_python(function, *arguments):
    """Both the result and what is left in the arrays."""
    ours, theirs = ([a.copy() if isinstance(a, np.ndarray) else a for a in arguments] for _ in range(2))
    with np.errstate(all="ignore"):
        np.testing.assert_equal((function(*ours), ours), (function.py_func(*theirs), theirs), err_msg=repr(arguments))


def test_integers():
    @kernel
    def operate(a, b):
        bits = a & b, a | b, a ^ b, ~a, a >> 1, a << 3
        return a + b, a - b, a * b, a / b, a // b, a % b, divmod(a, b), -a, abs(a), a**2, 3 ** (b & 7), 2**-2, bits

    for a, b in itertools.product(INTS, INTS):
        assert_as_python(operate, a, b)
    assert operate(5, 0)[3:6] == (inf, 0, 0)


def test_floats_with_nan_infinity_and_signed_zeros():
    @kernel
    def operate(a, b):
        order = a < b, a <= b, a == b, a != b, a >= b, 0 < a < b, not a, a in (1, b + 1), (a, 1) > (b + 0, 0)
        kinds = math.isnan(a), math.isinf(a), math.isfinite(a), math.copysign(1.0, a), np.sign(a)
        return a + b, a - b, a * b, a / b, a % b, -a, abs(a), a**2, min(a, b), max(a, b), a or b, a and b, order, kinds

    for a, b in itertools.product(np.array(FLOATS), repeat=2):
        assert_as_python(operate, a, b)


def test_the_functions_of_math():
    @kernel
    def apply(x):
        waves = math.sin(x), math.cos(x), math.tan(x), math.atan(x), math.tanh(x), math.erf(x), math.hypot(x, 2)
        growth = math.exp(x), math.expm1(x), math.log(x), math.log1p(x), math.log10(x), math.sqrt(x), x**1.2, x**-3
        return waves, growth, (math.floor(-x), np.floor(x), int(-x), round(x), x // 0.3)

    for x in (1e-9, 0.7, 2.5, 31.0):
        for ours, theirs in zip(apply(x), apply.py_func(x), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=4e-16)


def test_arithmetic_is_neither_fused_nor_reordered():
    @kernel
    def cancel(a, b):
        return a * a - b, (1e16 + a) - 1e16

    assert cancel(1 + 2.0**-30, 1 + 2.0**-29) == (0.0, 2.0)


def test_complex_numbers():
    @kernel
    def operate(a, b):
        return a + b, a - 1, 2.5 * a, a * b, a / b, -a, abs(a), a.conjugate(), a.real, a.imag, a == b, a**2

    for a, b in itertools.product([1 + 2j, -3 + 0.5j, 4j], repeat=2):
        np.testing.assert_allclose(operate(a, b), operate.py_func(a, b), rtol=1e-15)


def test_unsigned_integers_wrap_round_and_keep_their_top_bit():
    @kernel
    def mix(h):
        h = (h ^ h >> 31) * 0xBF58476D1CE4E5B9
        return h, h >> 60, h > 5, h % 7, float(h), np.uint32(h), np.int8(h & 127), np.float64(2.0).view(np.int64)

    for h in np.array([1, 2**63 + 5, 2**64 - 1], np.uint64):
        assert_as_python(mix, h)

    @kernel
    def narrow(h, k):
        return h * 0x735A2D97, h - 7, ~h, h >> 31, h // 3, h + k, h / 2, min(h, 9), np.uint64(h) << 8, np.uint32(h > 5)

    for h in np.array([1, 2**31 + 5, 2**32 - 1], np.uint32):
        assert_as_python(narrow, h, np.int64(-3))


def test_loops_and_their_exits():
    @kernel
    def wander(start, stop, step):
        total, count = 0, False  # both grow wider
        for i in range(start, stop, step):
            if i % 3 == 0:
                continue
            for j in range(abs(i), 0, -2):
                if j == 5:
                    break
                total += j / 4
            else:
                count += 1
            i = 100  # does not change the loop's course
        while True:
            count += 2
            if count > 6:
                break
        for weight in WEIGHTS:
            if weight < 0:
                break
            total *= weight + WEIGHTS[count % 3]
        return total, count

    for arguments in itertools.product([-4, 0, 9], [-4, 0, 9], [-2, 1, 3]):
        assert_as_python(wander, *arguments)


def test_a_variable_first_set_in_a_loop_keeps_its_value_through_later_rounds():
    @kernel
    def last_positive(x):
        for value in x:
            if value > 0:
                found = value
            elif value < -5:
                break
        return found

    assert last_positive(np.array([1.0, 4.0, -1.0, -9.0, 7.0])) == 4


def test_only_the_branch_that_is_needed_is_evaluated():
    @inlined
    def note(calls, k, result):
        calls[k] += 1
        return result

    @kernel
    def lazy(calls, a, b):
        first = note(calls, 0, a) and note(calls, 1, b)
        second = note(calls, 2, 1) if a or note(calls, 3, b) else note(calls, 4, 0.5)
        return first, second, 0 < note(calls, 5, a) < note(calls, 6, 2)

    for a, b in itertools.product([False, True], repeat=2):
        assert_as_python(lazy, np.zeros(7, int), a, b)


@pytest.mark.parametrize("dtype", [float, complex, bool, np.int8, np.uint32])
def test_arrays_and_their_views(dtype):
    @kernel
    def shuffle(a, k):
        column, rows = a[1, :, 2], a[0, k:]
        column[0], a[-1, -1, -1] = a[0, 0, 0], rows[0, 1]
        a[0, 0, 1:-1] = 0
        a[0, 1], a[1, 2, 3] = 1, a[1, 2, 3]
        either = column if k else a[0, 2]
        return either[1], len(rows), len(column[5:]), len(column[-9:2]), a.shape, a.size, TABLE[1, k]

    a = np.arange(-3, 21).reshape(2, 3, 4).astype(dtype)
    for k in (0, 2):
        assert_as_python(shuffle, a, k)
    assert shuffle(a.copy()[:, ::-1], 0) == shuffle.py_func(a.copy()[:, ::-1], 0)


def test_named_tuples_none_and_keywords():
    @kernel
    def scaled(pair, shift=None, *, place=1):
        return pair.scale * pair.values[place] + (0 if shift is None else shift[0])

    @kernel
    def outer(pair):
        work = np.zeros((2, 3))
        work[1, 1] = 4
        return scaled(pair), scaled(Pair(work[1]), pair.values), scaled(Pair(scale=3, values=pair[0]), place=0)

    assert outer(Pair(np.array([5.0, 7.0]), 0.5)) == (3.5, 13, 15)


def test_an_entry_is_called_by_its_address_and_can_take_a_record():
    @entry
    def add_up(start, x):
        record, square = record_at(start, LAYOUT), view_into(x, 1, (2, 2))
        record.total += square[1, 0]
        record.cells[1, 0] = record.flag = -3
        return 7

    @kernel
    def through(address, record, x):
        return call(address, (record.start, x)), record.total

    record = np.zeros(1, LAYOUT)[0]
    assert through(add_up.address, record, np.arange(5.0)) == (7, 3)
    assert add_up(record["start"], np.arange(5.0)) == 7
    assert (record["total"], record["flag"], record["cells"].tolist()) == (6, -3, [[0, 0], [-3, 0]])
    with pytest.raises(TypeError, match="contiguous"):
        add_up(record["start"], np.arange(10.0)[::2])


def test_eigenvalues_by_lapack():
    a, (real, imaginary) = np.random.default_rng(0).normal(size=(7, 9)), np.zeros((2, 6))
    spectrum(a, 6, real, imaginary)
    np.testing.assert_allclose(np.sort(real + 1j * imaginary), np.sort(np.linalg.eigvals(a[:6, :6])), atol=1e-12)
    assert (np.diff(real) <= 0).all()


def test_compiled_code_lets_other_threads_run():
    @entry
    def pause(flags):
        return 0

    @kernel
    def wait_for(address, flags):
        flags[0] = 1
        while not flags[1]:
            call(address, (flags,))

    flags = np.zeros(2)
    thread = threading.Thread(target=wait_for, args=(pause.address, flags))
    thread.start()
    while not flags[0]:
        thread.join(0.01)
    flags[1] = 1
    thread.join()


def test_a_loop_over_lanes_is_vectorised():
    def lanes(tile):
        for lane in range(128):
            x = tile[lane]
            tile[136 + lane] = exponential(x) if x > 0 else max(x, -1.0)
        return 0

    program = Program()
    program.export_entry("lanes", lanes)
    assert re.search(r"fmuladd\.(nx)?v\d+f64", str(optimised(str(program))))


@kernel
def calls_itself(x):
    return calls_itself(x)


def adds_arrays(x):
    x[0] = x + x


def copies_a_slice(x):
    x[1:] = x[:-1]


def uses_a_method(x):
    return x.sum()


def uses_numpy(x):
    return np.linalg.norm(x)


def makes_a_list(x):
    return len([x, x])


def allocates_in_a_loop(x):
    for i in range(3):
        x[i] = np.zeros(2)[0]


def returns_what_it_frees(x):
    return np.zeros(2)


def mixes_types(x):
    y = 1.0
    if x[0]:
        y = x
    return y


def indexes_by_a_float(x):
    return x[x[0]]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (adds_arrays, r"an array has no arithmetic\n.*test_compiler.py, line \d+, in adds_arrays: x\[0\] = x \+ x"),
        (copies_a_slice, "Write a loop"),
        (uses_a_method, "no attribute 'sum'"),
        (uses_numpy, "norm is neither a compiled function nor"),
        (makes_a_list, "List is not in the subset"),
        (allocates_in_a_loop, "cannot be made in a loop"),
        (returns_what_it_frees, "cannot return one"),
        (mixes_types, "y has different types"),
        (indexes_by_a_float, "an int is needed, not a float"),
        (calls_itself.py_func, "cannot call itself"),
    ],
)
def test_what_cannot_be_compiled_is_explained(function, message):
    with pytest.raises(CompileError, match=message):
        kernel(function)(np.zeros(3))
