"""A design that is listed in a file."""

import re
import tempfile
import threading
import weakref
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sweep.analyses.base import Space
from sweep.arrays import Floats
from sweep.errors import SweepError, located
from sweep.io.table_base import Reading, TableFile
from sweep.io.tables import labelled, open_table
from sweep.model.expression import NAME
from sweep.model.kinds import kind_of
from sweep.study.designs.base import some_rows
from sweep.study.pipeline import Pipeline

_IN_MEMORY = 2**25  # bytes; a longer table waits in a temporary file


class Listed:
    def __init__(self, pipeline: Pipeline) -> None:
        assert pipeline.design.file is not None
        path, known = Path(pipeline.design.file), kind_of(pipeline.model).settable()
        table = _opened(path, known, pipeline.design.decimal)
        with located(path):
            columns, notes = _match_columns(table, pipeline)
        self._lock, self._file = threading.Lock(), tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        rows, zero = 0, np.zeros(len(columns), bool)
        low, high = np.full(len(columns), np.inf), np.full(len(columns), -np.inf)
        for piece in table.pieces(list(columns)):
            self._file.write(piece.tobytes())
            low, high = np.minimum(low, piece.min(0, initial=np.inf)), np.maximum(high, piece.max(0, initial=-np.inf))
            rows, zero = rows + len(piece), zero | (piece == 0).any(0)
        if not rows:
            raise SweepError(f"{path}: has no rows of numbers below its header. Add one for each sample.")
        names = list(columns.values())
        extents = dict(zip(names, zip(low.tolist(), high.tolist(), strict=True), strict=True))
        zeros = tuple(name for name, has_zero in zip(names, zero, strict=True) if has_zero)
        self.space = Space(extents, rows, zeros, tuple(labelled(table, notes)))
        self.space = replace(self.space, examples=some_rows(self))

    def block(self, start: int, stop: int) -> Floats:
        width = len(self.space.extents)
        with self._lock:
            self._file.seek(8 * width * start)
            data = self._file.read(8 * width * (stop - start))
        return np.frombuffer(data).reshape(-1, width).T.copy()


def _opened(path: Path, known: list[str] | None, decimal: str | None) -> TableFile:
    advice = f"Head its columns with some of: {', '.join(known or ['a', 'b'])}."
    return open_table(path, Reading(lambda name: bool(_meanings(name, known)), advice, decimal))


def _meanings(header: str, known: Sequence[str] | None) -> list[str]:
    """The parameters that a column's header could mean. A unit in brackets may follow the name."""
    if known is None:
        return [header] if re.fullmatch(NAME, header) else []
    name = re.sub(r"\s+[(\[].*[)\]]$", "", header.strip())
    return [name] if name in known else [other for other in known if other.casefold() == name.casefold()]


def _match_columns(table: TableFile, pipeline: Pipeline) -> tuple[dict[int, str], list[str]]:
    model, columns, ignored, notes = pipeline.model, dict[int, str](), [], []
    known = kind_of(model).settable(table.names)
    for k, header in enumerate(table.names):
        where = f"{table.header_place}column {k + 1}"
        meanings = [] if header in model.states or header in model.outputs else _meanings(header, known)
        if len(meanings) > 1:
            raise SweepError(f"{where}: {header!r} could mean {' or '.join(meanings)}. Write it in the same case.")
        if not meanings:
            ignored += [header] if header else []
        elif meanings[0] in columns.values():
            raise SweepError(f"{where}: {header!r} is a second column for {meanings[0]}. Remove or rename one.")
        elif meanings[0] in pipeline.set:
            notes.append(f"column {header} is ignored, since {meanings[0]} is set to {pipeline.set[meanings[0]]:g}.")
        else:
            columns[k] = meanings[0]
            notes += [f"column {header!r} is read as {meanings[0]}."] if header != meanings[0] else []
    if not columns:
        raise SweepError(f"has no column left to vary. Head its columns with some of: {', '.join(known or ())}.")
    kind_of(model).check_complete([*columns.values(), *pipeline.set])
    if ignored:
        listing = ", ".join(map(repr, ignored[:12])) + (f" and {len(ignored) - 12:,} more" if ignored[12:] else "")
        notes.append(f"ignored, as they are no parameters of {model.name}: {listing}.")
    return columns, notes
