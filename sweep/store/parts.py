"""Stretches of a store's samples, which any thread or worker can read by itself."""

import math
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analyses.base import status_in
from sweep.arrays import Arrays
from sweep.store.reading import blocks, is_untouched, snapshot_of
from sweep.store.snapshot import Snapshot

_LEAST_SAMPLES = 2**20  # some milliseconds of reading, which is worth a task
_BALANCE = 2**17  # a part has the root of this times the samples, so parts grow in both size and number


@dataclass(frozen=True)
class StoredPart:
    """Whole chunks. It is small enough to send with a task."""

    snapshot: Snapshot
    statuses: dict[str, str]  # of each variable
    start: int
    stop: int

    def blocks(self, names: Sequence[str]) -> Iterator[Arrays]:
        """As `reading.blocks`, but read-only, and with `sample` only if it is named."""
        snapshot, size = copy(self.snapshot), self.snapshot.layout.chunking.chunk  # a copy caches for this thread alone
        stored = [name for name in names if name != "sample"]
        stored = list(dict.fromkeys(["status", *stored, *(self.statuses[name] for name in stored)]))
        snapshot.require_same()
        for start in range(self.start, self.stop, size):
            stop = min(start + size, self.stop)
            block = {name: snapshot.chunk(name, start)[: stop - start] for name in stored}
            yield block | {"sample": np.arange(start, stop)} if "sample" in names else block
        snapshot.require_same()


@dataclass(frozen=True)
class WholeDataset:
    dataset: xr.Dataset
    start: int = 0

    def blocks(self, names: Sequence[str]) -> Iterator[Arrays]:
        return blocks(self.dataset, names)


Part = StoredPart | WholeDataset


def unaltered_snapshot(dataset: xr.Dataset) -> Snapshot | None:
    """The store, if a flat Dataset holds some or all of its variables just as they are stored."""
    index = dataset.indexes.get("sample")
    as_numbered = index is not None and index.equals(pd.RangeIndex(len(index)))
    return snapshot_of(dataset) if as_numbered and is_untouched(dataset) else None


def statuses_of(dataset: xr.Dataset) -> dict[str, str]:
    return {str(name): status_in(dataset.variables[name].attrs, dataset.data_vars) for name in dataset.data_vars}


def parts_of(dataset: xr.Dataset) -> Sequence[Part]:
    """Of a flat Dataset. They never depend on the workers, so neither does any rounding.

    One that has been sliced or altered is a single part, which dask reads.
    """
    if (snapshot := unaltered_snapshot(dataset)) is None:
        return [WholeDataset(dataset)]
    samples, chunk = snapshot.layout.chunking.samples, snapshot.layout.chunking.chunk
    size = math.ceil(max(_LEAST_SAMPLES, math.sqrt(_BALANCE * samples)) / chunk) * chunk
    return stored_parts(dataset, ((start, min(start + size, samples)) for start in range(0, samples, size)))


def stored_parts(dataset: xr.Dataset, spans: Iterable[tuple[int, int]]) -> list[StoredPart]:
    snapshot, statuses = snapshot_of(dataset), statuses_of(dataset)
    assert snapshot is not None
    return [StoredPart(snapshot, statuses, *span) for span in spans]
