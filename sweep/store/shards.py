"""The data files: zarr's `bytes` and `crc32c` codecs, inside `sharding_indexed` where a file has several chunks.

The layout is that of the Zarr v3 specification. zarr-python reads these files, but is not used to write them: it is
slower (benchmarks/storage.py), holds a whole shard in memory, and does not stage a file under the run's lease.
"""

from collections.abc import Iterable
from typing import Any

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from sweep.store.layout import CHECKSUM_BYTES, Column, Layout
from sweep.store.storage import Storage

_RESIDUE = 0x48674BC7  # the CRC-32C of any data followed by its own CRC-32C


class CorruptFile(Exception):
    """A file is not as it was written. The message says how."""


def write_shard(
    storage: Storage, layout: Layout, shard: int, chunks: Iterable[dict[str, NDArray[Any]]], staging: str, *, sync: bool
) -> None:
    """Holds one chunk at a time. The file of `status` appears last, and so commits the shard."""
    columns = layout.with_files
    names = sorted(columns, key=lambda name: name == "status")
    with storage.atomic_write([columns[name].key(shard) for name in names], staging, sync=sync) as files:
        appends = dict(zip(names, files, strict=True))
        for results in chunks:
            for name, append in appends.items():
                append(_with_checksum(_padded(_gathered(results, name, layout), columns[name], layout.chunking.chunk)))
            del results  # before the next chunk is computed
        if layout.chunking.chunks_per_shard > 1:
            for name, append in appends.items():
                append(_with_checksum(_index(layout, columns[name], shard)))


def read_chunk(storage: Storage, layout: Layout, column: Column, start: int) -> NDArray[Any]:
    """The chunk that begins at sample `start`, read-only."""
    chunking, size = layout.chunking, layout.chunk_bytes(column)
    shard, position = divmod(start // chunking.chunk, chunking.chunks_per_shard)
    data = _read_checked(storage, column.key(shard), position * size, size)
    return data.view(column.dtype).reshape(chunking.chunk, *column.shape)[: chunking.samples - start]


def check_file(storage: Storage, layout: Layout, column: Column, shard: int) -> None:
    chunks = layout.chunking.chunks_in(shard)
    for start, _ in chunks:
        read_chunk(storage, layout, column, start)
    if layout.chunking.chunks_per_shard > 1:
        offset = len(chunks) * layout.chunk_bytes(column)
        _read_checked(storage, column.key(shard), offset, layout.file_bytes(column, shard) - offset)


def committed_shards(storage: Storage, layout: Layout) -> frozenset[int]:
    """Those whose file of `status` exists."""
    status = layout.columns["status"]
    files = set(storage.listdir(f"{status.folder}/c"))
    return frozenset(shard for shard in range(layout.chunking.shards) if str(shard) in files)


def wrong_sizes(storage: Storage, layout: Layout, shards: Iterable[int]) -> dict[tuple[int, str], str]:
    """The fault of each (shard, variable) that a listing shows. A machine that loses power leaves such files."""
    faults, shards = {}, list(shards)
    for name, column in layout.with_files.items() if shards else ():
        sizes = storage.file_sizes(column.folder)
        for shard in shards:
            size, expected = sizes.get(column.file(shard)), layout.file_bytes(column, shard)
            if size != expected:
                faults[shard, name] = "is missing" if size is None else f"has {size:,} bytes, not {expected:,}"
    return faults


def _read_checked(storage: Storage, key: str, offset: int, size: int) -> NDArray[np.uint8]:
    try:
        raw = storage.read(key, offset, size)
    except FileNotFoundError:
        raise CorruptFile("is missing") from None
    if len(raw) != size:
        raise CorruptFile("is cut short")
    if google_crc32c.value(raw) != _RESIDUE:  # given bytes, and not a view of them, it releases the GIL
        raise CorruptFile("fails its checksum")
    return np.frombuffer(raw, np.uint8, size - CHECKSUM_BYTES)


def _gathered(results: dict[str, NDArray[Any]], name: str, layout: Layout) -> NDArray[Any]:
    if name not in layout.families:
        return results[name]
    elements = np.array([results[element] for element in layout.families[name]])
    return np.moveaxis(elements, 0, -1).reshape(elements.shape[1], *layout.columns[name].shape)


def _padded(values: NDArray[Any], column: Column, samples: int) -> NDArray[Any]:
    if values.shape[1:] != column.shape:
        raise ValueError(f"{column.folder} has the shape {values.shape}, but declared {column.shape} for a sample")
    values = np.ascontiguousarray(values, column.dtype)
    return values if len(values) == samples else np.concatenate([values, column.blank(samples - len(values))])


def _index(layout: Layout, column: Column, shard: int) -> NDArray[np.uint64]:
    """The offset and length of each chunk; all bits are set for those past the last sample."""
    index = np.full((layout.chunking.chunks_per_shard, 2), 2**64 - 1, "<u8")
    count, size = len(layout.chunking.chunks_in(shard)), layout.chunk_bytes(column)
    index[:count, 0], index[:count, 1] = np.arange(count) * size, size
    return index


def _with_checksum(values: NDArray[Any]) -> list[Any]:
    data = values.reshape(-1).view(np.uint8)
    return [data, _checksum(data)]


def _checksum(data: NDArray[np.uint8]) -> bytes:
    return google_crc32c.value(data).to_bytes(CHECKSUM_BYTES, "little")
