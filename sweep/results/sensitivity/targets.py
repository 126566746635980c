"""The outputs whose indices are wanted, as one matrix with a column for each of their cells."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweep.analyses.conditions import Formula, Vocabulary, variables_of
from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.model.definition import indexing_of
from sweep.model.expression import NAME
from sweep.status import Status
from sweep.store.reading import check_variable, flags_of, names_with_role
from sweep.study.pipeline import Pipeline, fixed_model
from sweep.study.tables import SensitivityTable

Columns = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Target:
    """A stored variable, or an expression of some. It has one cell, or one for each time, say."""

    name: str
    sizes: dict[str, int]  # of its dimensions other than `sample`
    cells: slice
    formula: Formula | None = None


def vocabulary_of(dataset: xr.Dataset, pipeline: Pipeline) -> Vocabulary:
    fixed = {name: value for name, value in fixed_model(pipeline).values.items() if name not in pipeline.vary}
    return Vocabulary(variables_of(dataset), fixed, indexing_of(fixed_model(pipeline)))


def usual_outputs(dataset: xr.Dataset) -> list[str]:
    """The model's outputs, or else its states; those along other dimensions only where there is nothing else."""
    choices = [names_with_role(dataset, role) for role in ("output", "state", "result")]
    numbers = [[name for name in names if dataset.variables[name].dtype.kind in "fb"] for names in choices]
    plain = [[name for name in names if dataset.variables[name].ndim == 1] for names in numbers[:2]]
    truths = [name for name in ("exists", "stable") if name in dataset.data_vars]
    return list(dict.fromkeys([*truths, *next(filter(None, [*plain, *numbers]), [])]))


def trusted(status: NDArray[np.int8], dtype: np.dtype[Any]) -> NDArray[np.bool_]:
    """Where a value is a result and not a fill. A number stays good beside another output that is undefined."""
    ok: NDArray[np.bool_] = status == Status.OK.value
    return ok | (status == Status.UNDEFINED.value) if dtype.kind == "f" else ok


class Targets:
    def __init__(self, dataset: xr.Dataset, known: Vocabulary, texts: Sequence[str], asked: SensitivityTable) -> None:
        self._asked, self.each, self.width = asked, list[Target](), 0
        if not texts:
            raise SweepError("the store holds no output. Name a variable with --output.")
        for text in known.by_element(texts):
            sizes, formula = _meaning(dataset, known, text)
            cells = slice(self.width, self.width + math.prod(sizes.values()))
            self.each.append(Target(text, sizes, cells, formula))
            self.width = cells.stop
        used = (target.formula.names if target.formula else [target.name] for target in self.each)
        self.variables = list(dict.fromkeys(name for names in used for name in names))
        self.statuses = known.statuses(self.variables) or ["status"]
        self._statuses = {name: variable.status for name, variable in known.variables.items()}

    def matrix(self, block: Columns) -> Floats:
        """Shaped (cell, row), with NaN where undefined. Every option but the rank transform has been applied."""
        asked, matrix = self._asked, np.empty((self.width, len(block["status"])))
        for target in self.each:
            part = matrix[target.cells]
            values = target.formula(block) if target.formula else block[target.name]
            part[:] = values.reshape(part.shape[::-1]).T
            defined = np.isfinite(part)
            for name in target.formula.names if target.formula else [target.name]:
                defined &= trusted(block[self._statuses.get(name, "status")], block[name].dtype)
                if target.formula:
                    defined &= ~np.isnan(block[name])
            if asked.undefined == "indicator":
                part[:] = defined
            else:
                part[~defined] = np.nan if asked.fill is None else asked.fill
            if asked.transform == "log":
                if (part <= 0).any():
                    raise SweepError(
                        f"{target.name} is 0 or less in some rows, so it has no log. Use --transform rank."
                    )
                np.log(part, out=part)
        return matrix


def _meaning(dataset: xr.Dataset, known: Vocabulary, text: str) -> tuple[dict[str, int], Formula | None]:
    if text not in dataset.data_vars and not re.fullmatch(NAME, text):
        return {}, known.formula(text)
    check_variable(dataset, text)
    if flags := flags_of(dataset[text]):
        example = f""" Ask about one of its values: --output '{text} == "{list(flags.values())[-1]}"'."""
        raise SweepError(f"{text} is a label, not a number.{example if dataset[text].ndim == 1 else ''}")
    return {str(dim): size for dim, size in dataset[text].sizes.items() if dim != "sample"}, None
