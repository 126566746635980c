"""A wrong type of argument is a SweepError that names the argument, in every public function."""

import inspect
import re
from typing import Any

import numpy as np
import pytest
import xarray as xr

import sweep

PUBLIC = [getattr(sweep, name) for name in sweep.__all__] + [getattr(sweep.plots, n) for n in sweep.plots.__all__]


def example_of(annotation):
    examples = {"Mapping": {}, "str|Source": "x", "float|int": 1, "": xr.Dataset()}
    return next(value for pattern, value in examples.items() if re.search(pattern, str(annotation)))


@pytest.mark.parametrize("function", [f for f in PUBLIC if inspect.isfunction(f)], ids=lambda f: f.__name__)
def test_each_argument_refuses_an_object_of_no_use(function):
    arguments = inspect.signature(function).parameters
    required = {name: example_of(a.annotation) for name, a in arguments.items() if a.default is a.empty}
    for name in arguments:
        with pytest.raises(
            sweep.SweepError, match=None if arguments[name].annotation in (Any, "Any") else f"^{name} must be"
        ):
            function(**required | {name: object()})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sweep.run("schaefer", set=[("r", 1)]), "set must be a dict"),
        (lambda: sweep.run("schaefer", samples="many"), "samples must be a whole number, not the str 'many'"),
        (lambda: sweep.query("s.zarr", 5), "where must be text"),
        (lambda: sweep.query("s.zarr", columns=[1]), "columns must be"),
        (lambda: sweep.open(None), "store must be"),
        (lambda: sweep.equilibria("schaefer", set={"r": "high"}), "set must be"),
        (lambda: sweep.plots.response("s.zarr", ax=1), "ax must be an Axes"),
        (lambda: sweep.Model.load(5), "must be"),
        (lambda: sweep.Pipeline.load({}), "must be"),
        (lambda: sweep.Pipeline(model="schaefer", design={"samples": 9}, vary=5), "vary: must be"),
    ],
)
def test_the_message_says_what_is_wanted(call, message):
    with pytest.raises(sweep.SweepError, match=message):
        call()


def test_what_acts_the_part_is_taken():
    study = sweep.Pipeline(model=lambda a, b: a + b, design={"samples": 9}, vary={"a": [0, 1], "b": [0, 1]})
    results = sweep.run(study, samples=1e1, set={"b": np.float32(2)}, scheduler="threads", workers=np.int64(1))
    assert sweep.query(results, "y > 2", columns=np.array(["y"]), limit=np.int8(20)).shape == (10, 2)
