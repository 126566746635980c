"""The store's pipeline, with its ranges narrowed to a selection."""

import json
import math
from typing import Any

import numpy as np
import tomli_w

from sweep.errors import SweepError
from sweep.io.shipped import shipped
from sweep.model.definition import Model
from sweep.model.function import FunctionModel
from sweep.results.queries.groups import bins_for
from sweep.study.vary import Range
from sweep.views.explorer import clauses
from sweep.views.explorer.samples import Samples

_CHANCE = 1e-6  # that samples which a parameter does not affect would leave so much of its range empty


def narrowed_pipeline(samples: Samples, where: str) -> str:
    """A range that the query sets is taken as it is. Another shrinks to the selected samples, if not by chance."""
    pipeline, selection = samples.pipeline, samples.select(where)
    if not pipeline.vary or pipeline.fit:
        raise SweepError("these samples come from a table or a fit, so there are no ranges to narrow. Take the CSV.")
    if not (count := selection.count()):
        raise SweepError("no sample meets the condition, so there is nothing to narrow to. Widen it.")
    keys = json.loads(samples.dataset.attrs["pipeline"]) | {"name": f"{pipeline.name}_narrowed"}
    keys["vary"] = {name: _narrowed(spec, -math.inf, math.inf, None) for name, spec in pipeline.vary.items()}
    stored = {name: spec for name, spec in pipeline.vary.items() if name in samples.parameters}
    extents = bins_for(selection, list(map(samples.vocabulary.formula, stored)), 1, most_levels=1000)
    for (name, spec), bins in zip(stored.items(), extents, strict=True):
        values, asked = samples.block[name], clauses.range_of(samples.vocabulary, where, name)
        values = values[(values >= asked[0]) & (values <= asked[1])]
        seen = (bins.edges if bins.levels is None else bins.levels)[[0, -1]].tolist()
        kept = [np.mean(inside) if len(values) else 1 for inside in (values >= seen[0], values <= seen[1])]
        low, high = (
            own if share**count < _CHANCE else given for own, given, share in zip(seen, asked, kept, strict=True)
        )
        keys["vary"][name] = _narrowed(spec, low, high, bins.levels)
    if isinstance(model := pipeline.model, FunctionModel):
        keys["model"] = model.function if ":" in model.function else f"FILE.py:{model.function}"
    elif model.name in shipped("model") and Model.load(model.name) == model:
        keys["model"] = model.name
    comment = f"# Narrowed to the samples where {' '.join(where.split())}\n" if where else ""
    return comment + tomli_w.dumps(_stated(keys))


def _narrowed(spec: Range, low: float, high: float, seen: Any) -> dict[str, Any]:
    keys = spec.model_dump(exclude_defaults=True)
    if spec.values is not None:
        kept = [k for k, value in enumerate(spec.values) if low <= value <= high and (seen is None or value in seen)]
        values = [spec.labels[int(spec.values[k])] if spec.labels else spec.values[k] for k in kept]
        return {"values": values} | ({"weights": [spec.weights[k] for k in kept]} if spec.weights else {})
    if spec.dist in ("uniform", "loguniform", "integer"):
        low, high = max(low, keys["low"]), min(high, keys["high"])
        low, high = (math.ceil(low), math.floor(high)) if spec.is_whole else (low, high)
        return keys | {"low": low, "high": high} if low < high else {"values": [low]}
    low, high = max(low, spec.cut[0]), min(high, spec.cut[1])
    return {"values": [low]} if low >= high else keys if (low, high) == spec.cut else keys | {"truncate": [low, high]}


def _stated(keys: Any) -> Any:
    """TOML has no null."""
    if isinstance(keys, dict):
        return {key: _stated(value) for key, value in keys.items() if value is not None}
    return [math.nan if item is None else _stated(item) for item in keys] if isinstance(keys, list | tuple) else keys
