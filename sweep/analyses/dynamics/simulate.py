"""One trajectory, as a table."""

import math
from collections.abc import Mapping
from numbers import Integral
from os import PathLike

import numpy as np
import pandas as pd

from sweep.analyses.dynamics.integrator import Integrator, require_initial_states
from sweep.analyses.dynamics.kernels.integrate import Trajectories
from sweep.errors import SweepError
from sweep.model.definition import Model, with_values
from sweep.model.evaluate import require_valid
from sweep.model.kinds import kind_of
from sweep.model.series import notes_on
from sweep.status import EXPLANATIONS, Status
from sweep.waiting import waiting

_REMEDIES = {Status.STEP_BUDGET: "Raise max_steps (--max-steps), or shorten the run."}


class _Unstated(float):
    """The default, which a model with a calendar of its own replaces."""


UNTIL = _Unstated(100)


def simulate(
    model: Model | str | PathLike[str],
    *,
    until: float = UNTIL,
    set: Mapping[str, float] | None = None,
    points: int = 201,
    rtol: float = 1e-10,
    max_step: float | None = None,
    max_steps: int = 5_000_000,
    replicates: int | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Follow a model from its initial states, for one set of parameter values.

    For ODEs the method is an explicit Runge-Kutta pair (Tsit5), which hands over to a Rosenbrock method (RODAS)
    wherever the equations are stiff. Maps and noisy ODEs move in fixed steps. No state turns negative.

    Parameters
    ----------
    model : Model, str or path
        A model, a model file, or the name of a shipped model.
    until : float
        The time at which to stop. By default it is the end of the model's series, or else 100 after its start.
    set : mapping of str to float, optional
        Values that replace the model's own: parameters and, under names such as `x_initial`, starting values.
    points : int
        The number of rows, evenly spaced in time. It has no effect on the accuracy. A map has a row for each step.
    rtol : float
        The relative error allowed in one step, from 1e-13 to 1e-3.
    max_step : float, optional
        The longest step. By default it is limited only where the equations depend on time.
    max_steps : int
        How many steps to try before giving up.
    replicates : int, optional
        Run the noise so many times. Each state and output is then a mean, followed by its standard error `_se` and its
        quantiles `_q05`, `_q25`, `_median`, `_q75` and `_q95`.
    seed : int
        Of the noise.

    Returns
    -------
    pandas.DataFrame
        The columns are `t`, the states and the outputs. If the integration cannot finish, the table ends early:
        `attrs["status"]` is then not "ok". `attrs["notes"]` says why, and when any state reached 0.

    Examples
    --------
    Under constant effort a logistic stock falls to K (1 - q E / r), here half of K = 80.5.

    >>> table = sweep.simulate("schaefer", until=100, points=2, set={"E": 35.5})
    >>> table[["t", "x", "yield"]].round(2)
           t      x  yield
    0    0.0  70.00  24.85
    1  100.0  40.25  14.29
    """
    model = with_values(Model.load(model), set)
    kind = kind_of(model)
    if until is UNTIL:
        until = kind.end if kind.end < math.inf else kind.start + until
    if kind.start or model.series:
        kind.check_until(until)
    _check_options(until - kind.start, points, rtol, max_step, max_steps)
    _check_chance(model, replicates, seed)
    require_initial_states(model)
    require_valid(model, model.values)
    with waiting("Simulating"):
        if kind.discrete or kind.random:
            from sweep.analyses.dynamics.projection.simulate import projected

            table = projected(model, until, points, replicates, seed, max_step, max_steps)
        else:
            table = _integrated(model, kind.start, until, points, rtol, max_step, max_steps)
    table.attrs["notes"][:0] = notes_on(model.series)
    return table


def _integrated(
    model: Model, start: float, until: float, points: int, rtol: float, max_step: float | None, max_steps: int
) -> pd.DataFrame:
    integrator = Integrator(model, rtol=rtol, max_steps=max_steps, max_step=max_step, outputs=True)
    samples, columns = integrator.samples(np.empty((0, 1))), [*model.states]
    times = np.linspace(start, until, points)
    levels = dict.fromkeys(range(len(columns)), 0.0)
    columns += model.outputs
    found = integrator.integrate(samples, (start, until), t_eval=times, columns=len(columns), levels=levels)
    status = Status(samples.status[0])
    if status == Status.UNDEFINED and found.n_steps[0] == 0:
        raise SweepError(f"{model.name}: a rate is undefined at the start. Check the values and the initial states.")
    table = pd.DataFrame({"t": times} | dict(zip(columns, found.paths[:, 0], strict=True)))
    table.loc[0, list(model.states)] = [state.initial for state in model.states.values()]  # not via logarithms
    table = table.dropna(subset=columns[:1])
    table.attrs = {"status": status.name.lower(), "notes": _notes(model, status, found)}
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


def _check_chance(model: Model, replicates: int | None, seed: int) -> None:
    if not isinstance(seed, Integral) or seed < 0:
        raise SweepError(f"seed: must be a whole number from 0 up, not {seed!r}.")
    if replicates is not None and (not isinstance(replicates, Integral) or replicates < 1):
        raise SweepError(f"replicates: must be a whole number from 1 up, not {replicates!r}.")
    if replicates is not None and not kind_of(model).random:
        raise SweepError(f"replicates: {model.name} has no noise, so every run is the same. Remove it, or add noise.")


def _notes(model: Model, status: Status, found: Trajectories) -> list[str]:
    emptied, start = zip(model.states, found.first_below[:, 0], strict=True), kind_of(model).start
    notes = [f"{name} reaches 0 at t = {time:.7g}." for name, time in emptied if time > start]
    if status != Status.OK:
        remedy = _REMEDIES.get(status, "Check the equations and the values.")
        notes.append(f"The table stops early: at t = {found.t_end[0]:.7g} {EXPLANATIONS[status]}. {remedy}")
    return notes
