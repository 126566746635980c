"""Read a whole store against its checksums, and mark what is damaged to be redone."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from os import PathLike

import pandas as pd

from sweep.errors import SweepError
from sweep.store.layout import Layout, layout_of, reason
from sweep.store.lease import leased
from sweep.store.metadata import stale_metadata
from sweep.store.reading import require_root
from sweep.store.shards import CorruptFile, check_file, committed_shards, wrong_sizes
from sweep.store.storage import CONCURRENT_REQUESTS, Storage, storage_at


def verify(store: str | PathLike[str]) -> pd.DataFrame:
    """Check every file of a store against its checksum, and mark what is damaged to be computed again.

    The samples of a missing or damaged file are marked as not run, so that running the pipeline again redoes just
    those. Damaged labels and array metadata are restored at once, and cost no samples.

    Parameters
    ----------
    store : str or path
        The folder that `sweep.run` wrote, or ``s3://BUCKET/NAME.zarr``.

    Returns
    -------
    pandas.DataFrame
        A row for each missing or damaged file: ``file``, ``fault``, and the samples ``start`` to ``stop`` that it
        held. It is empty if the store is sound. ``attrs["notes"]`` says what was done.

    Examples
    --------
    >>> study = sweep.Pipeline(model="schaefer", design={"samples": 1000}, vary={"r": [0.4, 1], "E": [0, 100]})
    >>> _ = sweep.run(study, "checked.zarr", chunk_size=250)
    >>> import os
    >>> os.remove("checked.zarr/E/c/1")
    >>> sweep.verify("checked.zarr")
        file       fault  start  stop
    0  E/c/1  is missing    250   500
    >>> _ = sweep.run(study, "checked.zarr")
    >>> sweep.verify("checked.zarr").empty
    True
    """
    storage = storage_at(store)
    layout = layout_of(require_root(storage))
    if layout is None:
        raise SweepError(f"{storage.label} was saved again by another program, so it has no checksums to verify.")
    committed = sorted(committed_shards(storage, layout))
    faults, stale = _faults(storage, layout, committed), stale_metadata(storage, layout)
    rows = [
        (layout.columns[name].key(shard), fault, *layout.chunking.span(shard))
        for (shard, name), fault in sorted(faults.items())
    ]
    rows += [(key, "was missing or damaged", 0, 0) for key in stale]
    table = pd.DataFrame(rows, columns=["file", "fault", "start", "stop"])
    shards = {shard for shard, _ in faults}
    notes = list(_repair(storage, layout, shards, stale)) if rows else ["Every chunk that was written is sound."]
    if absent := layout.chunking.samples - layout.chunking.samples_in(*committed):
        notes.append(f"Another {absent:,} samples are missing or have not run. Run the pipeline again for them.")
    table.attrs["notes"] = notes
    return table


def _faults(storage: Storage, layout: Layout, shards: list[int]) -> dict[tuple[int, str], str]:
    faults = {}

    def check(shard: int) -> None:
        for name, column in layout.with_files.items():
            try:
                check_file(storage, layout, column, shard)
            except CorruptFile as fault:
                faults[shard, name] = str(fault)
            except PermissionError as error:  # no sign of damage
                raise SweepError(f"{storage.label}: {column.key(shard)} cannot be read: {reason(error)}.") from None
            except OSError as error:
                faults[shard, name] = f"cannot be read: {reason(error)}"

    with ThreadPoolExecutor(CONCURRENT_REQUESTS) as pool:
        list(pool.map(check, shards))
    return faults | wrong_sizes(storage, layout, shards)


def _repair(storage: Storage, layout: Layout, shards: set[int], stale: dict[str, bytes]) -> Iterator[str]:
    try:
        with leased(storage, lambda _: None) as lease:
            if require_root(storage) != layout.root:
                raise SweepError(f"{storage.label} was replaced while it was being verified. Verify it again.")
            for shard in shards:
                storage.remove(layout.columns["status"].key(shard))
            for key, data in stale.items():
                storage.write(key, data, lease.folder)
    except OSError as error:
        yield f"{storage.label} cannot be written to ({reason(error)}), so nothing is marked. Verify a writable copy."
        return
    if stale:
        yield "The metadata is restored."
    if shards:
        lost = layout.chunking.samples_in(*shards)
        yield f"{lost:,} samples are marked as not run. Run the pipeline again to redo them."
