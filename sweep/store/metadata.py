"""Plan a store's metadata, and write it so that a kill at any moment leaves a store that can be continued."""

import json
import warnings
from collections.abc import Mapping, Sequence
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from sweep import __version__
from sweep.analyses.base import Variable
from sweep.io.units import unit_attrs
from sweep.store.chunking import Chunking
from sweep.store.layout import FORMAT, FORMAT_KEY, ROOT, Document, Layout, label_array, layout_of, members, stored_names
from sweep.store.storage import Storage

DESCRIPTIVE_ATTRS = ("long_name", "unit", "units")
_LIBRARIES = ("numpy", "scipy", "llvmlite", "sympy", "python-flint", "dask", "xarray", "zarr", "SALib")


def plan_layout(
    variables: Sequence[Variable], coords: Mapping[str, Sequence[Any]], chunking: Chunking, attrs: Document
) -> Layout:
    """Writes nothing."""
    labels = plain_labels(coords)
    fills = {v.name: [v.dtype, v.fill_value.item()] for v in variables if np.dtype(v.dtype).kind != "f"}
    attrs = {
        FORMAT_KEY: FORMAT,
        **attrs,
        "variables": [variable.name for variable in variables],
        "fill_values": json.dumps(fills),  # with their types, which `where` turns to floats
        "labels": json.dumps(labels),
        "versions": json.dumps({"harvest-sweep": __version__} | {name: _version(name) for name in _LIBRARIES}),
    }
    files: dict[str, Any] = {}
    group = zarr.create_group(files, attributes=attrs)
    _add_labels(group, labels)
    by_priority = sorted(variables, key=lambda variable: (variable.role != "result", variable.role == "parameter"))
    folders = stored_names([*labels, *(variable.name for variable in by_priority)])  # so `status` is always in status/
    for variable in variables:
        shape = [len(labels[dim]) for dim in variable.dims]
        whole = [max(length, 1) for length in shape]
        group.create_array(
            folders[variable.name],
            shape=(chunking.samples, *shape),
            chunks=(chunking.chunk, *whole),
            shards=(chunking.shard, *whole) if chunking.chunks_per_shard > 1 else None,
            dtype=variable.dtype,
            fill_value=variable.fill_value,
            filters=None,
            compressors=Crc32cCodec(),
            dimension_names=["sample", *variable.dims],
            attributes=_attributes(variable),
        )
    with warnings.catch_warnings():  # without it, xarray warns whoever opens the store
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(group.store)
    layout = layout_of(json.loads(files[ROOT].to_bytes()))
    assert layout is not None
    return layout


def plain_labels(coords: Mapping[str, Sequence[Any]]) -> dict[str, list[Any]]:
    return {dim: np.asarray(labels).tolist() for dim, labels in coords.items()}


def write_root(storage: Storage, layout: Layout, staging: str) -> None:
    storage.write(ROOT, json.dumps(layout.root, indent=1, sort_keys=True).encode(), staging, sync=True)


def stale_metadata(storage: Storage, layout: Layout) -> dict[str, bytes]:
    """The files that follow from the root, but are missing or differ: all of them, in a new store."""
    chunks: dict[str, Any] = {}
    _add_labels(zarr.create_group(chunks), layout.labels)
    files = {key: buffer.to_bytes() for key, buffer in chunks.items() if not key.endswith(ROOT)}
    for folder, meta in members(layout.root).items():
        files[f"{folder}/{ROOT}"] = json.dumps(meta, indent=1, sort_keys=True).encode()
    return {key: data for key, data in files.items() if storage.read_if_exists(key) != data}


def _add_labels(group: zarr.Group, labels: Mapping[str, list[Any]]) -> None:
    for dim, values in labels.items():
        data = label_array(values)
        array = group.create_array(
            dim,
            shape=data.shape,
            chunks=(max(len(data), 1),),
            dtype=str if data.dtype == object else data.dtype,
            compressors=Crc32cCodec(),
            dimension_names=[dim],
            config={"write_empty_chunks": True},
        )
        if len(data):
            array[:] = data


def descriptive_attrs(variable: Variable) -> Document:
    """The attributes that are no part of the study."""
    return ({"long_name": variable.about} if variable.about else {}) | unit_attrs(variable.unit)


def flag_attrs(variable: Variable) -> Document:
    """The codes of a label, by the CF conventions."""
    return {"flag_values": [int(code) for code in variable.flags], "flag_meanings": " ".join(variable.flags.values())}


def _attributes(variable: Variable) -> Document:
    attributes = {"name": variable.name, "role": variable.role, **descriptive_attrs(variable), **flag_attrs(variable)}
    if variable.status != "status":
        attributes["ancillary_variables"] = variable.status
    return {key: value for key, value in attributes.items() if value}


def _version(library: str) -> str | None:
    try:
        return version(library)
    except PackageNotFoundError:
        return None


def begun_by_0_1(attrs: Mapping[Any, Any]) -> bool:
    """Of the store with those attributes."""
    return str(json.loads(attrs.get("versions", "{}")).get("harvest-sweep")).startswith("0.1.")
