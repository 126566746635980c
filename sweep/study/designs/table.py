"""A design that is listed in a table."""

import re
import tempfile
import threading
import weakref
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sweep.analyses.base import Space
from sweep.arrays import Floats
from sweep.errors import SweepError, located
from sweep.io.headers import bracket_note, meanings, split_header
from sweep.io.sources import InMemory
from sweep.io.table_base import Reading, TableFile
from sweep.io.tables import column_named, labelled, open_table
from sweep.io.words import listing
from sweep.model.definition import Model
from sweep.model.expression import NAME
from sweep.model.kinds import kind_of
from sweep.study.designs.base import some_rows
from sweep.study.pipeline import Pipeline
from sweep.study.tables import DesignTable

_IN_MEMORY = 2**25  # bytes; a longer table waits in a temporary file


class Listed:
    space: Space

    def __init__(self, pipeline: Pipeline) -> None:
        table = _opened(pipeline.design, kind_of(pipeline.model).settable())
        columns, notes = _match_columns(table, pipeline)
        self._keep(list(columns.values()), table.pieces(list(columns)))
        if not self.space.samples:
            why = " ".join(table.notes()) or "Add one for each sample."
            raise SweepError(f"{table.label}: has no rows of numbers below its header. {why}")
        self.space = replace(self.space, notes=tuple(labelled(table, notes)), examples=some_rows(self))

    def block(self, start: int, stop: int) -> Floats:
        width = len(self.space.extents)
        with self._lock:
            self._file.seek(8 * width * start)
            data = self._file.read(8 * width * (stop - start))
        return np.frombuffer(data).reshape(-1, width).T.copy()

    def _keep(self, names: list[str], pieces: Iterable[Floats]) -> None:
        self._lock, self._file = threading.Lock(), tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        rows, zero = 0, np.zeros(len(names), bool)
        low, high = np.full(len(names), np.inf), np.full(len(names), -np.inf)
        for piece in pieces:
            self._file.write(piece.tobytes())
            low, high = np.minimum(low, piece.min(0, initial=np.inf)), np.maximum(high, piece.max(0, initial=-np.inf))
            rows, zero = rows + len(piece), zero | (piece == 0).any(0)
        extents = dict(zip(names, zip(low.tolist(), high.tolist(), strict=True), strict=True))
        self.space = Space(extents, rows, tuple(name for name, has_zero in zip(names, zero, strict=True) if has_zero))


def _opened(design: DesignTable, known: list[str] | None) -> TableFile:
    mapped = list(design.columns.values()) if isinstance(design.columns, dict) else []
    in_order = design.columns if isinstance(design.columns, tuple) else None
    reading = Reading(
        lambda header: bool(meanings(header, mapped) or _meanings(header, known)),
        f"Head its columns with some of: {', '.join(known or ['a', 'b'])}. Or name them in [design]: in order, as "
        'columns = ["a", "b"], or by their headers, as columns = { a = "theta.1" }.',
        design.decimal,
        design.sheet,
        (lambda _: in_order) if in_order else None,
    )
    table = open_table(design.file.table if isinstance(design.file, InMemory) else design.file, reading)
    if in_order and table.names != list(in_order):
        raise SweepError(
            f"{table.label}: has a header of its own, {listing(table.names)}, and a list of columns is for a table "
            'with none. Remove columns, or map the headers: columns = { a = "theta.1" }.'
        )
    return table


def _meanings(header: str, known: Sequence[str] | None) -> list[str]:
    """The parameters that a column's header could mean. With none `known`, any name is one."""
    if known is not None:
        return meanings(header, known)
    return [name] if re.fullmatch(NAME, name := split_header(header)[0]) else []


def _match_columns(table: TableFile, pipeline: Pipeline) -> tuple[dict[int, str], list[str]]:
    model, columns, ignored, notes = pipeline.model, dict[int, str](), [], []
    mapped = _mapped(table, pipeline)
    known = kind_of(model).settable([*table.names, *mapped.values()])
    for k, header in enumerate(table.names):
        where = f"{table.label}: {table.header_place}column {k + 1}: "
        name = mapped.get(k) or _parameter(header, known, model, where)
        if name is None:
            ignored += [header] if header else []
        elif k not in mapped and name in mapped.values():
            notes.append(f"column {header!r} is ignored, since columns takes {name} from another.")
        elif name in columns.values():
            raise SweepError(f"{where}{header!r} is a second column for {name}. Remove or rename one.")
        elif name in pipeline.set:
            notes.append(f"column {header} is ignored, since {name} is set to {pipeline.set[name]}.")
        else:
            columns[k] = name
            if header != name and not (k in mapped and header == _asked(pipeline)[name]):
                override = f'Or write columns = {{ "{name}" = "{header}" }}'
                notes.append(bracket_note(header, name, _unit(model, name), where, override))
    with located(table.label):
        if not columns:
            raise SweepError(
                f"has no column left to vary among {listing(table.names)}. Head its columns with some of: "
                f"{', '.join(known or ())}. {' '.join(table.notes())}".strip()
            )
        kind_of(model).check_complete([*columns.values(), *pipeline.set])
    if ignored:
        notes.append(f"ignored, as they are no parameters of {model.name}: {listing(ignored)}.")
    return columns, notes


def _asked(pipeline: Pipeline) -> Mapping[str, str]:
    return pipeline.design.columns if isinstance(pipeline.design.columns, dict) else {}


def _mapped(table: TableFile, pipeline: Pipeline) -> dict[int, str]:
    """The parameters of the columns that `columns` names."""
    mapped: dict[int, str] = {}
    for name, header in _asked(pipeline).items():
        with located(f"design.columns.{name}"):
            kind_of(pipeline.model).check_name(name)
            if (k := column_named(table, header)) in mapped:
                raise SweepError(f"{header!r} is already the column of {mapped[k]}. Copy the column in the table.")
        mapped[k] = name
    return mapped


def _parameter(header: str, known: list[str] | None, model: Model, where: str) -> str | None:
    name = split_header(header)[0]
    found = [] if name in model.states or name in model.outputs else _meanings(header, known)
    if len(found) > 1:
        raise SweepError(f"{where}{header!r} could mean {' or '.join(found)}. Write it in the same case.")
    return found[0] if found else None


def _unit(model: Model, name: str) -> str:
    entry = model.parameters.get(name) or model.states.get(name.replace("_initial", ""))
    return entry.unit if entry else ""
