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
from sweep.store.places import Place, place_of
from sweep.store.shards import write_shard
from sweep.store.writing import plain_labels
from sweep.study.designs.base import Design
from sweep.study.designs.choice import design_of
from sweep.study.evaluator import Evaluator
from sweep.study.pipeline import Pipeline

_ONE_COMPILATION = threading.Lock()


@dataclass(frozen=True)
class Job:
    pipeline: Pipeline
    design: Design
    evaluator: Evaluator
    place: Place
    layout: Layout
    drafts: str
    sync: bool = False

    def do(self, shard: int) -> None:
        chunks = (self.evaluator(self.design.block(*span)) for span in self.layout.chunking.chunks_in(shard))
        write_shard(self.place, self.layout, shard, chunks, self.drafts, sync=self.sync)

    def packed(self, *, sync: bool) -> bytes:
        """For `do_packed`. It holds the model's text, and nothing compiled."""
        return pack((self.pipeline, self.design.space, self.place.address, self.layout, self.drafts, sync))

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


def pack(contents: object) -> bytes:
    try:
        return cloudpickle.dumps(contents)
    except (TypeError, pickle.PicklingError) as error:
        raise SweepError(f"the model cannot be sent to other processes ({error}). Use --scheduler threads.") from None


def do_packed(packed: bytes, shard: int, rows: Floats | None) -> None:
    with _ONE_COMPILATION:
        job = _unpacked(packed)
    if rows is not None:
        job = replace(job, design=_SentRows(job.design.space, job.layout.chunking.span(shard)[0], rows))
    job.do(shard)


@lru_cache(maxsize=4)
def _unpacked(packed: bytes) -> Job:
    pipeline, space, address, layout, drafts, sync = pickle.loads(packed)
    evaluator = Evaluator(pipeline, space)
    if changes := variable_changes(layout, evaluator.variables, plain_labels(evaluator.coords)):
        raise SweepError(f"a worker would store other results ({changes[0]}). Install the same versions everywhere.")
    design = _SentRows(space) if pipeline.design.file else design_of(pipeline)
    return Job(pipeline, design, evaluator, place_of(address), layout, drafts, sync)


Engine = Callable[[Job, Sequence[int], Callable[[int], None]], None]  # does the shards, and reports each when done
