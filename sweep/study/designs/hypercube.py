"""A Latin hypercube on the unit cube whose every sample follows from the seed and its index.

Each parameter's strata are shuffled by a keyed Feistel network, which is a permutation whatever its round
function (Black and Rogaway, Ciphers with arbitrary finite domains, 2002), and jittered by a hash.
"""

from collections.abc import Sequence
from math import isqrt
from typing import Any

import numpy as np
from numpy import uint32, uint64

from sweep.arrays import Floats, Integers
from sweep.numerics.jit import copy, inlined, kernel

_BATCH = 2048  # samples whose halves stay in the first-level cache while every parameter uses them


def stream_keys(seed: int, names: Sequence[str], count: int) -> Integers:
    """Keyed by name, so that adding or reordering parameters leaves the others' values alone."""
    streams = [np.random.SeedSequence(seed, spawn_key=tuple(name.encode())) for name in names]
    return np.array([stream.generate_state(count, np.uint32) for stream in streams])


def unit_hypercube(seed: int, names: Sequence[str], samples: int, start: int, stop: int) -> Floats:
    out = np.empty((len(names), stop - start))
    # An index is two digits, of radix `rows` and `columns`; few of their pairs lie past the last sample.
    columns = isqrt(samples - 1) + 1
    rows = -(-samples // columns)
    jitter_bits = min(31, 52 - samples.bit_length())  # so that rounding never reaches the next stratum
    _fill(stream_keys(seed, names, 6), samples, rows, columns, jitter_bits, start, out)
    return out


@inlined
def _mix(value: Any, key: int) -> Any:
    """A 32-bit hash with the multipliers that Chris Wellons's hash prospector found."""
    h = uint32(value ^ key)
    h = uint32(uint32(h ^ (h >> uint32(16))) * uint32(0x21F0AAAD))
    h = uint32(uint32(h ^ (h >> uint32(15))) * uint32(0x735A2D97))
    return uint32(h ^ (h >> uint32(15)))


@inlined
def _shifted(digit: int, by: int, key: int, radix: int) -> Any:
    total = uint32(digit + uint32((uint64(_mix(by, key)) * uint64(radix)) >> uint64(32)))
    return min(total, uint32(total - radix))


@inlined
def _shuffled(high: int, low: int, keys: tuple[int, ...], rows: int, columns: int) -> tuple[int, int]:
    high = _shifted(high, low, keys[0], rows)
    low = _shifted(low, high, keys[1], columns)
    high = _shifted(high, low, keys[2], rows)
    return high, _shifted(low, high, keys[3], columns)


@inlined
def _position(high: int, low: int, keys: tuple[int, ...], columns: int, jitter_bits: int) -> float:
    jitter = np.int32(_mix(_mix(high, keys[4]) ^ low, keys[5]) >> uint32(32 - jitter_bits))
    return float(np.int32(high)) * columns + np.int32(low) + (jitter + 0.5) * (1 / (1 << jitter_bits))


@kernel
def _fill(keys: Integers, samples: int, rows: int, columns: int, jitter_bits: int, start: int, out: Floats) -> None:
    highs, lows, part = np.zeros(_BATCH, uint32), np.zeros(_BATCH, uint32), np.empty(_BATCH)
    radix, other_radix = uint32(rows), uint32(columns)
    high, low = divmod(start, columns)
    for first in range(0, out.shape[1], _BATCH):
        count = min(_BATCH, out.shape[1] - first)
        for k in range(count):
            highs[k], lows[k] = high, low
            high, low = (high + 1, 0) if low + 1 == columns else (high, low + 1)
        for row in range(len(keys)):
            key = (keys[row, 0], keys[row, 1], keys[row, 2], keys[row, 3], keys[row, 4], keys[row, 5])
            overshoots = 0
            for k in range(_BATCH):  # free of branches and of a known length, so that it vectorises well
                a, b = _shuffled(highs[k], lows[k], key, radix, other_radix)
                part[k] = _position(a, b, key, columns, jitter_bits) / samples
                overshoots += part[k] >= 1
            for k in range(count if overshoots else 0):
                if part[k] >= 1:  # shuffle on until the index is in range again
                    a, b = _shuffled(highs[k], lows[k], key, radix, other_radix)
                    while np.int64(a) * columns + np.int64(b) >= samples:
                        a, b = _shuffled(a, b, key, radix, other_radix)
                    part[k] = _position(a, b, key, columns, jitter_bits) / samples
            copy(part, out[row, first:], count)
