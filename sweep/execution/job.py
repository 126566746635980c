"""Work as any process can do it: compute a shard and write it to the store, or evaluate rows and hand them back."""

import pickle
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import cloudpickle
import numpy as np

from sweep.analyses.base import Space
from sweep.arrays import Arrays, Floats, Integers
from sweep.errors import SweepError
from sweep.store.identity import variable_changes
from sweep.store.layout import Layout
from sweep.store.shards import write_shard
from sweep.store.storage import Storage, storage_at
from sweep.store.summary import Contents, Summary
from sweep.study.designs.base import Design
from sweep.study.designs.choice import design_of
from sweep.study.evaluator import Evaluator
from sweep.study.pipeline import Pipeline

Report = Callable[[int, Any], None]  # is told of each task as it is finished, and of its result

_COMPILE_LOCK = threading.Lock()  # so that the threads of a worker compile a model once


class Work(Protocol):
    """Numbered tasks."""

    def run(self, task: int, /) -> Any: ...

    def pickled(self, *, sync: bool) -> bytes:
        """For `run_pickled`: a function and its arguments, from which a worker gets its own way to run a task."""
        ...

    def rows(self, task: int, /) -> Any:
        """What travels with one task."""
        ...


Engine = Callable[[Work, Sequence[int], Report], None]  # runs the tasks


@dataclass(frozen=True)
class Job:
    """Each task is a shard of a store."""

    pipeline: Pipeline
    design: Design
    evaluator: Evaluator
    storage: Storage
    layout: Layout
    staging: str
    contents: Contents | None = None  # of the summary that each task hands back
    sync: bool = False

    def run(self, shard: int) -> Summary | None:
        summary = Summary(self.contents) if self.contents else None

        def computed(start: int, stop: int) -> Arrays:
            results = self.evaluator.at(self.design, start, stop)
            if summary:
                summary.add(results, np.arange(start, stop))
            return results

        chunks = (computed(*span) for span in self.layout.chunking.chunks_in(shard))
        write_shard(self.storage, self.layout, shard, chunks, self.staging, sync=self.sync)
        return summary and summary.flush()

    def pickled(self, *, sync: bool) -> bytes:
        """It holds the model's text, and nothing compiled."""
        study = self.pipeline, self.design.space, self.evaluator.probed
        return dumps((_shard_writer, *study, self.storage.address, self.layout, self.staging, self.contents, sync))

    def rows(self, shard: int) -> Floats | None:
        """The rows of a table travel with their task: its file may be out of a worker's sight, or change."""
        return self.design.block(*self.layout.chunking.span(shard)) if _sends_rows(self.pipeline) else None


class Rows(NamedTuple):
    values: Floats  # (varied parameter, sample)
    stream: Integers
    seed: int


@dataclass(frozen=True)
class Evaluation:
    """Each task is some rows, and its result is their `wanted` variables and statuses."""

    evaluator: Evaluator
    wanted: Sequence[str]
    rows: Callable[[int], Rows]

    def run(self, task: int) -> Arrays:
        return _evaluated(self.evaluator, self.wanted, self.rows(task))

    def pickled(self, *, sync: bool) -> bytes:
        evaluator = self.evaluator
        return dumps((_row_evaluator, evaluator.pipeline, evaluator.space, evaluator.probed, self.wanted))


@dataclass
class _SentRows:
    space: Space
    first: int = 0
    values: Floats | None = None

    def block(self, start: int, stop: int) -> Floats:
        assert self.values is not None
        return self.values[:, start - self.first : stop - self.first].copy()


def _sends_rows(pipeline: Pipeline) -> bool:
    """A worker could not draw those of a table or of a posterior."""
    return bool(pipeline.design.file or pipeline.fit)


def dumps(contents: object) -> bytes:
    try:
        return cloudpickle.dumps(contents)
    except (TypeError, pickle.PicklingError) as error:
        raise SweepError(f"the model cannot be sent to other processes ({error}). Use --scheduler threads.") from None


def run_pickled(pickled: bytes, task: int, rows: Any) -> Any:
    with _COMPILE_LOCK:
        run = _unpickled(pickled)
    return run(task, rows)


@lru_cache(maxsize=4)
def _unpickled(pickled: bytes) -> Callable[[int, Any], Any]:
    build, *arguments = pickle.loads(pickled)
    return build(*arguments)  # type: ignore[no-any-return]


def _shard_writer(
    pipeline: Pipeline,
    space: Space,
    probed: Any,
    address: str,
    layout: Layout,
    staging: str,
    contents: Contents | None,
    sync: bool,
) -> Callable[[int, Floats | None], Summary | None]:
    evaluator = Evaluator(pipeline, space, probed)
    if changes := variable_changes(layout, evaluator):
        raise SweepError(f"a worker would store other results ({changes[0]}). Install the same versions everywhere.")
    design = _SentRows(space) if _sends_rows(pipeline) else design_of(pipeline)
    job = Job(pipeline, design, evaluator, storage_at(address), layout, staging, contents, sync)

    def write(shard: int, rows: Floats | None) -> Summary | None:
        sent = design if rows is None else _SentRows(space, layout.chunking.span(shard)[0], rows)
        return replace(job, design=sent).run(shard)

    return write


def _row_evaluator(
    pipeline: Pipeline, space: Space, probed: Any, wanted: Sequence[str]
) -> Callable[[int, Rows], Arrays]:
    evaluator = Evaluator(pipeline, space, probed)
    return lambda _, rows: _evaluated(evaluator, wanted, rows)


def _evaluated(evaluator: Evaluator, wanted: Sequence[str], rows: Rows) -> Arrays:
    results = evaluator(rows.values, wanted, stream=rows.stream, seed=rows.seed)
    statuses = [variable.status for variable in evaluator.variables if variable.name in wanted]
    return {name: results[name] for name in ("status", *statuses, *wanted) if name in results}
