"""A store as it was when it was opened: a shard that a run finishes later stays not run, in every variable alike."""

import json
import uuid
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.errors import SweepError
from sweep.store.layout import ROOT, Column, Layout, reason
from sweep.store.shards import CorruptFile, committed_shards, read_chunk
from sweep.store.storage import Storage


class Snapshot:
    def __init__(self, storage: Storage, layout: Layout) -> None:
        self.storage, self.layout, self.token = storage, layout, uuid.uuid4().hex
        self.shards = committed_shards(storage, layout)
        self.done = layout.chunking.samples_in(*self.shards)
        self._root_seen: bytes | None = b""
        self._latest: dict[str, tuple[int, NDArray[Any]]] = {}  # of each family, so that its elements share one read

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_latest": {}}

    def __deepcopy__(self, memo: object) -> "Snapshot":
        return self

    @property
    def finished(self) -> bool:
        return self.done == self.layout.chunking.samples

    @cached_property
    def columns(self) -> dict[str, Column]:
        """The layout's, with each indexed variable as its elements."""
        columns = {}
        for family, column in self.layout.columns.items():
            for name, place in self.layout.families.get(family, {family: ()}).items():
                own = len(column.dims) - len(place)
                columns[name] = replace(column, dims=column.dims[:own], shape=column.shape[:own])
        return columns

    def column(self, name: str) -> Column:
        return self.layout.columns.get(name) or self.columns[name]

    def is_replaced(self) -> bool:
        """By another study, since it was opened."""
        root = self.storage.read_if_exists(ROOT)
        if root != self._root_seen:
            if root is None or json.loads(root).get("attributes", {}).get("study") != self.layout.attrs.get("study"):
                return True
            self._root_seen = root
        return False

    def require_same(self) -> None:
        if self.is_replaced():
            raise SweepError(f"{self.storage.label} has been replaced or removed since it was opened. Open it again.")

    def read(self, name: str, start: int, stop: int) -> NDArray[Any]:
        """A variable, or one element of an indexed one."""
        column, size = self.column(name), self.layout.chunking.chunk
        if start >= stop or not column.bytes_per_sample:
            return column.blank(max(stop - start, 0))
        parts = [
            self.chunk(name, first)[max(start - first, 0) : stop - first]
            for first in range(start - start % size, stop, size)
        ]
        return np.concatenate(parts)

    def chunk(self, name: str, start: int) -> NDArray[Any]:
        """The chunk that begins at sample `start`, read-only."""
        if name in self.layout.columns:
            return self._chunk(self.layout.columns[name], start)
        family = name.partition("[")[0]
        if (latest := self._latest.get(family)) is None or latest[0] != start:
            latest = self._latest[family] = start, self._chunk(self.layout.columns[family], start)
        place: Any = (..., *self.layout.families[family][name])
        return np.asarray(latest[1][place])

    def _chunk(self, column: Column, start: int) -> NDArray[Any]:
        label, shard = self.storage.label, start // self.layout.chunking.shard
        if shard not in self.shards or not column.bytes_per_sample:
            return column.blank(self.layout.chunking.chunk)
        try:
            return read_chunk(self.storage, self.layout, column, start)
        except CorruptFile as fault:
            self.require_same()
            raise SweepError(
                f"{label} is damaged: {column.key(shard)} {fault}."
                f" Run `sweep info {label} --verify`, then its pipeline again to redo what is lost."
            ) from None
        except OSError as error:
            raise SweepError(f"{label}: {column.key(shard)} cannot be read: {reason(error)}.") from None


@dataclass(frozen=True)
class LazyArray:
    """One variable, for dask to slice."""

    snapshot: Snapshot
    name: str

    @property
    def shape(self) -> tuple[int, ...]:
        return self.snapshot.layout.chunking.samples, *self.snapshot.column(self.name).shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.snapshot.column(self.name).dtype

    @property
    def dask_name(self) -> str:
        return f"stored-{self.name}-{self.snapshot.token}"

    def __getitem__(self, key: Any) -> NDArray[Any]:
        first, *others = key if isinstance(key, tuple) else (key,)
        rows = range(self.shape[0])[first]
        self.snapshot.require_same()
        if isinstance(rows, int):
            return self.snapshot.read(self.name, rows, rows + 1)[0, *others]
        low, high = sorted((rows[0], rows[-1])) if rows else (0, -1)
        return self.snapshot.read(self.name, low, high + 1)[:: rows.step, *others]
