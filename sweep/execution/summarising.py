"""The summary of a store: merged from a run's tasks as they end, and completed from the samples where need be."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

import xarray as xr

from sweep.errors import SweepError
from sweep.execution.job import Engine, Report
from sweep.execution.passes import Pass, map_reduce
from sweep.status import Status
from sweep.store.kept_summary import KeptSummary
from sweep.store.parts import Part, parts_of, stored_parts, unaltered_snapshot
from sweep.store.reading import snapshot_of
from sweep.store.summary import Contents, Summary, summarised


def summary_of(dataset: xr.Dataset, contents: Contents) -> Summary:
    """Of a flat Dataset. Only the samples that the store's own summary lacks are read."""
    snapshot = unaltered_snapshot(dataset)
    kept = snapshot and KeptSummary(snapshot.storage, snapshot.layout, contents, snapshot.shards)
    if not (snapshot and kept and kept.shards):
        return map_reduce(parts_of(dataset), contents.read, Summary.merged)
    snapshot.require_same()
    if not_run := dataset.sizes["sample"] - snapshot.done:
        for status in (name for name, own in contents.labels.items() if name == own):
            kept.summary.labels[status][Status.NOT_RUN.value] += not_run
    spans = map(snapshot.layout.chunking.span, sorted(snapshot.shards - kept.shards))
    rest = stored_parts(dataset, spans)
    return kept.summary.merged(map_reduce(rest, contents.read, Summary.merged)) if rest else kept.summary


def contents_kept(dataset: xr.Dataset) -> Contents:
    return Contents.of(dataset, summarised(dataset, in_brief=True), multistable=True)


@contextmanager
def keeping_summary(dataset: xr.Dataset, engine: Engine, staging: str) -> Iterator[Report]:
    """Brings the store's summary up to its finished shards, and gives the function that takes in each further one."""
    snapshot, contents = snapshot_of(dataset), contents_kept(dataset)
    assert snapshot is not None
    kept = KeptSummary(snapshot.storage, snapshot.layout, contents, snapshot.shards)
    kept.save(staging)  # at once, in place of any that covers a shard that is to be redone

    def take(shard: int, summary: Summary | None) -> None:
        if summary is not None:
            kept.add(shard, summary, staging)

    try:
        if lacking := sorted(snapshot.shards - kept.shards):
            parts = stored_parts(dataset, map(snapshot.layout.chunking.span, lacking))
            work = Pass([[part] for part in parts], partial(_unless_damaged, contents))
            engine(work, range(len(parts)), lambda task, summaries: take(lacking[task], *summaries))
        yield take
    finally:
        with suppress(OSError):  # the samples are safe without it
            kept.save(staging)


def is_cut_short(dataset: xr.Dataset) -> bool:
    """Whether the store has a summary that lacks some finished shards, as a kill leaves it."""
    snapshot = snapshot_of(dataset)
    assert snapshot is not None
    kept = KeptSummary(snapshot.storage, snapshot.layout, contents_kept(dataset), snapshot.shards)
    return kept.found and kept.shards != snapshot.shards


def _unless_damaged(contents: Contents, part: Part) -> Summary | None:
    """Old damage does not stop a run. Whoever next reads the shard is told of it."""
    with suppress(SweepError):
        return contents.read(part)
    return None
