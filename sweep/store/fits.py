"""The fit that a study rests on, kept in its store so that it is made once."""

import hashlib
import io
import json
import zipfile
from contextlib import suppress

import numpy as np
import xarray as xr

from sweep.errors import SweepError
from sweep.fitting.result import Fit
from sweep.store import reading
from sweep.store.identity import defining_keys
from sweep.store.layout import KEPT, ROOT
from sweep.store.storage import Storage
from sweep.study.pipeline import Pipeline
from sweep.study.present import present_of

_FIT = f"{KEPT}/fit.npz"
_GROUP = {"zarr_format": 3, "node_type": "group", "attributes": {}}


def files_of(fit: Fit, pipeline: Pipeline) -> dict[str, bytes]:
    """The fit is one file, so that it is there whole or not at all. It holds only numbers and text."""
    arrays, listed = dict[str, np.ndarray](), list[list[object]]()
    for group, node in fit.tree.children.items():
        for name, variable in node.variables.items():
            arrays[str(len(listed))] = variable.values.astype(str) if variable.dtype == object else variable.values
            listed.append([group, name, variable.dims, name in node.coords])
    contents = {"of": _digest(pipeline), "attrs": fit.tree.attrs, "variables": listed}
    file = io.BytesIO()
    np.savez(file, allow_pickle=False, contents=json.dumps(contents, default=lambda value: value.tolist()), **arrays)
    return {f"{KEPT}/{ROOT}": json.dumps(_GROUP).encode(), _FIT: file.getvalue()}


def kept_in(storage: Storage, pipeline: Pipeline | None = None) -> Fit | None:
    """The store's fit, if it has one that can be read; with `pipeline`, only if that would give the same."""
    with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        arrays = np.load(io.BytesIO(storage.read(_FIT)), allow_pickle=False)
        contents, groups = json.loads(arrays["contents"].item()), dict[str, xr.Dataset]()
        if pipeline is not None and contents["of"] != _digest(pipeline):
            return None
        for k, (group, name, dims, is_coord) in enumerate(contents["variables"]):
            values, dataset = arrays[str(k)], groups.setdefault(group, xr.Dataset())
            values = values.astype(object) if values.dtype.kind == "U" else values
            (dataset.coords if is_coord else dataset)[name] = dims, values
        return Fit(xr.DataTree.from_dict({"/": xr.Dataset(attrs=contents["attrs"]), **groups}))
    return None


def fit_in(source: Fit | reading.Source) -> Fit:
    """The fit that `sweep run` kept in a store."""
    if isinstance(source, Fit):
        return source
    dataset = reading.flat(source)
    if reading.pipeline_of(dataset).fit is None:
        raise SweepError("this study has no [fit], so it has no fit to show. Add it, and run the pipeline again.")
    snapshot = reading.snapshot_of(dataset)
    if snapshot is None or (fit := kept_in(snapshot.storage)) is None:
        raise SweepError("the fit is not with these results. Give the store that `sweep run` wrote, or run it again.")
    return fit


def fit_for(pipeline: Pipeline, storage: Storage | None = None) -> Fit:
    """From the store if it is there, or else made now."""
    if storage is not None and (fit := kept_in(storage, pipeline)) is not None:
        return fit
    from sweep.fitting.fit import fit_pipeline  # compiles

    return fit_pipeline(pipeline)


def _digest(pipeline: Pipeline) -> str:
    """Of all that a fit depends on. Analyses do not count, nor do the levels of a lever."""
    keys, design = defining_keys(pipeline), pipeline.design
    priors = [[name, name in design.grid or keys["vary"][name]] for name in sorted(pipeline.vary)]
    kept = [design.samples, present_of(pipeline), keys.get("trajectory")] if keys["fit"].get("keep") else []
    parts = [*(keys[key] for key in ("model", "set", "fit", "correlations")), priors, design.seed, kept]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]
