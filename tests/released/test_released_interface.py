"""What was public in version 0.1.0 stays, and more may come. If a test here fails, mend the code and not the record."""

import json
import math
from pathlib import Path

import pytest
from interface import PARTS

import sweep

RECORD = json.loads((Path(__file__).parent / "interface.json").read_text())
WIDER = {"int": "float", "integer": "number"}
JSON_TYPES = {
    "array",
    "boolean",
    "null",
    "number",
    "object",
    "anything",
}  # any other word is a choice, which a string allows


def still_holds(fact, then, now):
    """`now` has the facts of today, which may allow more than those of the release."""
    match fact:
        case "required":
            return then or not now[fact]
        case "accepts":
            return bool({"str", "anything"} & set(now[fact])) or all(
                each in now[fact] or WIDER.get(each, "string" if each not in JSON_TYPES else each) in now[fact]
                for each in then
            )
        case "same_as":
            return set(then) <= set(now[fact])
        case "min":
            return now.get(fact, -math.inf) <= then
        case "max":
            return now.get(fact, math.inf) >= then
    return now.get(fact) == then


@pytest.mark.parametrize("part", PARTS)
def test_nothing_has_gone_or_changed(part):
    released, today = RECORD[part], PARTS[part]()
    broken = [f"{name} has gone" for name in released if name not in today]
    for name in released.keys() & today.keys():
        facts = {"min": -math.inf, "max": math.inf} | released[name]
        broken += [
            f"{name}: {fact} was {then}, and is {today[name].get(fact)}"
            for fact, then in facts.items()
            if not (still_holds(fact, then, today[name]) or (fact == "default" and facts["required"]))
        ]
    broken += [
        f"{name} is new, and required"
        for name in today.keys() - released.keys()
        if today[name].get("required") and name.rpartition(" ")[0] in released
    ]
    assert not broken, "\n".join(sorted(broken))


@pytest.mark.parametrize("method", ["sobol", "morris", "binned", "pawn", "delta", "rbd_fast", "rsa", "prcc"])
def test_the_names_of_the_sensitivity_methods(method):
    keys = {"outputs": "yield", "method": method} | ({"where": "yield > 1"} if method == "rsa" else {})
    design = {"method": "morris" if method == "morris" else "lhs", "samples": 1000}
    pipeline = sweep.Pipeline(model="schaefer", design=design, vary={"*": "20%"}, sensitivity=keys)
    assert pipeline.sensitivity.method == method


def test_the_keys_of_a_model_are_its_attributes():
    model = sweep.Model(parameters={"r": 2}, states={"x": "r*(1 - x)"}, outputs={"y": "3*x"})
    assert (model.values, model.states["x"].rate, model.outputs["y"].value) == ({"r": 2}, "r*(1 - x)", "3*x")
