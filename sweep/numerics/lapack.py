"""LAPACK for compiled code. It reads a matrix by columns, so it sees the transpose of ours."""

from math import isfinite, nan

import numpy as np

from sweep.arrays import Floats
from sweep.numerics.jit import Lapack, kernel

_dgeev = Lapack("dgeev")


@kernel
def spectrum(a: Floats, k: int, real: Floats, imaginary: Floats) -> None:
    """The eigenvalues of the leading k by k block, from the highest real part down; NaN if they cannot be found."""
    room = 34 * k + 1  # enough for LAPACK's blocked reduction
    block, values, work, failed = np.empty((k, k)), np.empty((2, k)), np.empty(room), np.zeros(1, np.int32)
    total = 0.0
    for i in range(k):
        real[i], imaginary[i] = nan, nan
        for j in range(k):
            block[j, i], total = a[i, j], total + a[i, j]
    if k == 0 or not isfinite(total):
        return
    _dgeev("N", "N", k, block, k, values[0], values[1], work, 1, work, 1, work, room, failed)
    for i in range(0 if failed[0] else k):
        rank = 0
        for j in range(k):
            rank += values[0, j] > values[0, i] or (values[0, j] == values[0, i] and j < i)
        real[rank], imaginary[rank] = values[0, i], values[1, i]
