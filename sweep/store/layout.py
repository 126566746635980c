"""What a store holds and where, as its root zarr.json says. Every other piece of metadata follows from that file."""

import json
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from math import prod
from typing import Any

import numpy as np

from sweep.errors import SweepError
from sweep.model.elements import Label, element
from sweep.store.chunking import Chunking
from sweep.store.storage import Storage

FORMAT = 1
FORMAT_KEY = "harvest_sweep_format"
AXES_KEY = "indexed_by"  # the dimensions of the model, along which a variable holds elements such as x[cod]
ROOT = "zarr.json"
KEPT = "kept-results"  # no variable can have a hyphen in its name
RUNS = ".sweep-runs"  # the leases
CHECKSUM_BYTES = 4  # CRC-32C

Document = dict[str, Any]

_WINDOWS_DEVICES = {"con", "prn", "aux", "nul", *(f"{port}{n}" for port in ("com", "lpt") for n in range(1, 10))}


@dataclass(frozen=True)
class Column:
    """A variable as it is stored."""

    folder: str
    dtype: np.dtype[Any]
    dims: tuple[str, ...]  # after `sample`
    shape: tuple[int, ...]  # of one sample
    fill: Any
    attrs: Document

    @cached_property
    def bytes_per_sample(self) -> int:
        return prod(self.shape) * self.dtype.itemsize

    def file(self, shard: int) -> str:
        """Inside the variable's folder."""
        return f"c/{shard}{'/0' * len(self.shape)}"

    def key(self, shard: int) -> str:
        return f"{self.folder}/{self.file(shard)}"

    def blank(self, samples: int) -> np.ndarray[Any, Any]:
        return np.full((samples, *self.shape), self.fill, self.dtype)


@dataclass(frozen=True)
class Layout:
    root: Document
    chunking: Chunking
    columns: dict[str, Column] = field(compare=False)  # they follow from the root, and NaN equals nothing

    @property
    def attrs(self) -> Document:
        return self.root["attributes"]

    @property
    def labels(self) -> dict[str, list[Any]]:
        """Along each dimension other than `sample`."""
        return json.loads(self.attrs["labels"])

    @cached_property
    def families(self) -> dict[str, dict[str, tuple[int, ...]]]:
        """For each indexed variable, the place of each of its elements along its last dimensions."""
        axes, labels = self.attrs.get(AXES_KEY, ()), self.labels
        own = {name: [labels[dim] for dim in column.dims if dim in axes] for name, column in self.columns.items()}
        return {name: elements_along(name, found) for name, found in own.items() if found}

    @property
    def with_files(self) -> dict[str, Column]:
        """A variable with a dimension of length 0 has none."""
        return {name: column for name, column in self.columns.items() if column.bytes_per_sample}

    def chunk_bytes(self, column: Column) -> int:
        return self.chunking.chunk * column.bytes_per_sample + CHECKSUM_BYTES

    def file_bytes(self, column: Column, shard: int) -> int:
        per_shard = self.chunking.chunks_per_shard
        index = 16 * per_shard + CHECKSUM_BYTES if per_shard > 1 else 0  # a 64-bit offset and length for each chunk
        return -(-self.chunking.samples_in(shard) // self.chunking.chunk) * self.chunk_bytes(column) + index


def elements_along(family: str, axes: Sequence[Sequence[Label]]) -> dict[str, tuple[int, ...]]:
    places = product(*(range(len(labels)) for labels in axes))
    return {element(family, labels): place for labels, place in zip(product(*axes), places, strict=True)}


def read_root(storage: Storage) -> Document | None:
    """None if what is there is not a store."""
    try:
        root = json.loads(storage.read(ROOT))
        version = root["attributes"][FORMAT_KEY]
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError, KeyError, TypeError):
        return None
    except OSError as error:
        raise SweepError(f"{storage.label} cannot be read: {reason(error)}. Check the name and your access.") from None
    if not isinstance(version, int) or version > FORMAT:
        raise SweepError(
            f"{storage.label} is a store of format {version}, newer than this version of harvest-sweep reads"
            f" (format {FORMAT}). Upgrade harvest-sweep."
        )
    return root


def members(root: Document) -> dict[str, Document]:
    return (root.get("consolidated_metadata") or {}).get("metadata", {})


def layout_of(root: Document) -> Layout | None:
    """None for a store that another program has saved again in its own way."""
    try:
        arrays = {meta["attributes"].get("name"): (folder, meta) for folder, meta in members(root).items()}
        stored = {name: arrays[name] for name in root["attributes"]["variables"]}
        (chunking,) = {_chunking(meta) for _, meta in stored.values()}
        layout = Layout(root, chunking, {name: _column(*array) for name, array in stored.items()})
        # No key may lead out of the store.
        plain = all(folder and not set(folder) & set("/\\.:") for folder in members(root))
        whole = set(members(root)) - {KEPT} == {*layout.labels, *(column.folder for column in layout.columns.values())}
    except (KeyError, ValueError, TypeError, IndexError, AttributeError):
        return None
    return layout if plain and whole and "status" in stored else None


def _chunking(meta: Document) -> Chunking:
    shard, codecs = meta["chunk_grid"]["configuration"]["chunk_shape"], meta["codecs"]
    chunk = shard
    if codecs[0]["name"] == "sharding_indexed":
        chunk, codecs = codecs[0]["configuration"]["chunk_shape"], codecs[0]["configuration"]["codecs"]
    if [codec["name"] for codec in codecs] != ["bytes", "crc32c"] or meta["dimension_names"][0] != "sample":
        raise ValueError
    if list(chunk[1:]) != [max(length, 1) for length in meta["shape"][1:]]:
        raise ValueError
    return Chunking(meta["shape"][0], chunk[0], shard[0] // chunk[0])


def _column(folder: str, meta: Document) -> Column:
    dtype = np.dtype(meta["data_type"]).newbyteorder("<")
    dims, shape = tuple(meta["dimension_names"][1:]), tuple(meta["shape"][1:])
    return Column(folder, dtype, dims, shape, dtype.type(meta["fill_value"]), meta["attributes"])


def label_array(labels: list[Any]) -> np.ndarray[Any, Any]:
    return np.array(labels, object if all(isinstance(label, str) for label in labels) else None)


def reason(error: OSError) -> str:
    return str(error.strerror or error).rstrip(".")


def stored_names(names: Iterable[str]) -> dict[str, str]:
    """Each array is a folder, and on macOS and Windows `K` and `k` are one: the later gets underscores."""
    names = list(names)
    taken, stored = set(_WINDOWS_DEVICES), {}
    for name in names:
        stored[name] = name
        while _folded(stored[name]) in taken or (stored[name] != name and stored[name] in names):
            stored[name] += "_"
        taken.add(_folded(stored[name]))
    return stored


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()
