"""The outputs of the user's own Python function."""

import socket
from collections.abc import Sequence
from typing import Any

import numpy as np

from sweep.analyses.base import Analysis, Block, Setup, Variable
from sweep.analyses.outputs.calling import Caller
from sweep.analyses.outputs.probing import Probed, agree, evaluated, form_of, probe
from sweep.arrays import Arrays, Integers
from sweep.errors import SweepError
from sweep.io.printing import prints_to_stderr
from sweep.status import Status

_FAILURE = "function_failure"
_NONE, _EXCEPTION, _NOT_FINITE, _OTHER_OUTPUTS = range(4)
_FAILURES = {-1: "not_computed", 0: "none", 1: "exception", 2: "not_finite", 3: "other_outputs"}
_STATUSES = np.array([Status.OK, Status.SOLVER_FAILED, Status.UNDEFINED, Status.SOLVER_FAILED, Status.INVALID], np.int8)
_WORTH_A_CHECK = 10  # seconds for a sample, up to which each worker repeats one


class Function(Analysis):
    """It is first probed, by the process that begins the run."""

    seconds_per_sample = 1e-4  # not the measured cost, on which the chunks of a store must not depend
    probed: Probed

    def __init__(self, setup: Setup, table: None) -> None:
        self._call = Caller(setup)
        with prints_to_stderr(), np.errstate(all="ignore"):
            self.probed = setup.probed or probe(self._call, np.array(setup.examples(), float).T)
            if setup.probed:
                self._check_worker()
        self.notes, self.unrepeatable = self.probed.notes, self.probed.unrepeatable
        self.measured_seconds = self.probed.seconds
        coords: dict[str, Sequence[Any]] = {}
        variables = []
        for name, (shape, is_truth, axes) in self.probed.form.items():
            dims = []
            for k, (length, axis) in enumerate(zip(shape, axes, strict=True), 1):
                dim, labels = axis or (f"{name}_axis{k}", range(length))
                dims.append(f"{name}_{dim}" if coords.get(dim, labels) != labels or dim in dims else dim)
                coords[dims[-1]] = labels
            variables.append(Variable(name, "bool" if is_truth else "float64", "", dims=tuple(dims), role="output"))
        self.coords = coords
        self.variables = [*variables, Variable(_FAILURE, "int8", "how the function failed", flags=_FAILURES)]

    def fill(self, block: Block) -> Arrays:
        rows, valid = len(block.valid), np.flatnonzero(block.valid)
        results = {
            v.name: np.full((rows, *(len(self.coords[dim]) for dim in v.dims)), v.fill_value) for v in self.variables
        }
        failure = results[_FAILURE]
        waiting = [valid] if self.probed.vectorised and len(valid) else list(valid[::-1, None])
        with prints_to_stderr(), np.errstate(all="ignore"):
            while waiting:  # halve the rows until those that fail stand alone
                chosen = waiting.pop()
                failure[chosen] = outcome = self._fill_rows(block, chosen, results)
                if outcome != _NONE and len(chosen) > 1:
                    waiting += np.array_split(chosen, 2)
        finite = [np.isfinite(results[name]).reshape(rows, -1).all(axis=1) for name in self.probed.form]
        failure[(failure == _NONE) & ~np.all(finite, axis=0)] = _NOT_FINITE
        block.report(_STATUSES[failure])
        return results

    def _fill_rows(self, block: Block, chosen: Integers, results: Arrays) -> int:
        try:
            outputs = evaluated(
                self._call, self.probed.way, block.values[:, chosen], block.stream[chosen[0]], block.seed
            )
        except SweepError:
            return _OTHER_OUTPUTS
        except (Exception, SystemExit):
            return _EXCEPTION
        if form_of(outputs) != self.probed.form:
            return _OTHER_OUTPUTS
        if len(chosen) > 1 and not any(np.isfinite(output.values).any() for output in outputs.values()):
            return _NOT_FINITE  # it may have caught the error of one sample, and given up on all
        for name, output in outputs.items():
            results[name][chosen] = output.values
        return _NONE

    def _check_worker(self) -> None:
        """A worker imports modules afresh. Another machine is not checked, since chaos would magnify its rounding."""
        probed = self.probed
        if probed.unrepeatable or probed.host != socket.gethostname() or probed.seconds > _WORTH_A_CHECK:
            return
        try:
            here = evaluated(self._call, probed.way, probed.row)
            tags = {name: probed.example[name] for name in probed.tags if (here[name].values % 1 == 0).all()}
            same = agree(here | tags, probed.example, rtol=1e-6)
        except (Exception, SystemExit):
            return  # its samples will say so
        if not same:
            raise SweepError(
                f"{self._call.model.name} gives other results in a worker than here. If you changed a module after"
                " importing it, make that change in its file; if it uses a scratch file, give each process its own."
            )
