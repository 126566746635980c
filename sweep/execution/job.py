"""A run's work as any process can do it: compute a shard, and write it to the store."""

import pickle
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import cloudpickle

from sweep.analyses.base import Space
from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.store.identity import variable_changes
from sweep.store.layout import Layout
from sweep.store.shards import write_shard
from sweep.store.storage import Storage, storage_at
from sweep.study.designs.base import Design
from sweep.study.designs.choice import design_of
from sweep.study.evaluator import Evaluator
from sweep.study.pipeline import Pipeline

Report = Callable[[int], None]  # is told of each shard as it is finished

_COMPILE_LOCK = threading.Lock()  # so that the threads of a worker compile a model once


@dataclass(frozen=True)
class Job:
    pipeline: Pipeline
    design: Design
    evaluator: Evaluator
    storage: Storage
    layout: Layout
    staging: str
    sync: bool = False

    def run(self, shard: int) -> None:
        chunks = (self.evaluator(self.design.block(*span)) for span in self.layout.chunking.chunks_in(shard))
        write_shard(self.storage, self.layout, shard, chunks, self.staging, sync=self.sync)

    def pickled(self, *, sync: bool) -> bytes:
        """For `run_pickled`. It holds the model's text, and nothing compiled."""
        return dumps((self.pipeline, self.design.space, self.storage.address, self.layout, self.staging, sync))

    def rows(self, shard: int) -> Floats | None:
        """The rows of a table travel with their task: its file may be out of a worker's sight, or change."""
        return self.design.block(*self.layout.chunking.span(shard)) if self.pipeline.design.file else None


@dataclass
class _SentRows:
    space: Space
    first: int = 0
    values: Floats | None = None

    def block(self, start: int, stop: int) -> Floats:
        assert self.values is not None
        return self.values[:, start - self.first : stop - self.first].copy()


def dumps(contents: object) -> bytes:
    try:
        return cloudpickle.dumps(contents)
    except (TypeError, pickle.PicklingError) as error:
        raise SweepError(f"the model cannot be sent to other processes ({error}). Use --scheduler threads.") from None


def run_pickled(pickled: bytes, shard: int, rows: Floats | None) -> None:
    with _COMPILE_LOCK:
        job = _unpickled(pickled)
    if rows is not None:
        job = replace(job, design=_SentRows(job.design.space, job.layout.chunking.span(shard)[0], rows))
    job.run(shard)


@lru_cache(maxsize=4)
def _unpickled(pickled: bytes) -> Job:
    pipeline, space, address, layout, staging, sync = pickle.loads(pickled)
    evaluator = Evaluator(pipeline, space)
    if changes := variable_changes(layout, evaluator):
        raise SweepError(f"a worker would store other results ({changes[0]}). Install the same versions everywhere.")
    design = _SentRows(space) if pipeline.design.file else design_of(pipeline)
    return Job(pipeline, design, evaluator, storage_at(address), layout, staging, sync)


Engine = Callable[[Job, Sequence[int], Report], None]  # runs the shards
