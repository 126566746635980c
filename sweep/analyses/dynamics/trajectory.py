"""Each sample's course from its initial state to a fixed time."""

import numpy as np

from sweep.analyses.base import Analysis, Block, Setup, Variable
from sweep.analyses.dynamics import TrajectoryTable
from sweep.analyses.dynamics.integrator import Integrator, require_initial_states
from sweep.arrays import Arrays
from sweep.errors import SweepError, located, suggest
from sweep.model.definition import Model
from sweep.model.kinds import kind_of
from sweep.status import Status

_FEW_STATES, _MANY_SAMPLES = (
    30,
    10_000,
)  # the lanes of a larger model take seconds to compile, which a small sweep loses
_TOTALS = {"total_catch": "total of {} to t = {:g}", "present_value": "present value of {} to t = {:g}"}


def trajectory_of(setup: Setup, table: TrajectoryTable) -> Analysis:
    if not table.is_projection(setup.model):
        return Trajectory(setup, table)
    from sweep.analyses.dynamics.projection.analysis import Projection

    require_initial_states(setup.model, list(setup.space.extents))
    known = [*setup.model.states, *setup.model.outputs]
    if unknown := [name for name in table.below if name not in known]:
        raise SweepError(f"trajectory.below: {unknown[0]!r} is no state or output. {suggest(unknown[0], known)}")
    totals, notes = _totals(setup.model, table)
    with located("trajectory"):
        projection = Projection(setup, table, totals)
    projection.notes = notes
    return projection


class Trajectory(Analysis):
    seconds_per_sample = 2e-5

    def __init__(self, setup: Setup, table: TrajectoryTable) -> None:
        model, varied = setup.model, list(setup.space.extents)
        require_initial_states(model, varied)
        if unknown := [name for name in table.below if name not in model.states]:
            raise SweepError(f"trajectory.below: {unknown[0]!r} is not a state. {suggest(unknown[0], model.states)}")
        if early := [time for time in table.times if time < kind_of(model).start]:
            raise SweepError(f"trajectory.times: {early[0]:g} lies before the start. Remove it.")
        totals, self.notes = _totals(model, table)
        self._table, self._states, self._totals = table, list(model.states), list(totals)
        self._levels = {self._states.index(name): level for name, level in table.below.items()}
        self._integrator = Integrator(
            model,
            varied,
            list(totals.values()),
            rtol=table.rtol,
            max_steps=table.max_steps,
            max_step=table.max_step,
            in_lanes=len(model.states) <= _FEW_STATES or setup.space.samples >= _MANY_SAMPLES,
        )
        self.coords = {"t": list(table.times)} if table.times else {}
        states, end = model.states.items(), f"t = {table.until:g}"
        self.variables = [
            *(Variable(f"{x}_final", "float64", f"{x} at {end}", state.unit) for x, state in states),
            *(Variable(f"{x}_lowest", "float64", f"lowest {x} to {end}", state.unit) for x, state in states),
            *(
                Variable(name, "float64", _TOTALS[name].format(of, table.until), role="output")
                for name, (of, _) in totals.items()
            ),
            *(Variable(f"{x}_falls", "bool", f"{x} falls below {v:g} by {end}") for x, v in table.below.items()),
            *(
                Variable(f"{x}_fall_time", "float64", f"when {x} first falls below {v:g}")
                for x, v in table.below.items()
            ),
            *(Variable(f"{x}_path", "float64", f"{x} in time", s.unit, dims=("t",)) for x, s in states if table.times),
        ]

    def fill(self, block: Block) -> Arrays:
        table, n = self._table, len(self._states)
        samples = self._integrator.samples(block.values, block.valid)
        found = self._integrator.integrate(
            samples,
            (self._integrator.system.start, table.until),
            t_eval=table.times,
            columns=n if table.times else 0,
            levels=self._levels,
        )
        samples.status[(samples.status == Status.OK) & ~np.isfinite(found.final).all(axis=0)] = Status.UNDEFINED
        block.report(samples.status)
        results: Arrays = dict(zip(self._totals, found.final[n:], strict=True))
        for i, x in enumerate(self._states):
            results |= {f"{x}_final": found.final[i], f"{x}_lowest": found.lowest[i]}
            if i in self._levels:
                results |= {f"{x}_falls": ~np.isnan(found.first_below[i]), f"{x}_fall_time": found.first_below[i]}
            if table.times:
                results[f"{x}_path"] = found.paths[i]
        return results


def _totals(model: Model, table: TrajectoryTable) -> tuple[dict[str, tuple[str, str]], list[str]]:
    """The output and the discount rate behind each total, and a note on any that the model cannot give."""
    for key, name in {"catch": table.catch, "profit": table.profit}.items():
        if name is not None and name not in model.outputs:
            raise SweepError(f"trajectory.{key}: {name!r} is not an output. {suggest(name, model.outputs)}")
    catch, profit = table.catch or "yield", table.profit or "net_revenue"
    discount = model.harvest.discount if model.harvest else None
    totals = {"total_catch": (catch, "0")} if catch in model.outputs else {}
    if profit not in model.outputs:
        return totals, []
    if discount is not None:
        return totals | {"present_value": (profit, str(discount))}, []
    remedy = "the model has no discount rate. Add `discount` to its [harvest]."
    if table.profit:
        raise SweepError(f"trajectory.profit: {remedy}")
    return totals, [f"There is no present_value, as {remedy}"]
