"""A companion: the new rows that Sobol indices need, where the store is not a Saltelli design.

They take the route of a sweep's rows. A slow model's are kept in the store as they come, and so computed once.
"""

import hashlib
import io
import json
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from zipfile import BadZipFile

import numpy as np

from sweep import __version__
from sweep.arrays import Arrays, Floats
from sweep.errors import SweepError
from sweep.execution.engines import Scheduler, current_client, engine_for
from sweep.execution.job import Evaluation, Rows, dumps
from sweep.execution.progress import progress
from sweep.model.kinds import kind_of
from sweep.results.sensitivity.result import MOST_VALUES, Request
from sweep.results.sensitivity.screening import Screen
from sweep.status import Status
from sweep.store.layout import KEPT
from sweep.store.reading import source_storage
from sweep.study.designs.choice import streams_of
from sweep.study.designs.saltelli import Saltelli, rows_per_base, saltelli_streams
from sweep.study.evaluator import Evaluator
from sweep.study.tables import MAX_ROWS, SensitivityTable

SMALLEST_BASE = 32  # four points in each replicate
_USUAL_BASES = 2**7, 2**15  # from rough indices to about two decimals
_USUAL_SECONDS = 5  # that a user waits without having asked for a size
_MOST_SECONDS = 20  # of a model whose cost was measured; only then does a clock decide the size
_SLOW = 1e-3  # seconds for a row, above which it is worth keeping
_BRIEF = 1.0  # seconds in all, which are worth neither an announcement nor the start of processes
_CHECK = -1  # the task that evaluates stored rows again
_RTOL = 1e-9  # allows for another machine's rounding, and not for another model

Span = tuple[int, int]


def usual_base(stored: int, per_base: int, evaluator: Evaluator, wanted: list[str]) -> int:
    """About as many rows as are `stored` or as a few seconds buy."""
    base = np.clip(max(stored, _USUAL_SECONDS / evaluator.seconds_for(wanted)) / per_base, *_USUAL_BASES)
    if evaluator.measured_seconds:
        base = np.clip(max(stored, _MOST_SECONDS / evaluator.measured_seconds) / per_base, SMALLEST_BASE, base)
    return 1 << (int(base).bit_length() - 1)


def first_base(asked: SensitivityTable, usual: int) -> int:
    """With a precision to reach, it starts small and grows."""
    return asked.samples or (min(usual, 1024) if asked.precision else usual)


class Companion:
    """`matrix` holds the outputs of the rows so far, shaped (cell, row)."""

    def __init__(self, request: Request, second_order: bool, screen: Screen) -> None:
        self._request, self._second_order, self._screen = request, second_order, screen
        self._per_base, self._wanted = rows_per_base(request.pipeline, second_order), request.targets.variables
        space = Saltelli(request.pipeline, 1, second_order, request.seed).space
        self._evaluator = Evaluator(request.pipeline, replace(space, samples=MAX_ROWS))
        self._evaluator.require_repeatable("Sobol", " Or use --method binned.")
        self._seconds = self._evaluator.measured_seconds or self._evaluator.seconds_for(self._wanted)
        # Equations are in the store, but a function may read anything.
        self._checked = request.from_model and kind_of(request.pipeline.model).has_equations
        self._storage = source_storage(request.dataset) if self._seconds > _SLOW else None
        study = [__version__, request.dataset.attrs.get("study"), getattr(request.pipeline.model, "digest", "")]
        key = json.dumps([*study, request.seed, second_order, sorted(self._wanted)])
        self._folder = f"{KEPT}/companion-{hashlib.sha256(key.encode()).hexdigest()[:16]}"
        self.largest_base = max(64, MOST_VALUES // (self._per_base * request.targets.width))
        self.matrix: Floats = np.empty((request.targets.width, 0))

    @property
    def usual_base(self) -> int:
        base = usual_base(self._request.dataset.sizes["sample"], self._per_base, self._evaluator, self._wanted)
        return min(base, 1 << (self.largest_base.bit_length() - 1))

    def grow(self, base: int) -> None:
        """Evaluate the rows that `matrix` lacks."""
        request, done, lock = self._request, self.matrix.shape[1], threading.Lock()
        design = Saltelli(request.pipeline, base, self._second_order, request.seed)
        total, arrived = design.space.samples, list[tuple[Span, Arrays]]()
        self.matrix = np.pad(self.matrix, ((0, 0), (0, total - done)))
        spans = list(self._recall(done, total))
        left = sum(stop - start for start, stop in spans)
        brief = left * self._seconds < _BRIEF
        if shown := request.progress and not brief:
            self._announce(total, left)

        def rows(task: int) -> Rows:
            if task == _CHECK:
                return self._stored_rows()
            stream = saltelli_streams(request.pipeline, self._second_order, np.arange(*spans[task]))
            return Rows(design.block(*spans[task]), stream, request.seed)

        def report(task: int, results: Arrays) -> None:
            with lock:
                if task == _CHECK:
                    self._compare_with_stored(results)
                else:
                    advance(len(results["status"]))
                    arrived.append((spans[task], results))
                while self._checked and arrived:  # none is used or kept before the check is passed
                    span, new = arrived.pop()
                    self._add(span[0], new)
                    self._keep(span, new)

        if tasks := [*[_CHECK] * (not self._checked), *range(len(spans))]:
            pipeline = request.pipeline.model_copy(update={"cluster": request.cluster})  # never a store's job script
            with (
                engine_for(pipeline, *self._route(brief), self._log) as engine,
                progress(total, shown, done=total - left) as advance,
            ):
                engine(Evaluation(self._evaluator, self._wanted, rows), tasks, report)

    def _route(self, brief: bool) -> tuple[int | None, Scheduler]:
        """A function never shares a process with another call of itself, unless the user asks for threads."""
        request = self._request
        chosen = request.workers or request.scheduler or request.cluster or current_client()
        if request.scheduler is None and kind_of(request.pipeline.model).holds_the_gil:
            try:
                dumps(request.pipeline)
            except SweepError:
                return 1, "threads"
            if brief and not chosen:
                return 1, "threads"
        return request.workers, request.scheduler

    def _add(self, start: int, results: Arrays) -> None:
        self.matrix[:, start : start + len(results["status"])] = part = self._request.targets.matrix(results)
        self._screen.add(part, results["status"])

    def _recall(self, start: int, stop: int) -> Iterator[Span]:
        """Add the rows that are kept, and give the others in tasks of about half a second."""
        size = int(np.clip(0.5 / self._seconds, 1 if self._evaluator.measured_seconds else 16, 2**16))
        files = self._storage.listdir(self._folder) if self._storage else ()
        matches = filter(None, (re.fullmatch(r"(\d+)-(\d+)\.npz", file) for file in files))
        for first, last in [*sorted((int(match[1]), int(match[2])) for match in matches), (stop, stop + 1)]:
            first = min(first, stop)
            yield from ((k, min(k + size, first)) for k in range(start, first, size))
            start, end = max(start, first), min(last, stop)
            if start < end and (kept := self._kept((first, last))):
                self._add(start, {name: values[start - first : end - first] for name, values in kept.items()})
                start = end

    def _kept(self, span: Span) -> Arrays | None:
        assert self._storage is not None
        with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile):  # they can be computed again
            arrays = np.load(io.BytesIO(self._storage.read(f"{self._folder}/{span[0]}-{span[1]}.npz")))
            return {name: arrays[f"arr_{k}"] for k, name in enumerate(arrays["names"].tolist())}
        return None

    def _keep(self, span: Span, results: Arrays) -> None:
        if self._storage is None:
            return
        np.savez(file := io.BytesIO(), *results.values(), names=list(results))
        with suppress(OSError):
            self._storage.write(f"{self._folder}/{span[0]}-{span[1]}.npz", file.getvalue())

    def _stored_rows(self) -> Rows:
        request, varied = self._request, self._evaluator.varied
        self._head = request.dataset.isel(sample=slice(int(np.clip(1 / self._seconds, 8, 1024))))
        if absent := [name for name in varied if name not in self._head]:
            raise SweepError(f"the dataset lacks the parameter {absent[0]}. Keep it, or use --method binned.")
        values = np.array([self._head[name].values for name in varied], np.float64)
        return Rows(values, streams_of(request.pipeline, self._head["sample"].values), request.pipeline.design.seed)

    def _compare_with_stored(self, results: Arrays) -> None:
        """The user may have changed the dataset or the function, and new rows would then answer another question."""
        ran = self._head["status"].values != Status.NOT_RUN.value
        for name in self._wanted:
            again, stored = results.get(name, np.empty(0)), self._head[name].values
            rounding = 1e-3 * _RTOL * np.abs(stored[np.isfinite(stored)], dtype=float).max(initial=0)
            if again.shape != stored.shape or not np.allclose(again[ran], stored[ran], _RTOL, rounding, equal_nan=True):
                raise SweepError(
                    f"{self._request.pipeline.model.name} does not give the stored {name}, so it cannot supply new "
                    "rows for Sobol indices. Use the sweep's own model, data and values, or --method binned."
                )
        self._checked = True

    def _announce(self, total: int, left: int) -> None:
        kept = f", of which {total - left:,} are done" * (left < total)
        work = timedelta(seconds=round(left * self._seconds))
        self._log(f"Sobol indices take a companion design of {total:,} more samples{kept}: about {work} on one core.")

    def _log(self, text: str) -> None:
        if self._request.progress:
            print(text, file=sys.stderr, flush=True)
