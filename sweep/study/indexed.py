"""Where a pipeline names an indexed quantity whole, it means each of its elements."""

from collections.abc import Iterable, Mapping
from typing import Any

from sweep.model.definition import Model, by_element, indexing_of, initial_names, keeping, settable_families
from sweep.model.elements import canonical, members, split_element, spread
from sweep.study.tables import PipelineKeys
from sweep.study.vary import Range

# The tables of analyses that have a value for each of some names.
_BY_NAME = {"trajectory": "below", "policy": "floors", "thresholds": "parameters"}


def element_by_element(pipeline: PipelineKeys) -> dict[str, Any]:
    """The keys of the pipeline that change when every element is named by itself."""
    model = pipeline.model
    if not indexing_of(model).over:
        return {}
    fixed, vary = by_element(model, pipeline.set), _varied(model, pipeline.vary)
    # Of a family in one table and its element in the other, the element has its way.
    alone_fixed, alone_varied = set(map(canonical, pipeline.set)), set(map(canonical, pipeline.vary))
    vary = {name: spec for name, spec in vary.items() if name in alone_varied or name not in alone_fixed}
    fixed = {name: value for name, value in fixed.items() if name in alone_fixed or name not in alone_varied}
    known, moved = [*vary, *fixed], [*vary, *fixed]
    changes: dict[str, Any] = {
        "vary": vary,
        "set": fixed,
        "groups": {group: tuple(members(names, known)) for group, names in pipeline.groups.items()},
        "correlations": _correlated(pipeline.correlations, known),
        "design": pipeline.design.model_copy(update={"grid": tuple(members(pipeline.design.grid, known))}),
    }
    for name, key in _BY_NAME.items():
        if (table := getattr(pipeline, name)) is not None:
            given = spread(getattr(table, key), [*model.states, *model.outputs, *model.parameters])
            changes[name] = table.model_copy(update={key: given})
            moved += given
    return changes | {"model": keeping(model, moved)}


def _varied(model: Model, vary: Mapping[str, Range]) -> dict[str, Range]:
    """A relative range for a family passes over its zeros, as `"*"` does."""
    values = model.values | {name: model.states[state].initial for name, state in initial_names(model).items()}
    alone, known = set(map(canonical, vary)), settable_families(model)
    zeros = {
        name for family in known.values() if any(map(values.get, family)) for name in family if not values.get(name)
    }
    ranges = by_element(model, vary).items()
    return {name: spec for name, spec in ranges if spec.relative is None or name in alone or name not in zeros}


def _correlated(given: Mapping[str, Mapping[str, float]], known: Iterable[str]) -> dict[str, dict[str, float]]:
    """`r.K` pairs the elements that have the same labels, and `r.r` every two elements of `r`."""
    pairs: dict[str, dict[str, float]] = {}
    for one, row in given.items():
        for other, rho in row.items():
            firsts, seconds = members([one], known), members([other], known)
            found = [(a, b) for a in firsts for b in seconds]
            if len(firsts) > 1 and one == other:
                found = [(a, b) for a, b in found if a < b]
            elif len(firsts) > 1 and len(seconds) > 1:
                found = [(a, b) for a, b in found if split_element(a)[1] == split_element(b)[1]] or [(one, other)]
            for a, b in found:
                pairs.setdefault(a, {})[b] = rho
    return pairs
