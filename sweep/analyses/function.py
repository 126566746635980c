"""The outputs of the user's own NumPy function."""

import re
from collections.abc import Mapping

import numpy as np

from sweep.analyses.base import Analysis, Arrays, Block, Variable
from sweep.design.base import Space
from sweep.design.choice import design_of
from sweep.errors import SweepError
from sweep.kernels.jit import Floats
from sweep.model.expression import NAME
from sweep.pipeline.definition import Pipeline
from sweep.pipeline.function_model import FunctionModel, described, function_of, takes_mapping
from sweep.status import Status

_TRIED_ROWS = 200
_FAILURES = {-1: "not_computed", 0: "none", 1: "exception", 2: "not_finite"}


class Function(Analysis):
    """It is first called on a few rows of the design, to learn what it returns."""

    seconds_per_sample = 1e-4

    def __init__(self, pipeline: Pipeline, space: Space) -> None:
        assert isinstance(pipeline.model, FunctionModel)
        self._name, self._function = pipeline.model.name, function_of(pipeline.model)
        self._varied, self._fixed = list(space.extents), pipeline.set
        self._as_mapping = takes_mapping(pipeline.model, [*self._varied, *self._fixed])
        self.notes = []
        self._example = example = self._probe(pipeline)
        dims = {name: tuple(f"{name}_axis{k}" for k in range(1, array.ndim)) for name, array in example.items()}
        self.coords = {d: range(n) for name in dims for d, n in zip(dims[name], example[name].shape[1:], strict=True)}
        self.variables = [
            *(
                Variable(name, "bool" if array.dtype.kind == "b" else "float64", "", dims=dims[name], role="output")
                for name, array in example.items()
            ),
            Variable("failure", "int8", "how the function failed", flags=_FAILURES),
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
                results["failure"][chosen] = 1
                waiting += np.array_split(chosen, 2) if len(chosen) > 1 else []
                continue
            arrays = self._like_example(self._arrays(returned, len(chosen)))
            finite = [np.isfinite(array).reshape(len(chosen), -1).all(axis=1) for array in arrays.values()]
            for name, array in (arrays | {"failure": np.where(np.all(finite, axis=0), 0, 2)}).items():
                results[name][chosen] = array
        statuses = np.array([Status.OK, Status.SOLVER_FAILED, Status.UNDEFINED, Status.INVALID], np.int8)
        block.report(statuses[results["failure"]])
        return results

    def _call(self, values: Floats) -> object:
        """Each call gets arrays of its own, which it may alter."""
        arguments = self._fixed | {name: row.copy() for name, row in zip(self._varied, values, strict=True)}
        with np.errstate(all="ignore"):
            return self._function(arguments) if self._as_mapping else self._function(**arguments)

    def _probe(self, pipeline: Pipeline) -> Arrays:
        design, first_error = design_of(pipeline), None
        for row in np.unique(np.linspace(0, design.space.samples - 1, _TRIED_ROWS).astype(int)).tolist():
            try:  # several copies of the row, since code that is not vectorised can pass on one
                returned = self._call(np.repeat(design.block(row, row + 1), 7, axis=1))
            except (Exception, SystemExit) as error:
                first_error = first_error or described(error)
                continue
            if first_error:
                self.notes = [f"{self._name} raised {first_error}. Such samples have the status solver_failed."]
            return self._arrays(returned, 7)
        raise SweepError(f"{self._name} failed on every sample tried. {first_error}. It must take and return arrays.")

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
            if array.ndim and (len(array) != rows or not array.size):
                raise SweepError(
                    f"{self._name} returned {name} with shape {array.shape} for {rows} samples. Put the samples first."
                )
            arrays[name] = array if array.ndim else np.full(rows, array)
        return arrays

    def _like_example(self, arrays: Arrays) -> Arrays:
        def form(some: Arrays) -> dict[str, object]:
            return {name: (array.shape[1:], array.dtype.kind == "b") for name, array in some.items()}

        if form(arrays) != form(self._example):
            raise SweepError(f"{self._name} does not always return the same outputs, shapes and types. Make it do so.")
        return arrays
