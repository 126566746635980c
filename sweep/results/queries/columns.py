"""The columns of an answer, and blocks of arrays as tables of them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from sweep.analyses.base import Variable
from sweep.arrays import Arrays, Mask
from sweep.model.elements import split_commas
from sweep.results.queries.selection import Selection


def listed(given: str | Iterable[str] | None) -> list[str]:
    """Items in a list, or with commas between them; the comma of `min(a, b)` or `A[i,j]` does not count."""
    texts = [given] if isinstance(given, str) else given if given is not None else ()
    return list(dict.fromkeys(item for text in texts for item in split_commas(text) if item))


class Columns:
    """`sample`, then variables and expressions. A variable with further dimensions spreads over several columns."""

    def __init__(self, selection: Selection, wanted: Iterable[str]) -> None:
        self.selection, known = selection, selection.vocabulary
        self.texts = list(dict.fromkeys(["sample", *wanted]))
        self.formulas = {text: known.formula(text) for text in self.texts if text not in known.variables}
        self.variables = {text: self._variable(text) for text in self.texts}
        self.names = list(dict.fromkeys(name for text in self.texts for name in self._sources(text)))

    def empty(self) -> Arrays:
        """A block with no samples, from which an answer with no rows gets its columns."""
        dataset = self.selection.dataset
        return {
            name: np.empty((0, *dataset.variables[name].shape[1:]), dataset.variables[name].dtype)
            for name in ("status", *self.names)
        }

    def table(self, block: Arrays) -> pd.DataFrame:
        columns = {}
        for text, variable in self.variables.items():
            values = self.formulas[text](block) if text in self.formulas else block[text]
            unknown = self.selection.unknown(self._sources(text), block)
            for index in np.ndindex(values.shape[1:]):
                columns[self._heading(text, variable, index)] = self._column(text, values[:, *index], unknown)
        return pd.DataFrame(columns)

    def described(self) -> dict[str, Variable]:
        """The variable behind each column of a table."""
        sizes = self.selection.dataset.sizes
        return {
            self._heading(text, variable, index): variable
            for text, variable in self.variables.items()
            for index in np.ndindex(*(sizes[dim] for dim in variable.dims))
        }

    def _variable(self, text: str) -> Variable:
        if (formula := self.formulas.get(text)) is None:
            return self.selection.vocabulary.variables[text]
        return self.selection.variable(formula) or Variable(
            text, "bool" if formula.is_truth else "float64", formula.text
        )

    def _sources(self, text: str) -> list[str]:
        return self.formulas[text].names if text in self.formulas else [text]

    def _heading(self, text: str, variable: Variable, index: tuple[int, ...]) -> str:
        indexes = self.selection.dataset.indexes
        return text + "".join(
            f"[{indexes[dim][k] if dim in indexes else k}]" for dim, k in zip(variable.dims, index, strict=True)
        )

    def _column(self, text: str, values: Any, unknown: Mask) -> Any:
        variable = self.variables[text]
        values = np.array(values, variable.dtype)
        if variable.flags:
            codes = pd.Index(list(variable.flags)).get_indexer(values)
            return pd.Categorical.from_codes(np.where(unknown, -1, codes), list(variable.flags.values()))
        if values.dtype.kind == "f":
            # A stored number is NaN unless it was computed, and one analysis may fail after another has answered.
            return values if variable.name in self.selection.dataset else np.where(unknown, np.nan, values)
        if variable.name == "sample" or not self.selection.may_lack(self._sources(text)):
            return values
        return (pd.arrays.BooleanArray if values.dtype.kind == "b" else pd.arrays.IntegerArray)(values, unknown)
