"""A model that is driven by recorded catches: its stock, its catch, and the steady model that has its MSY."""

import math
import re
from collections.abc import Mapping
from typing import Any

from sweep.model.checks import reachable_names
from sweep.model.definition import Model, definitions
from sweep.model.elements import canonical
from sweep.model.evaluate import evaluate
from sweep.model.expression import names_in, parse

HARVEST_RATE = "harvest_rate_now"

_CATCH = re.compile(r"^C$|catch|landing|harvest|yield|removal", re.IGNORECASE)
# Of the logarithm of the fishing that gives MSY, over the greatest on record: wide, since both ends mean "no answer".
# A catch is set against the largest stock of any draw, so it must reach further. An effort would underflow exp(-q E).
_REACH_OF_CATCH, _REACH_OF_EFFORT = (-6.0, 8.0), (-5.0, 4.0)


def now(state: str) -> str:
    """The variable that holds a state at the end of the data."""
    return canonical(f"{state}_now")


def stock_of(model: Model) -> str | None:
    names = [name for name in ("biomass", "SSB") if name in model.outputs or name in model.states]
    return next(iter(names or (model.states if len(model.states) == 1 else ())), None)


def catch_of(model: Model) -> str | None:
    """The output `yield`, or else the sum of the series that are called catches."""
    if "yield" in model.outputs:
        return model.outputs["yield"].value
    return " + ".join(x for x, s in model.series.items() if _CATCH.search(x) or _CATCH.search(s.column or "")) or None


def value_of(text: str, model: Model, known: Mapping[str, Any]) -> Any:
    """Of an expression in terms and outputs, where `known` has the states, parameters, series and noises."""
    values, texts = dict(known), definitions(model)

    def value(text: str) -> Any:
        for name in names_in(tree := parse(text)):
            if name not in values:
                values[name] = value(texts[name])
        return evaluate(tree, values, as_number=True)

    return value(text)


def without_series(model: Model, instead: Mapping[str, str] | None = None) -> dict[str, Any]:
    """The model's keys with each series as a term: as `instead` has it, or its `after`, or its last value."""
    keys: dict[str, Any] = model.model_dump() | {"series": {}}
    for name, series in model.series.items():
        after = re.sub(rf"(?<![\w.]){re.escape(name)}\b", f"({series.values[-1]!r})", series.after or name)
        keys["terms"][name] = (instead or {}).get(name, after)
    return keys


def for_msy(model: Model, stock: str, catch: str, largest_stock: float) -> Model:
    """The steady model in which one control scales the series behind the catch, in their last proportions.

    A catch becomes a share of the stock, since under a constant catch the MSY is a fold. The control is a logarithm,
    so that its bounds need no knowledge of the units.
    """
    used = reachable_names([catch], definitions(model))
    fleets = {name: series.values for name, series in model.series.items() if name in used}
    if not fleets:
        return Model(**without_series(model))
    sizes = {name: values[-1] for name, values in fleets.items()}
    if len(fleets) == 1 or not any(sizes.values()):
        sizes = {name: max(values) for name, values in fleets.items()}
    control = "log_fishing"
    while control in (*model.parameters, *model.states, *definitions(model)):
        control += "_"
    per_stock = used.isdisjoint(model.states)
    keys = without_series(model, {x: f"{size!r}*exp({control})" + f"*{stock}" * per_stock for x, size in sizes.items()})
    shift = -math.log(largest_stock) if per_stock and 0 < largest_stock < math.inf else 0.0
    keys["parameters"][control] = {"value": shift}
    keys["outputs"].setdefault("yield", {"value": catch, "unit": model.series[next(iter(fleets))].unit})
    bounds = [shift + end for end in (_REACH_OF_CATCH if per_stock else _REACH_OF_EFFORT)]
    return Model(**keys | {"harvest": {"controls": {control: bounds}}})
