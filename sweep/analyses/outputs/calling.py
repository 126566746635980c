"""The ways to call a user's function: with what arguments, and for how many samples at a time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from sweep.analyses.base import Setup
from sweep.analyses.outputs.returned import Output, Outputs, along_time, outputs_of
from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.model.function import RNG, FunctionModel, bundle_of, check_arguments, function_of

_SPAWN_KEY = 256  # a design's own streams are keyed by bytes, so none of them begins with this


@dataclass(frozen=True)
class Way:
    """`values` come as numbers, for one sample, or as arrays, for one or more."""

    arguments: Literal["named", "matrix"]  # by keyword or in a dict; or as the columns of SALib's X
    values: Literal["numbers", "arrays"]
    integers: bool = True  # whole numbers come as int
    time: str = ""  # the output that holds the times of the others


class Caller:
    def __init__(self, setup: Setup) -> None:
        assert isinstance(setup.model, FunctionModel)
        self.model, self._function = setup.model, function_of(setup.model)
        self.varied, self.held, self._labels = list(setup.space.extents), dict(setup.held), setup.labels
        self.bundle = bundle_of(self.model, self.varied, self.held)
        check_arguments(self.model, self.varied, self.held)
        self.whole = _whole_names(setup, self.model)
        self.stem = "y" if {"y", "y1", "y2", "y3"}.isdisjoint([*self.varied, *self.held]) else "result"

    @property
    def may_take_matrix(self) -> bool:
        """A matrix has only numbers, and only a column for what is varied."""
        return bool(self.bundle) and not self._labels and set(self.held) <= set(self.model.arguments)

    def __call__(self, way: Way, values: Floats, stream: int, seed: int) -> Outputs:
        """`values` is shaped (parameter, sample). The outputs of arrays keep the samples as their first axis."""
        stacked, keywords = way.values == "arrays", {}
        if self.model.random:
            keywords[RNG] = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_SPAWN_KEY, int(stream))))
        named = {name: self._held(name, way) for name in self.held}
        if way.arguments == "matrix":
            returned = self._function(values.T.copy() if stacked else values[:, 0].copy(), **named, **keywords)
        else:
            named |= {name: self._varied(name, row, way) for name, row in zip(self.varied, values, strict=True)}
            if self.bundle:
                own = {name: named.pop(name) for name in self.held if name in self.model.arguments}
                returned = self._function(named, **own, **keywords)
            else:
                returned = self._function(**named, **keywords)
        return self.timed(outputs_of(returned, self.stem, stacked=stacked), way)

    def timed(self, outputs: Outputs, way: Way) -> Outputs:
        if not way.time:
            return outputs
        first_of_tuple = way.time == f"{self.stem}1"
        outputs = along_time(outputs, way.time, "t" if first_of_tuple else way.time, stacked=way.values == "arrays")
        if first_of_tuple:  # as in (t, y), so the others are numbered without it
            return {f"{self.stem}{k}" if len(outputs) > 1 else self.stem: o for k, o in enumerate(outputs.values(), 1)}
        return outputs

    def _held(self, name: str, way: Way) -> Any:
        value = self.held[name]
        if isinstance(value, bool | str):
            return value
        return int(value) if way.integers and name in self.whole else float(value)

    def _varied(self, name: str, row: Floats, way: Way) -> Any:
        """Each call gets arrays of its own, which it may alter."""
        if name in self._labels:
            labels, codes = self._labels[name], row.astype(np.intp)
            return np.array(labels)[codes] if way.values == "arrays" else labels[codes[0]]
        whole = way.integers and name in self.whole and (row % 1 == 0).all()
        array = row.astype(np.int64 if whole else np.float64)
        return array if way.values == "arrays" else array.item()


def by_sample(outputs: Outputs, rows: int) -> Outputs:
    """Outputs of arrays, checked to have the samples first. One number for several samples is repeated."""
    for name, (values, _) in outputs.items():
        if values.ndim and len(values) != rows:
            raise SweepError(f"returned {name} with shape {values.shape} for {rows} samples. Put the samples first.")
    return {
        name: Output(values if values.ndim else np.full(rows, values), axes[1:])
        for name, (values, axes) in outputs.items()
    }


def _whole_names(setup: Setup, model: FunctionModel) -> set[str]:
    """The parameters that are given as whole numbers, unless the function's signature asks for floats."""
    held: Mapping[str, Any] = setup.held
    written = [name for name, value in held.items() if type(value) is int]
    asked = [name for name, value in held.items() if isinstance(value, float) and value.is_integer()]
    types = model.types()
    names = {*setup.whole, *written, *(name for name in asked if types.get(name) is int)}
    return {name for name in names if types.get(name) is not float}
