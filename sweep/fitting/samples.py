"""A fit as the samples of a study."""

import json

import numpy as np

from sweep.analyses.harvest.stock import HARVEST_RATE, catch_of, now, stock_of, value_of, without_series
from sweep.arrays import Arrays, Floats
from sweep.errors import SweepError
from sweep.fitting.result import Fit
from sweep.model.checks import reachable_names
from sweep.model.definition import Model, definitions, initial_names
from sweep.model.kinds import kind_of
from sweep.study.pipeline import Pipeline, fixed_model
from sweep.study.present import is_assessed, present_of


def notes_of(fit: Fit, pipeline: Pipeline) -> list[str]:
    """For the results that rest on it."""
    model, warnings = pipeline.model, fit.warnings
    texts = [text for state in model.states.values() for text in (state.equation, state.formula) if text]
    moving = reachable_names(texts, definitions(model)) | set(initial_names(model))
    if unseen := [name for name in json.loads(fit.tree.attrs["untouched"]) if name in moving]:
        warnings.append(
            f"The data say nothing of {', '.join(unseen)}. The states at the end of the data take that at its prior "
            "median, so if it acted on them before then, they are less certain than they seem."
        )
    return [*(f"Warning: {warning}" for warning in warnings), *fit.notes]


def draws_of(fit: Fit, pipeline: Pipeline) -> Arrays:
    """Each draw's fitted parameters, and its present, chain after chain."""
    draws = {str(name): array.values.ravel() for name, array in fit.tree["posterior"].data_vars.items()}
    model = fixed_model(pipeline)
    if not model.states:
        return draws
    present = present_of(pipeline)
    found = {now(state): _at(fit, state, present) for state in model.states}
    if is_assessed(pipeline):
        time = present - kind_of(model).discrete  # a map's last catch was taken from the stock of a year before
        known = model.values | draws | {name: _at(fit, name, time) for name in model.states} | {"t": time}
        known |= {name: _at(fit, name, time) if name in fit.tree["states"] else 0.0 for name in model.noise}
        known |= {name: series.at(np.array(time)) for name, series in model.series.items() if present <= series.end}
        steady = Model(**without_series(model))  # which has what follows a series
        try:
            rate = value_of(f"({catch_of(model)})/max({stock_of(model)}, 1e-300)", steady, known)
        except SweepError:  # such as a catch in terms of rate()
            rate = _at(fit, "yield", time) / _at(fit, stock_of(model) or "", time)
        found[HARVEST_RATE] = rate
    return draws | found


def _at(fit: Fit, name: str, time: float) -> Floats:
    return fit.tree["states"].dataset[name].sel(time=time, method="nearest", tolerance=1e-6).values.ravel()
