"""Small results, such as sensitivity indices, kept inside the store that they came from.

Each is one JSON file, so it is replaced whole, in a group that the store's own metadata does not list.
"""

import hashlib
import json
import re
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from sweep.store.layout import KEPT
from sweep.store.reading import source_storage
from sweep.store.storage import Storage

EMPTY_GROUP = b'{"zarr_format": 3, "node_type": "group", "attributes": {}}'


def keep(dataset: xr.Dataset, name: str, result: xr.Dataset) -> None:
    """Keep `result`, instead of any other of that name, if `dataset` is the whole of a finished, writable store."""
    if (storage := source_storage(dataset)) is None:
        return
    text = json.dumps({"name": name, **_encoded(result)}, default=lambda value: value.tolist()).encode()
    with suppress(OSError):
        for path, data in {f"{KEPT}/zarr.json": EMPTY_GROUP, _key(name): text}.items():
            if storage.read_if_exists(path) != data:
                storage.write(path, data)


def kept(dataset: xr.Dataset) -> dict[str, xr.Dataset]:
    """By name. A result that cannot be read is left out, since it can be computed again."""
    if (storage := source_storage(dataset)) is None:
        return {}
    results = {}
    for file in storage.listdir(KEPT):
        if file.endswith(".json") and file != "zarr.json":
            with suppress(OSError, ValueError, KeyError, TypeError):
                document = json.loads(storage.read(f"{KEPT}/{file}"))
                results[document["name"]] = _decoded(document)
    return results


def forget(storage: Storage, name: str) -> None:
    storage.remove(_key(name))


def _key(name: str) -> str:
    readable = re.sub(r"[^a-z0-9]+", "-", name.lower())[:40]
    return f"{KEPT}/{readable}-{hashlib.sha256(name.encode()).hexdigest()[:8]}.json"


def _encoded(result: xr.Dataset) -> dict[str, Any]:
    def encode(array: xr.DataArray) -> dict[str, Any]:
        values = array.to_numpy()
        about = {"dims": array.dims, "shape": values.shape, "dtype": values.dtype.str, "attrs": array.attrs}
        return about | {"values": values.ravel().tolist()}

    return {
        "attrs": result.attrs,
        "coords": {name: encode(array) for name, array in result.coords.items()},
        "data_vars": {name: encode(array) for name, array in result.data_vars.items()},
    }


def _decoded(document: dict[str, Any]) -> xr.Dataset:
    def decode(arrays: dict[str, Any]) -> dict[str, xr.Variable]:
        return {
            name: xr.Variable(a["dims"], np.array(a["values"], a["dtype"]).reshape(a["shape"]), a["attrs"])
            for name, a in arrays.items()
        }

    return xr.Dataset(decode(document["data_vars"]), decode(document["coords"]), document["attrs"])
