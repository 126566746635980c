"""Whether a store holds the same study as a pipeline, and if not, how they differ."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.base import flags_in
from sweep.arrays import Arrays, Floats
from sweep.status import Status
from sweep.store.layout import Document, Layout
from sweep.store.metadata import plain_labels
from sweep.store.reading import stored_pipeline
from sweep.store.snapshot import Snapshot
from sweep.store.stacking import stored_form
from sweep.study.designs.base import Design
from sweep.study.designs.choice import streams_of
from sweep.study.evaluator import Evaluator
from sweep.study.pipeline import Pipeline
from sweep.study.structure import axes_of

_POSTPROCESSING_KEYS = ("name", "sensitivity", "report", "cluster")  # keys that change no stored value
_SPOT_CHECKS = 8  # samples; few, since a function may take seconds for each
_RTOL = 1e-9  # far above the last digits, which processors round differently, and far below any real change
_CANCELLATION = 1e-13  # of a typical value: one near zero may be a difference, with the rounding error of its terms
_NUDGE = 1e-12  # of an input: thousands of roundings, and a thousandth of _RTOL
_NUDGES = 32  # at most, since a chaotic yes or no may come out the same several times
_NUDGE_MARGIN = 2  # in chaos each nudge gives some point of the attractor, and seldom the farthest
_DESCRIPTIVE_KEYS = ("name", "title", "reference", "function", "random")


def study_attrs(pipeline: Pipeline, design: Design) -> Document:
    """What a store records of its study."""
    rows = _rows_digest(design) if pipeline.design.file else ""
    study = hashlib.sha256(json.dumps([defining_keys(pipeline), rows], sort_keys=True).encode()).hexdigest()[:32]
    text = pipeline.model_dump_json(exclude_none=True)
    return {"pipeline": text, "seed": pipeline.design.seed, "study": study} | ({"table_digest": rows} if rows else {})


def study_changes(stored: Document, wanted: Document) -> list[str]:
    """Between two sets of `study_attrs`."""
    old, new = (defining_keys(stored_pipeline(attrs)) for attrs in (stored, wanted))
    changes = list(_differences(old, new, ()))
    if stored.get("table_digest") != wanted.get("table_digest") and not changes:
        changes.append("the table in design.file has other rows")
    return changes


def variable_changes(layout: Layout, evaluator: Evaluator) -> list[str]:
    """What keeps this version of the product from filling the store's variables.

    It may have more variables, which the store does without, and more codes, if the old ones keep their meaning.
    """
    stored = stored_form(evaluator)
    variables, labels = {variable.name: variable for variable in stored.variables}, plain_labels(stored.coords)
    changes = []
    for name, column in layout.columns.items():
        if (variable := variables.get(name)) is None:
            changes.append(f"{name} is no longer stored")
        elif (column.dtype, column.dims, repr(column.fill)) != (
            variable.dtype,
            variable.dims,
            repr(variable.fill_value),
        ):
            changes.append(f"{name} has another type")
        elif not flags_in(column.attrs).items() <= variable.flags.items():
            changes.append(f"the codes of {name} differ")
    return changes + [f"the labels along {dim} differ" for dim, old in layout.labels.items() if labels.get(dim) != old]


def draw_changes(snapshot: Snapshot, design: Design, shards: Sequence[int]) -> list[str]:
    """Whether the design still gives the values in some of the finished `shards`: a library may have changed it."""
    for shard in {*shards[:1], *shards[-1:]}:
        start, stop = snapshot.layout.chunking.chunks_in(shard)[0]
        for name, drawn in zip(design.space.extents, design.block(start, stop), strict=True):
            if not _close(snapshot.read(name, start, stop), drawn).all():
                return [f"the design now draws other values of {name}"]
    return []


class Agreement(IntEnum):
    NONE, WITHIN_CHAOS, FULL = range(3)


def outputs_agree(snapshot: Snapshot, design: Design, evaluate: Evaluator, shard: int) -> Agreement:
    """Whether a Python function still gives a finished shard's outputs: what it imports or reads may have changed."""
    start, stop = snapshot.layout.chunking.chunks_in(shard)[0]
    outputs = [name for name, column in snapshot.layout.columns.items() if column.attrs.get("role") == "output"]
    if {variable.name for variable in evaluate.variables if variable.role == "output"} != set(outputs):
        return Agreement.NONE
    stored = {name: snapshot.read(name, start, stop) for name in outputs}

    def agree(found: Arrays, expected: Arrays) -> bool:
        return all(_close(found[name], expected[name][: len(found[name])]).all() for name in stored)

    if agree(evaluate.at(design, start, min(start + _SPOT_CHECKS, stop)), stored):
        return Agreement.FULL
    whole = evaluate.at(design, start, stop)  # as it was first called, in case it seeds a generator with each call
    if agree(whole, stored) or not agree(evaluate.at(design, start, stop), whole):  # the latter cannot be checked
        return Agreement.FULL
    suspects = {int(row) for name in stored for row in np.nonzero(~_close(whole[name], stored[name]))[0]}
    is_rounding = all(
        _may_be_rounding(evaluate, design, start + row, {name: values[[row]] for name, values in stored.items()})
        for row in sorted(suspects)[:_SPOT_CHECKS]
    )
    return Agreement.WITHIN_CHAOS if is_rounding else Agreement.NONE


def _may_be_rounding(evaluate: Evaluator, design: Design, sample: int, stored: Arrays) -> bool:
    """Chaos and cancellation magnify another processor's rounding, but no more than that of a nudge to the inputs.

    Whole numbers and listed values may be codes, and stay.
    """
    values, stream = design.block(sample, sample + 1), streams_of(evaluate.pipeline, np.array([sample]))
    nudges = np.random.default_rng(0).uniform(-_NUDGE, _NUDGE, (_NUDGES, *values.shape))
    for k, name in enumerate(evaluate.varied):
        spec = evaluate.pipeline.vary.get(name)  # a table's column has none
        if (spec.is_whole or spec.values) if spec else values[k, 0] % 1 == 0:
            nudges[:, k] = 0
    found = evaluate(values.copy(), stream=stream)
    explained = {name: _close(found[name], stored[name]) for name in stored}
    for nudge in nudges:
        nudged = evaluate(values * (1 + nudge), stream=stream)
        for name in stored if nudged["status"] == found["status"] == Status.OK.value else ():
            error, effect = (np.abs(other[name].astype(float) - found[name]) for other in (stored, nudged))
            explained[name] |= error <= _NUDGE_MARGIN * effect
        if all(each.all() for each in explained.values()):
            return True
    return False


def _close(found: Floats, expected: Floats) -> NDArray[np.bool_]:
    sizes = np.abs(expected[np.isfinite(expected)], dtype=float)
    atol = _CANCELLATION * np.median(sizes) if sizes.size else 0
    return np.isclose(found, expected, rtol=_RTOL, atol=atol, equal_nan=True)


def defining_keys(pipeline: Pipeline) -> Document:
    keys = pipeline.model_dump(mode="json", exclude_none=True, exclude=set(_POSTPROCESSING_KEYS))
    model = keys["model"] = {key: value for key, value in keys["model"].items() if key not in _DESCRIPTIVE_KEYS}
    model["series"] = {
        name: {key: s.get(key) for key in ("times", "values", "after")} for name, s in model.get("series", {}).items()
    }
    for table in ("parameters", "states", "outputs", "noise"):
        for entry in model.get(table, {}).values():
            entry.pop("about", None)
            entry.pop("unit", None)
    keys["design"].pop("file", None)  # its rows count, not its path
    for key in ("file", "notes", "sheet", "decimal"):
        keys.get("fit", {}).pop(key, None)
    keys["the order of [states]"] = list(model.get("states", ()))
    if pipeline.design.method != "lhs":  # whose streams are keyed by name
        keys["the order of [vary]"] = list(keys["vary"])
    elif axes := axes_of(pipeline):  # but the last axis of a grid changes fastest
        keys["the order of [vary]"] = axes
    return keys


def _differences(old: Any, new: Any, path: tuple[str, ...]) -> Iterator[str]:
    where = ".".join(path)
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _differences(old.get(key), new.get(key), (*path, key))
    elif _unspaced(old) == _unspaced(new) or (where.startswith("the order") and set(old or ()) != set(new or ())):
        return
    elif where == "model.digest":
        yield "the function's code has changed"
    elif old is None or new is None:
        yield f"{where} was {'added' if old is None else 'removed'}"
    else:
        text = f"{where} was {json.dumps(old, ensure_ascii=False)} and is now {json.dumps(new, ensure_ascii=False)}"
        yield text if len(text) < 300 else f"{where} has changed"


def _unspaced(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_unspaced, value))
    return "".join(value.split()) if isinstance(value, str) else value


def _rows_digest(design: Design) -> str:
    order = np.argsort(list(design.space.extents))
    digest, samples = hashlib.sha256(json.dumps(sorted(design.space.extents)).encode()), design.space.samples
    for start in range(0, samples, 2**16):
        digest.update(design.block(start, min(start + 2**16, samples))[order].astype("<f8").tobytes())
    return digest.hexdigest()[:32]
