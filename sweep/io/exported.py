"""The JSON and NetCDF files that `sweep query --out` writes, as tables of numbers for a design."""

import json
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.errors import SweepError, located
from sweep.io.text import opened, opened_as_text

_ROWS = 1 << 14
_CHARACTERS = 1 << 20


def open_exported(path: Path) -> "JsonTable | NetcdfTable | None":
    """None for a file of another kind."""
    with opened(path) as file:
        is_hdf5 = file.read(4) == b"\x89HDF"
    return NetcdfTable(path) if is_hdf5 else JsonTable(path) if path.suffix.lower() == ".json" else None


class JsonTable:
    """A list with an object for each row, read a row at a time."""

    header_place = ""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.names = [name for row in islice(self._rows(), 1) for name in row]

    def pieces(self, columns: Mapping[int, str]) -> Iterator[NDArray[np.float64]]:
        names, rows, first = [self.names[k] for k in columns], self._rows(), 1
        while piece := [[_number(row.get(name)) for name in names] for row in islice(rows, _ROWS)]:
            yield _finite(self.path, np.array(piece), names, first)
            first += len(piece)

    def _rows(self) -> Iterator[dict[str, Any]]:
        decoder = json.JSONDecoder(parse_int=float)
        wrong = SweepError('is not a whole list of rows, such as [{"r": 0.5, "K": 80}]. Export it again.')
        with opened_as_text(self.path) as file, located(self.path):
            text, place, expected = "", 0, "["
            while True:
                if len(text) - place < _CHARACTERS:
                    text, place = text[place:] + file.read(2 * _CHARACTERS), 0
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
                    raise wrong from None
                if not isinstance(row, dict):
                    raise wrong
                yield row
                expected = ","


class NetcdfTable:
    """Its columns are the variables along the dimension `sample`, or along its only dimension."""

    header_place = ""

    def __init__(self, path: Path) -> None:
        import h5netcdf

        self.path = path
        try:
            with h5netcdf.File(path, "r") as file:
                along = ("sample",) if "sample" in file.dimensions else tuple(file.dimensions)
                self.names = [
                    name for name, array in file.variables.items() if len(along) == 1 and array.dimensions == along
                ]
        except (OSError, ValueError) as error:
            raise SweepError(f"{path}: is damaged NetCDF: {error}") from None

    def pieces(self, columns: Mapping[int, str]) -> Iterator[NDArray[np.float64]]:
        import xarray as xr

        names = [self.names[k] for k in columns]
        with xr.open_dataset(self.path, engine="h5netcdf", decode_times=False, decode_timedelta=False) as dataset:
            for name in names:
                if dataset[name].dtype.kind not in "fiu":
                    raise SweepError(f"{self.path}: column {name}: does not hold numbers. Convert it.")
            for start in range(0, dataset[names[0]].size, _ROWS):
                piece = np.column_stack([dataset[name][start : start + _ROWS].astype(float) for name in names])
                yield _finite(self.path, piece, names, start + 1)


def _past_spaces(text: str, place: int) -> int:
    while text[place : place + 1].isspace():
        place += 1
    return place


def _number(value: Any) -> float:
    return value if isinstance(value, float) else np.nan


def _finite(path: Path, piece: NDArray[np.float64], names: list[str], first: int) -> NDArray[np.float64]:
    for row, column in np.argwhere(~np.isfinite(piece))[:1]:
        raise SweepError(f"{path}: row {first + row}, column {names[column]}: is not a finite number. Give one.")
    return piece
