"""`[series]`: a column of a table as a function of time. Each value holds until the next."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import model_validator

from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.io.schema import Described, Expression, Real

_EVEN = 1e-6  # relative: months as decimal years differ by rounding


class Series(Described):
    """Once read, it holds its own numbers, so that a store needs no file and a changed file is another study."""

    file: str | None = None
    time: str | None = None
    column: str | None = None
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    notes: tuple[str, ...] = ()  # on how the file was read
    times: tuple[Real, ...]
    values: tuple[Real, ...]
    gaps: Literal["refuse", "hold"] = "refuse"
    after: Expression | None = None  # its value once the rows have run out; there its own name is the last value

    @model_validator(mode="before")
    @classmethod
    def _read(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or "values" in given:
            return given
        if not all(isinstance(given.get(key), str | Path) for key in ("file", "time", "column")):
            raise ValueError('needs a table. Write, say, { file = "catch.csv", time = "year", column = "catch" }')
        from sweep.io.tables import read_columns  # Arrow takes long to import

        path = Path(given["file"]).expanduser()
        try:
            read = read_columns(
                path, [given["time"], given["column"]], sheet=given.get("sheet"), decimal=given.get("decimal")
            )
        except SweepError as error:
            raise ValueError(str(error)) from None
        order = np.argsort(read.values[given["time"]], kind="stable")
        times, values = (read.values[given[key]][order].tolist() for key in ("time", "column"))
        return {**given, "file": path.name, "times": times, "values": values, "notes": read.notes}

    @model_validator(mode="after")
    def _check(self) -> Series:
        time, steps = self.time or "time", np.diff(self.times)
        if not self.times or len(self.times) != len(self.values):
            raise ValueError(f"has {len(self.times)} times and {len(self.values)} values. Give a value for each time")
        if (steps < 0).any():
            raise ValueError("times must rise. Sort them")
        if (steps == 0).any():
            raise ValueError(f"{time} {self.times[np.argmin(steps)]:g} is repeated. Keep one row, or add them up")
        usual = steps <= steps.min(initial=np.inf) * (1 + _EVEN)
        skips = steps >= steps.min(initial=np.inf) * (2 - _EVEN)
        if self.gaps == "refuse" and skips.any() and 2 * usual.sum() >= len(steps):
            before, after = self.times[np.argmax(skips) :][:2]
            raise ValueError(
                f"there is a gap from {time} {before:g} to {after:g}. "
                'Add the missing rows, or write gaps = "hold" to let each value hold until the next'
            )
        return self

    @property
    def end(self) -> float:
        """The last value holds for as long as the shortest step, so yearly rows to 2020 reach the start of 2021."""
        return self.times[-1] + (float(np.diff(self.times).min()) if len(self.times) > 1 else 1.0)

    def at(self, times: Floats) -> Floats:
        rows = np.searchsorted(self.times, times, side="right") - 1
        return np.array(self.values)[np.maximum(rows, 0)]


def beside(series: Any, folder: Path) -> Any:
    """The table `[series]` of a model file, with its files found from that file's folder."""
    if not isinstance(series, dict):
        return series
    return {
        name: keys | {"file": folder / Path(keys["file"]).expanduser()}
        if isinstance(keys, dict) and isinstance(keys.get("file"), str) and "values" not in keys
        else keys
        for name, keys in series.items()
    }


def notes_on(series: Mapping[str, Series]) -> list[str]:
    return [f"series {name}: {note}" for name, each in series.items() for note in each.notes]
