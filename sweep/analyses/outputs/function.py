"""The outputs of the user's own NumPy function."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from sweep.analyses.base import Analysis, Block, Setup, Variable
from sweep.arrays import Arrays, Floats
from sweep.errors import SweepError
from sweep.model.expression import NAME
from sweep.model.function import FunctionModel, described, function_of, takes_mapping
from sweep.status import Status

_STRIDE = 40  # between the rows tried first; the others are tried only if those fail
_COPIES = 7  # of a trial row, since code that is not vectorised can pass on one
_FAILURE = "function_failure"
_FAILURES = {-1: "not_computed", 0: "none", 1: "exception", 2: "not_finite"}


class Function(Analysis):
    """It is first called on a few rows of the design, to learn what it returns."""

    seconds_per_sample = 1e-4

    def __init__(self, setup: Setup, table: None) -> None:
        assert isinstance(setup.model, FunctionModel)
        self._name, self._function = setup.model.name, function_of(setup.model)
        self._varied, self._fixed = list(setup.space.extents), dict(setup.held)
        self._as_mapping = takes_mapping(setup.model, [*self._varied, *self._fixed])
        self._example: Arrays = {}
        self._probe(setup.examples())
        example = self._example
        dims = {name: tuple(f"{name}_axis{k}" for k in range(1, array.ndim)) for name, array in example.items()}
        self.coords = {d: range(n) for name in dims for d, n in zip(dims[name], example[name].shape[1:], strict=True)}
        self.variables = [
            *(
                Variable(name, "bool" if array.dtype.kind == "b" else "float64", "", dims=dims[name], role="output")
                for name, array in example.items()
            ),
            Variable(_FAILURE, "int8", "how the function failed", flags=_FAILURES),
        ]

    def fill(self, block: Block) -> Arrays:
        rows = len(block.valid)
        results = {
            v.name: np.full((rows, *(len(self.coords[dim]) for dim in v.dims)), v.fill_value) for v in self.variables
        }
        waiting = [np.flatnonzero(block.valid)] if block.valid.any() else []
        while waiting:  # halve the rows until those that raise stand alone
            chosen = waiting.pop()
            try:
                returned = self._call(block.values[:, chosen])
            except (Exception, SystemExit):
                results[_FAILURE][chosen] = 1
                waiting += np.array_split(chosen, 2) if len(chosen) > 1 else []
                continue
            arrays = self._like_example(self._arrays(returned, len(chosen)))
            finite = [np.isfinite(array).reshape(len(chosen), -1).all(axis=1) for array in arrays.values()]
            for name, array in (arrays | {_FAILURE: np.where(np.all(finite, axis=0), 0, 2)}).items():
                results[name][chosen] = array
        statuses = np.array([Status.OK, Status.SOLVER_FAILED, Status.UNDEFINED, Status.INVALID], np.int8)
        block.report(statuses[results[_FAILURE]])
        return results

    def _call(self, values: Floats) -> object:
        """Each call gets arrays of its own, which it may alter."""
        arguments = self._fixed | {name: row.copy() for name, row in zip(self._varied, values, strict=True)}
        with np.errstate(all="ignore"):
            return self._function(arguments) if self._as_mapping else self._function(**arguments)

    def _probe(self, rows: Sequence[Sequence[float]]) -> None:
        errors, successes = [], 0
        for k, row in enumerate([*rows[::_STRIDE], *rows[::-1]]):
            if successes > 1 and k > len(rows[::_STRIDE]):
                break
            try:
                returned = self._call(np.array([row] * _COPIES).T)
            except (Exception, SystemExit) as error:
                errors.append(described(error))
                continue
            self._example, successes = self._like_example(self._arrays(returned, _COPIES)), successes + 1
        if not successes:
            raise SweepError(f"{self._name} failed on every sample tried. {errors[0]}. It must take and return arrays.")
        self.notes = [f"{self._name} raised {text}. Such samples have the status solver_failed." for text in errors[:1]]

    def _arrays(self, returned: object, rows: int) -> Arrays:
        if not isinstance(returned, Mapping) or not returned:
            kind = "an empty dict" if isinstance(returned, Mapping) else type(returned).__name__
            raise SweepError(f'{self._name} returned {kind}. Return a dict of arrays, such as {{"y": y}}.')
        arrays = {}
        for name, value in returned.items():
            if not (isinstance(name, str) and re.fullmatch(NAME, name)) or name == "sample" or len(name) > 100:
                raise SweepError(f"{self._name} returned the key {name!r}, which cannot name an output. Rename it.")
            try:
                array = np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else np.asarray(value)
            except ValueError:
                array = np.array(None)
            if array.dtype.kind not in "biuf":
                raise SweepError(f"{self._name} returned {name} as {array.dtype}. Return an array of real numbers.")
            if not array.ndim and name in self._example and array != self._example[name][0] and not np.isnan(array):
                raise SweepError(f"{self._name} returned one number for all samples as {name}. Return one for each.")
            if array.ndim and (len(array) != rows or not array.size):
                raise SweepError(
                    f"{self._name} returned {name} with shape {array.shape} for {rows} samples. Put the samples first."
                )
            arrays[name] = array if array.ndim else np.full(rows, array)
        return arrays

    def _like_example(self, arrays: Arrays) -> Arrays:
        def form(some: Arrays) -> dict[str, object]:
            return {name: (array.shape[1:], array.dtype.kind == "b") for name, array in some.items()}

        if self._example and form(arrays) != form(self._example):
            raise SweepError(f"{self._name} does not always return the same outputs, shapes and types. Make it do so.")
        return arrays
