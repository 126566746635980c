"""Write a stream of like tables as one CSV, JSON, Parquet or NetCDF file. Numbers keep all their digits."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sweep.analyses.base import Variable
from sweep.errors import SweepError
from sweep.io.units import unit_attrs
from sweep.io.writing import inert, replacing

Tables = Iterable[pd.DataFrame]

_ROWS_OF_TEXT = 8192  # at a time: a few MB of text, and output starts at once


def export(tables: Tables, out: str | PathLike[str], variables: Mapping[str, Variable]) -> int:
    """Gives the number of rows. `variables` describes the columns, for a format that can hold descriptions."""
    path, lengths = Path(out).expanduser(), []
    if (suffix := path.suffix.lower()) not in (".csv", ".json", ".parquet", ".nc"):
        raise SweepError(f"{path}: the name does not tell the format. End it with .csv, .json, .parquet or .nc.")

    def counted() -> Iterator[pd.DataFrame]:
        for table in tables:
            lengths.append(len(table))
            yield table

    with replacing(path) as draft:
        if suffix == ".parquet":
            _write_parquet(counted(), draft)
        elif suffix == ".nc":
            _write_netcdf(counted(), draft, variables)
        else:
            with draft.open("w", encoding="utf-8", newline="") as file:
                file.writelines((csv_text if suffix == ".csv" else json_text)(counted()))
    return sum(lengths)


def pieces(tables: Tables) -> Iterator[pd.DataFrame]:
    """Tables small enough to turn into text. An empty table stays, for the sake of its heading."""
    for table in tables:
        for start in range(0, max(len(table), 1), _ROWS_OF_TEXT):
            yield table.iloc[start : start + _ROWS_OF_TEXT]


def csv_text(tables: Tables) -> Iterator[str]:
    """By Arrow, which is ten times as fast as pandas at this."""
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.csv

    for number, table in enumerate(map(inert, pieces(tables))):
        if number == 0:
            csv.writer(heading := io.StringIO(), lineterminator="\n").writerow(table.columns)
            yield heading.getvalue()
        arrays = [pa.array(column, from_pandas=True) for _, column in table.items()]
        arrays = [pc.if_else(array, "True", "False") if pa.types.is_boolean(array.type) else array for array in arrays]
        texts = (str(text) for _, column in table.items() if column.dtype.kind == "O" for text in column.unique())
        quoting = "needed" if set("".join(texts)) & set(',"\r\n') else "none"  # Arrow quotes all text or none
        options, body = pa.csv.WriteOptions(include_header=False, quoting_style=quoting), io.BytesIO()
        pa.csv.write_csv(pa.table(arrays, names=list(table.columns)), body, options)
        yield body.getvalue().decode()


def json_text(tables: Tables) -> Iterator[str]:
    """A list with a row on each line. JSON has no NaN or infinity, so they become null."""
    opening = "[\n"
    for table in pieces(tables):
        if len(table):
            names = list(table.columns)
            rows = zip(*(_json_values(column) for _, column in table.items()), strict=True)
            yield opening + ",\n".join(json.dumps(dict(zip(names, row, strict=True)), allow_nan=False) for row in rows)
            opening = ",\n"
    yield "[]\n" if opening == "[\n" else "\n]\n"


def _json_values(column: pd.Series) -> list[Any]:
    known = np.isfinite(column) if column.dtype.kind == "f" else column.notna()
    return column.astype(object).where(known, None).tolist()


def _write_parquet(tables: Iterator[pd.DataFrame], path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet

    parts = (pa.Table.from_pandas(table, preserve_index=False) for table in tables)
    first = next(parts)
    with pa.parquet.ParquetWriter(path, first.schema) as writer:
        for part in chain([first], parts):
            writer.write_table(part)


def _write_netcdf(tables: Iterator[pd.DataFrame], path: Path, variables: Mapping[str, Variable]) -> None:
    import h5netcdf

    first = next(tables)
    dimension, stop = "sample" if "sample" in first else "group", 0
    with h5netcdf.File(path, "w") as file:
        file.dimensions[dimension] = None
        arrays = {}
        for name, column in first.items():
            variable = variables.get(str(name), Variable(str(name), "", ""))
            arrays[name] = _netcdf_variable(file, dimension, str(name), column, variable)
        for table in chain([first], tables):
            start, stop = stop, stop + len(table)
            file.resize_dimension(dimension, stop)
            for name, column in table.items() if len(table) else ():
                arrays[name][start:stop] = _netcdf_values(column)


def _netcdf_variable(file: Any, dimension: str, name: str, column: pd.Series, variable: Variable) -> Any:
    import h5py

    if not name[0].isalnum() or "/" in name:
        raise SweepError(f"NetCDF cannot name a variable {name!r}. Name it with --derive 'NAME={name}'.")
    dtype = h5py.string_dtype() if column.dtype.kind == "O" else _netcdf_values(column).dtype
    array = file.create_variable(name, (dimension,), dtype, chunks=(int(np.clip(len(column), 256, 16384)),))
    truth = "bool" if column.dtype == np.bool_ else ""  # xarray's mark for what NetCDF has no type for
    for key, text in {"long_name": variable.about, **unit_attrs(variable.unit), "dtype": truth}.items():
        if text:
            array.attrs[key] = text
    return array


def _netcdf_values(column: pd.Series) -> Any:
    if column.dtype.kind == "O":
        return column.astype(object).where(column.notna(), "").to_numpy()
    if isinstance(column.dtype, pd.api.extensions.ExtensionDtype):
        return column.to_numpy(np.float64, na_value=np.nan)
    return column.to_numpy(np.int8 if column.dtype.kind == "b" else None)
