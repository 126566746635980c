"""A study from inputs and outputs that were computed elsewhere."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sweep.analyses.base import Space, Variable
from sweep.arrays import Arrays, Floats
from sweep.errors import SweepError
from sweep.io.headers import meanings, split_header
from sweep.io.table_base import Reading, TableFile
from sweep.io.tables import column_named, labelled, open_table
from sweep.io.words import DESIGNS, listing
from sweep.model.expression import KEYWORDS
from sweep.model.imported import ImportedModel
from sweep.status import Status
from sweep.study.designs.recognition import pattern_of
from sweep.study.evaluator import _STATUS
from sweep.study.pipeline import Pipeline

# A store gives these names a meaning of its own.
_TAKEN = ("sample", "status", "exists", "stable", "regime", "n_stable", "n_equilibria", "max_real", *KEYWORDS)


class Column(NamedTuple):
    header: str
    values: Floats


@dataclass
class ImportedStudy:
    """It is its own design."""

    pipeline: Pipeline
    variables: list[Variable]
    arrays: Arrays
    notes: list[str]
    space: Space

    def block(self, start: int, stop: int) -> Floats:
        return np.array([self.arrays[name][start:stop] for name in self.space.extents])


def read_study(name: str, table: Any, results: Any, inputs: Sequence[str], reading: Reading) -> ImportedStudy:
    """`results`, if it is not None, is a second table with the outputs of the same rows."""
    advice = f"Head its columns with {', '.join(inputs)}, or name its own columns as the inputs."
    first = open_table(table, replace(reading, advice=advice, names=reading.names or _in_order(inputs)))
    if reading.names and first.names != list(reading.names(len(first.names))):
        raise SweepError(f"{first.label}: has a header of its own, {listing(first.names)}. Leave the names out.")
    x, y, notes = _read(first, [column_named(first, header) for header in inputs])
    files = [first.label]
    if results is not None:
        is_word = re.compile(r"(?!(?i:nan?|inf)$)[^\W\d]").match
        second = open_table(
            results, replace(reading, is_wanted=lambda h: bool(is_word(h)), names=_in_order(()), sheet=None)
        )
        _, more, further = _read(second, [])
        y, notes, files = [*y, *_beside(x, more, second.label)], [*notes, *further], [*files, second.label]
    if not y:
        raise SweepError(
            f"{first.label}: has no column of numbers besides the inputs. Add the outputs, or their table."
        )
    return _study(name, files, x, y, notes)


def looking_for(inputs: Sequence[str], names: Sequence[str] | None, **options: Any) -> Reading:
    """`names` are those of all the columns, for a table that has no header."""
    return Reading(lambda header: bool(meanings(header, inputs)), names=(lambda _: names) if names else None, **options)


def _in_order(inputs: Sequence[str]) -> Any:
    """Names for columns that have no header: the inputs, then y, or y1, y2 and so on."""

    def names(width: int) -> list[str]:
        count = width - len(inputs)
        return [*inputs, *(["y"] if count == 1 else [f"y{k + 1}" for k in range(count)])]

    return names


def _read(table: TableFile, inputs: list[int]) -> tuple[list[Column], list[Column], list[str]]:
    if len(set(inputs)) < len(inputs):
        raise SweepError("an input is named twice. Name each once.")
    outputs = [k for k in table.numeric() if k not in inputs and table.names[k] not in ("", "Unnamed: 0")]
    columns = [*inputs, *outputs]
    matrix = np.vstack([np.empty((0, len(columns))), *table.pieces(columns, outputs)]) if columns else np.empty(0)
    if not len(matrix):
        raise SweepError(f"{table.label}: has no rows of numbers. {' '.join(table.notes())}".strip())
    ignored = [header or f"column {k + 1}" for k, header in enumerate(table.names) if k not in columns]
    notes = [f"ignored, as they hold no numbers or have no header: {listing(ignored)}."] if ignored else []
    read = [Column(table.names[k], matrix[:, place]) for place, k in enumerate(columns)]
    return read[: len(inputs)], read[len(inputs) :], labelled(table, notes)


def _beside(inputs: list[Column], results: list[Column], label: str) -> list[Column]:
    """The columns of a second table, less any that repeat an input, which must then agree."""
    rows, known = len(inputs[0].values), dict(inputs)
    for header, values in results:
        if len(values) != rows:
            raise SweepError(f"{label}: has {len(values):,} rows, and the inputs have {rows:,}. Give one for each.")
        if header in known and not np.allclose(values, known[header], rtol=1e-5, atol=0):  # %g keeps six digits
            raise SweepError(f"{label}: its {header} differs from that of the inputs. Are the rows in the same order?")
    return [column for column in results if column.header not in known]


def _study(name: str, files: list[str], x: list[Column], y: list[Column], notes: list[str]) -> ImportedStudy:
    names = _names([column.header for column in (*x, *y)], notes)
    columns = dict(zip(names, (*x, *y), strict=True))
    fixed = {n: float(columns[n].values[0]) for n in names[: len(x)] if not np.ptp(columns[n].values)}
    inputs, outputs = [n for n in names[: len(x)] if n not in fixed], names[len(x) :]
    if not inputs:
        raise SweepError(f"{files[0]}: no input varies. Name the columns that do.")
    notes += [f"These inputs do not vary, so they count as fixed: {listing(list(fixed))}."] if fixed else []
    arrays: Arrays = {n: columns[n].values for n in (*inputs, *outputs)}
    digest, defined = hashlib.sha256(), np.ones(len(x[0].values), bool)
    for values in arrays.values():
        digest.update(values.astype("<f8").tobytes())
        defined &= np.isfinite(values)
    arrays["status"] = np.where(defined, np.int8(Status.OK), np.int8(Status.UNDEFINED))
    model = {"name": name, "imported": files, "inputs": inputs, "results": outputs, "parameters": fixed}
    model["table_digest"] = digest.hexdigest()[:32]
    variables = [
        *(Variable(n, "float64", "", split_header(columns[n].header)[1], role="parameter") for n in inputs),
        _STATUS,
        *(Variable(n, "float64", "", split_header(columns[n].header)[1], role="output") for n in outputs),
    ]
    keys = _design(np.column_stack([arrays[n] for n in inputs]), inputs, notes) or {
        "design": {"method": "table", "file": files[0]}
    }
    space = Space({n: (arrays[n].min(), arrays[n].max()) for n in inputs}, len(defined))
    return ImportedStudy(Pipeline(model=ImportedModel.model_validate(model), **keys), variables, arrays, notes, space)


def _names(headers: list[str], notes: list[str]) -> list[str]:
    """Names that a query can use."""
    bare = [split_header(header)[0] for header in headers]
    names: list[str] = []
    for header, own in zip(headers, bare, strict=True):
        name = re.sub(r"^\W+|\W+$", "", own if bare.count(own) == 1 else header)
        name = re.sub(r"\W+", "_", name)
        name = name if name[:1].isalpha() else f"x{name}"
        while name in (*_TAKEN, *names):
            name += "_"
        names.append(name)
    if changed := [f"{header!r} as {name}" for header, name in zip(headers, names, strict=True) if header != name]:
        notes.append(f"Stored under other names: {', '.join(changed)}.")
    return names


def _design(x: Floats, inputs: list[str], notes: list[str]) -> dict[str, Any] | None:
    """The keys of a pipeline whose rows are laid out as these are. Its ranges are just those that were seen."""
    pattern, rows = pattern_of(x)
    if pattern is None:
        return None
    what = f"{DESIGNS[pattern.method]}, with {pattern.rows} rows to a draw"
    if rows < len(x):
        notes.append(
            f"Warning: the rows begin as {what}, but some are missing, added or moved, so they count as a plain table. "
            "Keep every row in its place, with NaN for the outputs of a run that failed."
        )
        return None
    levels = f" and {pattern.levels} levels" if pattern.levels else ""
    notes.append(f"The rows are those of {what}{levels}, and are analysed as such.")
    design = {"method": pattern.method, "samples": rows // pattern.rows}
    return {
        "design": design | {"second_order": pattern.second_order, "levels": pattern.levels},
        "vary": {inputs[k]: [x[:, k].min(), x[:, k].max()] for factor in pattern.factors for k in factor},
        "groups": {"+".join(group): group for f in pattern.factors if len(group := [inputs[k] for k in f]) > 1},
    }
