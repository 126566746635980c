"""The summary that a large store keeps of itself: one file, which also lists the shards that it covers.

It only saves reading. Whatever it does not cover is read from the samples, with the same result.
"""

import gzip
import json
import threading
import time
import zlib
from collections.abc import Iterable
from contextlib import suppress

from sweep.store.layout import KEPT, Layout
from sweep.store.results import EMPTY_GROUP
from sweep.store.storage import Storage
from sweep.store.summary import Contents, Summary

SUMMARY = f"{KEPT}/summary-1.json.gz"  # another form would take another number

_SAVE_SECONDS = 10.0  # of a run's work, which is read again after a kill
_SAVE_SHARE = 0.02  # of a run's time, at most, for a summary of so many variables that it is slow to write


class KeptSummary:
    """The store's own, if it has those contents and covers only shards that are `done`. Else an empty one."""

    def __init__(self, storage: Storage, layout: Layout, contents: Contents, done: Iterable[int]) -> None:
        self._storage, self._study, self._lock, self._due = storage, layout.attrs.get("study"), threading.Lock(), 0.0
        self.summary, self.shards, self.found = Summary(contents), set[int](), False
        with suppress(OSError, EOFError, zlib.error, ValueError, KeyError, TypeError):  # gzip has a checksum
            document = json.loads(gzip.decompress(storage.read(SUMMARY)))
            kept, shards = Summary.from_document(document), set(document["shards"])
            if document["study"] == self._study and kept.contents.covers(contents) and shards <= set(done):
                self.summary, self.shards, self.found = Summary(contents).merged(kept), shards, True

    def add(self, shard: int, summary: Summary, staging: str) -> None:
        """From any thread. Saves now and then."""
        with self._lock:
            if shard not in self.shards:
                self.summary.merged(summary)
                self.shards.add(shard)
        if time.monotonic() > self._due:
            self.save(staging)

    def save(self, staging: str) -> None:
        with self._lock:
            started = time.monotonic()
            document = {"study": self._study, "shards": sorted(self.shards), **self.summary.document()}
            if not self._storage.exists(f"{KEPT}/zarr.json"):  # Zarr readers warn of a folder that is not a group
                self._storage.write(f"{KEPT}/zarr.json", EMPTY_GROUP, staging)
            self._storage.write(SUMMARY, gzip.compress(json.dumps(document).encode(), 1, mtime=0), staging)
            self._due = started + max(_SAVE_SECONDS, (time.monotonic() - started) / _SAVE_SHARE)
