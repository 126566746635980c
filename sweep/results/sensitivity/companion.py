"""A Saltelli design evaluated from the stored model and ranges, for a store whose own rows cannot feed Sobol's."""

import threading
from dataclasses import replace

import numpy as np

from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.execution.local import chunk_ranges, in_threads
from sweep.results.sensitivity.result import MOST_VALUES, Request
from sweep.results.sensitivity.screening import Screen
from sweep.status import Status
from sweep.study.designs.saltelli import Saltelli, rows_per_base
from sweep.study.evaluator import Evaluator
from sweep.study.tables import MAX_ROWS

_USUAL_BASES = 2**7, 2**15
_USUAL_SECONDS = 5


class Companion:
    def __init__(self, request: Request, second_order: bool, screen: Screen) -> None:
        self._request, self._second_order, self._screen = request, second_order, screen
        self._size, wanted = rows_per_base(request.pipeline, second_order), request.targets.variables
        space = Saltelli(request.pipeline, 1, second_order, request.seed).space
        self._evaluator = Evaluator(request.pipeline, replace(space, samples=MAX_ROWS))
        if not request.vouched:
            self._compare_with_stored()
        self._seconds = self._evaluator.seconds_for(wanted)
        self.largest_base = max(64, MOST_VALUES // (self._size * request.targets.width))
        self.matrix: Floats = np.empty((request.targets.width, 0))

    @property
    def usual_base(self) -> int:
        """About as many rows as the store has or as a few seconds buy. No clock is read, so it is repeatable."""
        rows = max(self._request.dataset.sizes["sample"], _USUAL_SECONDS / self._seconds)
        base = min(int(np.clip(rows / self._size, *_USUAL_BASES)), self.largest_base)
        return 1 << (base.bit_length() - 1)

    def grow(self, base: int) -> None:
        """Evaluate the rows that `matrix` lacks."""
        request, done, lock = self._request, self.matrix.shape[1], threading.Lock()
        design = Saltelli(request.pipeline, base, self._second_order, request.seed)
        added = design.space.samples - done
        self.matrix = np.pad(self.matrix, ((0, 0), (0, added)))

        def task(start: int, stop: int) -> None:
            results = self._evaluator(design.block(done + start, done + stop), request.targets.variables)
            self.matrix[:, done + start : done + stop] = part = request.targets.matrix(results)
            with lock:
                self._screen.add(part, results["status"])

        in_threads(task, chunk_ranges(added, int(np.clip(0.5 / self._seconds, 16, 2**16))), request.workers)

    def _compare_with_stored(self) -> None:
        """The user may have changed the dataset or the function, and new rows would then answer another question."""
        dataset, varied, wanted = self._request.dataset, self._evaluator.varied, self._request.targets.variables
        count = int(np.clip(1 / self._evaluator.seconds_for(wanted), 16, 1024))
        head = dataset.isel(sample=slice(count))
        if absent := [name for name in varied if name not in head]:
            raise SweepError(f"the dataset lacks the parameter {absent[0]}. Keep it, or use --method binned.")
        results = self._evaluator(np.array([head[name].values for name in varied], np.float64), wanted)
        ran = head["status"].values != Status.NOT_RUN.value
        for name in wanted:
            again, stored = results.get(name, np.empty(0)), head[name].values
            if again.shape != stored.shape or not np.allclose(again[ran], stored[ran], 1e-9, 0, equal_nan=True):
                raise SweepError(
                    f"{self._request.pipeline.model.name} does not give the stored {name}, so it cannot supply new "
                    "rows for Sobol indices. Use the sweep's own model and values, or --method binned."
                )
