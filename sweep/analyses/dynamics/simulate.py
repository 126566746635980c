"""One trajectory, as a table."""

import math
from collections.abc import Mapping
from os import PathLike

import numpy as np
import pandas as pd

from sweep.analyses.dynamics.flow import Flow, require_initial_states
from sweep.analyses.dynamics.kernels.follow import Course
from sweep.errors import SweepError
from sweep.model.definition import Model, with_values
from sweep.model.evaluate import require_valid
from sweep.status import EXPLANATIONS, Status

_REMEDIES = {Status.STEP_BUDGET: "Raise max_steps (--max-steps), or shorten the run."}


def simulate(
    model: Model | str | PathLike[str],
    *,
    until: float = 100.0,
    set: Mapping[str, float] | None = None,
    points: int = 201,
    rtol: float = 1e-10,
    max_step: float | None = None,
    max_steps: int = 5_000_000,
) -> pd.DataFrame:
    """`t`, the states and the outputs at `points` evenly spaced times from 0 to `until`.

    `set` replaces parameters and, under names such as `x_initial`, starting values. If the integration cannot
    finish, the table ends early: `attrs["status"]` is then not "ok", and `attrs["notes"]` says why.
    """
    model = with_values(Model.load(model), set)
    _check_options(until, points, rtol, max_step, max_steps)
    require_initial_states(model)
    require_valid(model, model.values)
    flow = Flow(model, rtol=rtol, max_steps=max_steps, max_step=max_step)
    samples, times, columns = flow.samples(np.empty((0, 1))), np.linspace(0, until, points), [*model.states]
    levels = dict.fromkeys(range(len(columns)), 0.0)
    columns += model.outputs
    course = flow.follow(samples, (0.0, until), times=times, columns=len(columns), levels=levels)
    status = Status(samples.status[0])
    if status == Status.UNDEFINED and course.steps[0] == 0:
        raise SweepError(f"{model.name}: a rate is undefined at the start. Check the values and the initial states.")
    table = pd.DataFrame({"t": times} | dict(zip(columns, course.seen[:, 0], strict=True)))
    table.loc[0, list(model.states)] = [state.initial for state in model.states.values()]  # not via logarithms
    table = table.dropna(subset=columns[:1])
    table.attrs = {"status": status.name.lower(), "notes": _notes(model, status, course)}
    return table


def _check_options(until: float, points: int, rtol: float, max_step: float | None, max_steps: int) -> None:
    for name, value in {"until": until, "max_step": max_step}.items():
        if value is not None and not 0 < value < math.inf:
            raise SweepError(f"{name}: {value:g} is not a length of time. Give a finite number above 0.")
    if not 2 <= points <= 10_000_000:
        raise SweepError(f"points: {points} rows cannot be made. Ask for 2 to 10,000,000.")
    if not 1e-13 <= rtol <= 1e-3:
        raise SweepError(f"rtol: {rtol:g} is out of range. Choose from 1e-13 to 1e-3.")
    if not 1 <= max_steps <= 10**12:
        raise SweepError(f"max_steps: {max_steps} is out of range. Choose from 1 to 10^12.")


def _notes(model: Model, status: Status, course: Course) -> list[str]:
    emptied = zip(model.states, course.first_below[:, 0], strict=True)
    notes = [f"{name} reaches 0 at t = {time:.7g}." for name, time in emptied if time > 0]
    if status != Status.OK:
        remedy = _REMEDIES.get(status, "Check the equations and the values.")
        notes.append(f"The table stops early: at t = {course.reached[0]:.7g} {EXPLANATIONS[status]}. {remedy}")
    return notes
