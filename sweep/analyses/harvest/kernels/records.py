"""The searches keep their working memory in NumPy records, with room for the largest model.

A record is one pointer, so it can be handed to an `entry` by address. That matters because numba optimises all
that a function calls anew for each of its callers: with direct calls, these routines took minutes to compile.
"""

from typing import Any

import numpy as np
from numba.extending import intrinsic

Record = Any

STATES, CONTROLS, PARAMETERS = 30, 12, 4000
POINT = STATES + CONTROLS
UNKNOWNS = POINT + STATES  # with the costates
ROW = UNKNOWNS + 2  # the stride of the rows that generated functions write


def layout(**fields: type | tuple[Any, ...]) -> np.dtype[np.void]:
    """Each field is a type, or a type and then the lengths of an array."""
    described = [(name, f[0], f[1:]) if isinstance(f, tuple) else (name, f) for name, f in fields.items()]
    return np.dtype([("start", float, (1,)), *described], align=True)


@intrinsic
def _record_at(typing_context: Any, pointer: Any, kind: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(kind.dtype))

    return kind.dtype(pointer, kind), generate


record_at: Any = _record_at  # in an `entry` called with `(record.start,)`, `record_at(pointer, LAYOUT)` is the record


def new(kind: np.dtype[np.void], **values: Any) -> Record:
    """All zeros but for `values`, of which a sequence fills the start of its field."""
    record = np.zeros(1, kind)[0]
    for name, value in values.items():
        if np.ndim(value):
            record[name][: len(value)] = value
        else:
            record[name] = value
    return record
