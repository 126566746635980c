"""Tables that are labelled arrays: a DataFrame, a Dataset, or NetCDF such as ArviZ's."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.io.table_base import PIECE_ROWS, SUSPECT_LABEL, Reading, TableFile, is_doubtful
from sweep.io.text import opened
from sweep.io.words import listing, row_numbers

_POSTERIOR = "posterior"  # ArviZ's group of draws
_MOST_ELEMENTS = 10_000  # of a variable that gives a column for each


def open_object(table: Any, reading: Reading) -> TableFile:
    if isinstance(table, pd.DataFrame):
        return FrameTable(table, reading)
    if isinstance(table, np.ndarray) and table.ndim in (1, 2) and reading.names:
        matrix = table.reshape(len(table), -1)
        if len(names := reading.names(matrix.shape[1])) != matrix.shape[1]:
            raise SweepError(f"the array has {matrix.shape[1]} columns, and {len(names)} names are given.")
        return FrameTable(pd.DataFrame(matrix, columns=names), reading)
    if hasattr(table, _POSTERIOR) and not isinstance(table, xr.Dataset):  # ArviZ's InferenceData, or a DataTree
        table = table.posterior
    if isinstance(table, xr.DataTree):
        table = table.to_dataset()
    if isinstance(table, xr.Dataset):
        return DatasetTable("the Dataset", lambda: nullcontext(table), reading)
    raise SweepError(f"a table is a file, a DataFrame, a Dataset, or an array with names; not {type(table).__name__}.")


class FrameTable(TableFile):
    label = "the DataFrame"

    def __init__(self, frame: pd.DataFrame, reading: Reading) -> None:
        self._labels = frame.index
        named = [name for name in frame.index.names if name is not None and name not in frame.columns]
        self._frame = (frame.reset_index(named) if named else frame).infer_objects()
        self.names, self._odd = [str(name) for name in self._frame.columns], set[int]()
        if reading.names and self.names == [str(k) for k in range(len(self.names))]:
            given = list(reading.names(len(self.names)))
            self.names = given if len(given) == len(self.names) else self.names

    def pieces(self, columns: Sequence[int], gaps: Collection[int] = ()) -> Iterator[Floats]:
        for k in set(columns) - set(self.numeric()):
            raise SweepError(f"{self.label}: column {self.names[k]}: does not hold numbers only. Convert it.")
        texts = [self._frame.iloc[:, k] for k in sorted(set(range(len(self.names))) - set(self.numeric()))[:1]]
        for labels in [] if self._labels.dtype.kind in "iuf" else [self._labels.to_flat_index()], texts:
            self._check_labels(labels)
        for start in range(0, len(self._frame), PIECE_ROWS):
            piece = self._frame.iloc[start : start + PIECE_ROWS, list(columns)].to_numpy(float, na_value=np.nan)
            yield self._finite(piece, columns, gaps, start + 1)

    def numeric(self) -> list[int]:
        return [k for k, dtype in enumerate(self._frame.dtypes) if dtype.kind in "fiub"]

    def notes(self) -> list[str]:
        return [f"{row_numbers(self._odd)}: read as data, though the label suggests a summary."] if self._odd else []

    def _check_labels(self, columns: list[Any]) -> None:
        for labels in (pd.Series([str(label) for label in column], dtype=object) for column in columns):
            for row in np.flatnonzero(labels.str.contains(SUSPECT_LABEL)).tolist():
                is_doubtful(labels[row], f"{self.label}: row {row + 1}", numbered=False)
                self._odd.add(row + 1)


class DatasetTable(TableFile):
    """A row is a `sample`, or a `draw` of a `chain`. A variable along further dimensions gives columns like x[cod]."""

    def __init__(self, label: str, opener: Callable[[], AbstractContextManager[xr.Dataset]], reading: Reading) -> None:
        self.label, self._opener, self._notes = label, opener, list[str]()
        self._columns: dict[str, tuple[str, dict[Any, int]]] = {}
        with opener() as dataset:
            self._along = self._row_dimensions(dataset, reading)
            passed = [str(name) for name in dataset.variables if not self._add(dataset[name])]
            kinds = [dataset[name].dtype.kind for name, _ in self._columns.values()]
            if passed := [name for name in passed if name in dataset.data_vars or reading.is_wanted(name)]:
                self._notes.append(
                    f"ignored, as they are no columns along {', '.join(self._along)}: {listing(passed)}."
                )
        self.names, self._numeric = list(self._columns), [k for k, kind in enumerate(kinds) if kind in "fiub"]

    def pieces(self, columns: Sequence[int], gaps: Collection[int] = ()) -> Iterator[Floats]:
        for k in set(columns) - set(self._numeric):
            raise SweepError(f"{self.label}: column {self.names[k]}: does not hold numbers. Convert it.")
        *outer, inner = self._along
        with self._opener() as dataset:
            arrays = [dataset[name].variable.isel(at) for name, at in (self._columns[self.names[k]] for k in columns)]
            first, starts = 1, range(0, dataset.sizes[inner], PIECE_ROWS)
            for *places, start in product(*(range(dataset.sizes[dim]) for dim in outer), starts):
                rows = dict(zip(outer, places, strict=True)) | {inner: slice(start, start + PIECE_ROWS)}
                piece = np.column_stack([array.isel(rows).to_numpy().astype(float) for array in arrays])
                yield self._finite(piece, columns, gaps, first)
                first += len(piece)

    def numeric(self) -> list[int]:
        return self._numeric

    def notes(self) -> list[str]:
        return self._notes

    def _row_dimensions(self, dataset: xr.Dataset, reading: Reading) -> tuple[str, ...]:
        for dims in (("sample",), ("chain", "draw"), ("draw",)):
            if set(dims) <= set(dataset.dims):
                return dims
        shapes = {
            array.dims for name, array in dataset.variables.items() if reading.is_wanted(str(name)) and array.ndim
        }
        shapes = shapes or {tuple(dataset.dims)}
        if len(shapes) > 1 or len(only := shapes.pop()) != 1:
            raise SweepError(
                f"{self.label}: has the dimensions ({', '.join(map(str, dataset.dims))}), and it is not clear which "
                "counts the rows. Name it sample, or name two of them chain and draw."
            )
        return (str(only[0]),)

    def _add(self, array: xr.DataArray) -> bool:
        further = [dim for dim in array.dims if dim not in self._along]
        if not set(self._along) <= set(array.dims) or np.prod([array.sizes[dim] for dim in further]) > _MOST_ELEMENTS:
            return False
        for element in product(*(enumerate(array[dim].to_numpy().tolist()) for dim in further)):
            index = f"[{','.join(str(label) for _, label in element)}]" if further else ""
            self._columns[f"{array.name}{index}"] = (
                str(array.name),
                {dim: place for dim, (place, _) in zip(further, element, strict=True)},
            )
        return True


class NetcdfTable(DatasetTable):
    def __init__(self, path: Path, reading: Reading, *, classic: bool) -> None:
        self._path, self._engine = path, "scipy" if classic else "h5netcdf"
        groups = [] if classic else self._groups()
        self._group = _POSTERIOR if _POSTERIOR in groups else None
        with self._dataset() as dataset:
            if groups and not dataset.variables:
                raise SweepError(
                    f"{path}: has the groups {listing(groups)}, and none is {_POSTERIOR!r}. Save one alone."
                )
        super().__init__(str(path), self._dataset, reading)
        if others := [group for group in groups if group != self._group]:
            self._notes.append(f"these groups are ignored: {listing(others)}.")

    def _groups(self) -> list[str]:
        import h5netcdf

        with self._file() as file, h5netcdf.File(file, "r") as root:
            return list(root.groups)

    @contextmanager
    def _dataset(self) -> Iterator[xr.Dataset]:
        options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False, "engine": self._engine}
        options |= {"group": self._group} if self._group else {}
        with self._file() as file, xr.open_dataset(file, **options) as dataset:
            yield dataset

    @contextmanager
    def _file(self) -> Iterator[Any]:
        with opened(self._path) as file:
            try:
                yield file
            except (OSError, ValueError, KeyError, IndexError) as error:
                raise SweepError(f"{self._path}: is damaged NetCDF: {error}") from None
