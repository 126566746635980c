"""Small models whose dynamics are known in closed form, and ways to run them. They are few, as each is compiled."""

import json

import numpy as np
from support import REFERENCE

from sweep import Model, Pipeline
from sweep.analyses.base import Space
from sweep.study.evaluator import Evaluator


def model(parameters, states, **keys):
    """Each state is its rate and its initial value."""
    states = {name: {"rate": rate, "initial": initial} for name, (rate, initial) in states.items()}
    return Model(parameters=parameters, states=states, **keys)


def stepping(parameters, states, **keys):
    """The same for a map: each state is its next value and its initial one."""
    states = {name: {"next": step, "initial": initial} for name, (step, initial) in states.items()}
    return Model(parameters=parameters, states=states, **keys)


def evaluated(case, values, set=None, **tables):
    """The variables of a sweep of the given samples, with labels as their meanings."""
    values = dict(zip(values, np.broadcast_arrays(*map(np.atleast_1d, values.values())), strict=True))
    vary = dict.fromkeys(values, (1, 2))
    pipeline = Pipeline(model=case, design={"samples": 1}, vary=vary, set=set or {}, **tables)
    evaluator = Evaluator(pipeline, Space({name: (row.min(), row.max()) for name, row in values.items()}, 1))
    results = evaluator(np.array(list(values.values()), float))
    flags = {variable.name: variable.flags for variable in evaluator.variables if variable.flags and not variable.dims}
    return results | {name: [meanings[code] for code in results[name]] for name, meanings in flags.items()}


def reference_rates(name):
    """A shipped system as a function for scipy, from the reference's own equations, and its initial state."""
    import sympy

    system = json.loads((REFERENCE / "systems.json").read_text())[name]
    shipped = Model.load(name)
    symbols = {key: sympy.Symbol(key) for key in [*shipped.states, *shipped.parameters]}
    symbols["lam"] = symbols.get("lambda")
    rates = [sympy.sympify(system["rates"][x].replace("lambda", "lam"), symbols) for x in shipped.states]
    rates = [rate.subs({symbols[key]: value for key, value in shipped.values.items()}) for rate in rates]
    function = sympy.lambdify([[symbols[x] for x in shipped.states]], rates)
    return lambda t, x: function(x), [state.initial for state in shipped.states.values()]


# A fold at h = r K/4 - i, past which the stock runs out.
QUOTA = model(
    {"r": 1, "K": 10, "h": 3, "p": 2, "i": 0.0},
    {"x": ("r*x*(1 - x/K) + i - h", 8)},
    outputs={"yield": "h", "net_revenue": "p*h"},
    harvest={"discount": 0.1},
)
# Rosenzweig-MacArthur: predators invade at K = m/(e - m), and cycles start at K = (e + m)/(e - m).
ENRICHED = model(
    {"K": 4, "e": 1, "m": 0.5},
    {"x": ("x*(1 - x/K - y/(1 + x))", 1), "y": ("y*(e*x/(1 + x) - m)", 1)},
    outputs={"z": "x"},
)
# About (3, 3) the radius follows R' = R (growth + s R^2 - f R^4), and the angle turns at the rate w.
CIRCLING = model(
    {"mu": 0.25, "c": 0.0, "b": 1, "g": 0.0, "s": -1, "f": 0.0, "w": 2},
    {"x": ("a*(x - 3) - w*(y - 3)", 3.1), "y": ("w*(x - 3) + a*(y - 3)", 3)},
    terms={"R2": "(x - 3)^2 + (y - 3)^2", "a": "b*mu + g - c*(mu - 1)^2 + s*R2 - f*R2^2"},
    outputs={"square": "(x - 3)^2"},
)
SEASONAL = model(
    {"r": 1, "E": 0.5, "a": 0.8, "w": 1},
    {"x": ("r*x*(1 - x) - catch", 0.5)},
    terms={"catch": "E*(1 + a*(2*sin(w*pi*t)^2 - 1))*x"},
    outputs={"yield": "catch", "stock": "x"},
)
RICKER = stepping({"r": 2.2, "F": 0.0}, {"x": ("x*exp(r*(1 - x) - F)", 0.5)}, outputs={"stock": "x"})
LOGISTIC = stepping({"r": 3}, {"x": ("r*x*(1 - x)", 0.3)}, outputs={"stock": "x"})
