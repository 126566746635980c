"""Tables in JSON and Parquet, as `sweep query --out` writes them."""

import json
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from sweep.arrays import Floats
from sweep.errors import SweepError, located
from sweep.io.table_base import PIECE_ROWS, TableFile
from sweep.io.text import opened, opened_as_text
from sweep.io.words import listing

MAX_JSON_ROW = 1 << 20  # characters


class JsonTable(TableFile):
    """A list with an object for each row, read a row at a time. The first row names the columns."""

    def __init__(self, path: Path) -> None:
        self.label, self._path, self._keys = str(path), path, set[str]()
        self.names = [name for row in islice(self._rows(), 1) for name in row]

    def pieces(self, columns: Sequence[int], gaps: Collection[int] = ()) -> Iterator[Floats]:
        rows = enumerate(self._rows(), 1)
        while batch := list(islice(rows, PIECE_ROWS)):
            self._keys.update(*(row for _, row in batch))
            piece = [[self._number(at, row, self.names[k]) for k in columns] for at, row in batch]
            yield self._finite(np.array(piece), columns, gaps, batch[0][0])

    def numeric(self) -> list[int]:
        found = {name for row in self._rows() for name, value in row.items() if isinstance(value, float)}
        return [k for k, name in enumerate(self.names) if name in found]

    def notes(self) -> list[str]:
        late = sorted(self._keys - set(self.names))
        return [f"ignored, as the first row lacks them: {listing(late)}."] if late else []

    def _number(self, at: int, row: dict[str, Any], name: str) -> float:
        if isinstance(value := row.get(name), float | None):
            return np.nan if value is None else value
        raise SweepError(f"{self.label}: row {at}, column {name}: is not a finite number. Give one, without quotes.")

    def _rows(self) -> Iterator[dict[str, Any]]:
        decoder = json.JSONDecoder(parse_int=float)
        wrong = SweepError('is not a whole list of rows, such as [{"r": 0.5, "K": 80}]. Export it again.')
        long = SweepError(f"has a row that is damaged, or is longer than the limit of {MAX_JSON_ROW:,} characters.")
        with opened_as_text(self._path) as file, located(self._path):
            text, place, expected = "", 0, "["
            while True:
                if len(text) - place < MAX_JSON_ROW:
                    text, place = text[place:] + file.read(2 * MAX_JSON_ROW), 0
                place = _past_spaces(text, place)
                if expected == "," and text.startswith("]", place) and not text[place + 1 :].strip():
                    return
                if not text.startswith(expected, place):
                    raise wrong
                place = _past_spaces(text, place + 1)
                if expected == "[" and text.startswith("]", place):
                    return
                try:
                    row, place = decoder.raw_decode(text, place)
                except (ValueError, RecursionError):
                    raise (long if len(text) - place >= MAX_JSON_ROW else wrong) from None
                if not isinstance(row, dict):
                    raise wrong
                yield row
                expected = ","


def _past_spaces(text: str, place: int) -> int:
    while text[place : place + 1].isspace():
        place += 1
    return place


class ParquetTable(TableFile):
    def __init__(self, path: Path) -> None:
        from pyarrow import parquet

        self.label, self._path = str(path), path
        try:
            with opened(path) as file:
                self._schema = parquet.read_schema(file)
        except pa.ArrowException as error:
            raise SweepError(f"{path}: is damaged Parquet: {error}") from None
        self.names = list(self._schema.names)

    def pieces(self, columns: Sequence[int], gaps: Collection[int] = ()) -> Iterator[Floats]:
        from pyarrow import parquet

        for k in set(columns) - set(self.numeric()):
            raise SweepError(f"{self.label}: column {self.names[k]}: holds {self._schema[k].type}, not numbers.")
        names, first = [self.names[k] for k in columns], 1
        try:
            with opened(self._path) as file, parquet.ParquetFile(file) as table:
                for batch in table.iter_batches(columns=names):
                    arrays = [batch[name].cast(pa.float64(), safe=False) for name in names]
                    piece = np.column_stack([array.to_numpy(zero_copy_only=False) for array in arrays])
                    yield self._finite(piece, columns, gaps, first)
                    first += len(batch)
        except pa.ArrowException as error:
            raise SweepError(f"{self.label}: is damaged Parquet: {error}") from None

    def numeric(self) -> list[int]:
        checks = pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal
        return [k for k, column in enumerate(self._schema) if any(check(column.type) for check in checks)]
