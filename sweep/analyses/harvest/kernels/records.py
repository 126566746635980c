"""The searches keep their working memory in NumPy records, with room for the largest model.

A record is one pointer, so it can be handed to an `entry` by address, and the searches can be compiled one by one.
In an `entry` called with `(record.start,)`, `record_at(pointer, LAYOUT)` is the record.
"""

from typing import Any, TypeVar, get_args

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Floats, Integers

Complexes = NDArray[np.complex128]
R = TypeVar("R", bound="Record")

STATES, CONTROLS, PARAMETERS = 30, 12, 4000
POINT = STATES + CONTROLS
UNKNOWNS = POINT + STATES  # with the costates
ROW = UNKNOWNS + 2  # the stride of every Jacobian, with room to augment it


class Record:
    """Declares the fields of a record: numbers, and arrays with their shapes, as in `Annotated[Floats, 3, 4]`."""

    start: Floats  # a dummy field at the record's address, to pass to `call`


def layout(kind: type[Record]) -> np.dtype[np.void]:
    elements: dict[Any, type] = {Floats: float, Integers: int, Complexes: complex}
    fields = [(name, hint, get_args(hint)) for name, hint in kind.__annotations__.items()]
    described = [(name, elements[array[0]], array[1:]) if array else (name, hint) for name, hint, array in fields]
    return np.dtype([("start", float, (1,)), *described], align=True)


def new(kind: type[R], **values: Any) -> R:
    """All zeros but for `values`, of which a sequence fills the start of its field."""
    record = np.zeros(1, layout(kind))[0]
    for name, value in values.items():
        if np.ndim(value):
            record[name][: len(value)] = value
        else:
            record[name] = value
    return record
