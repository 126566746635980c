"""Several arrays in one array of float64, so that a routine called by address can be handed a whole model as data.

A bundle starts with the offset of each of its parts, and of its end. A part may be a bundle. Whole numbers, such as
indices and addresses, are held exactly.
"""

import numpy as np
from numpy.typing import ArrayLike

from sweep.arrays import Floats
from sweep.numerics.jit import inlined, view_into


def bundle(*parts: ArrayLike) -> Floats:
    flat = [np.asarray(part, np.float64).ravel() for part in parts]
    return np.concatenate([np.cumsum([len(flat) + 1, *map(len, flat)], dtype=np.float64), *flat])


@inlined
def part(whole: Floats, k: int) -> Floats:
    return view_into(whole, int(whole[k]), (int(whole[k + 1] - whole[k]),))


@inlined
def table(whole: Floats, k: int, columns: int) -> Floats:
    """A part as rows of so many columns."""
    return view_into(whole, int(whole[k]), (int(whole[k + 1] - whole[k]) // columns, columns))


@inlined
def number(whole: Floats, k: int) -> int:
    """A part that is one whole number."""
    return int(whole[int(whole[k])])


@inlined
def n_parts(whole: Floats) -> int:
    return int(whole[0]) - 1
