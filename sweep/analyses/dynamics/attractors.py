"""What each sample settles on, with its ranges and its mean outputs."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.dynamics.flow import Flow
from sweep.analyses.dynamics.kernels.returns import ROWS
from sweep.analyses.dynamics.kernels.settle import CYCLE, UNSETTLED, Fates, Rests, settle_block
from sweep.analyses.equilibria.assumptions import Extents
from sweep.analyses.equilibria.solver import Resting
from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.model.definition import Model
from sweep.model.kinds import kind_of
from sweep.status import NOT_COMPUTED, Status

_MEAN_ERROR = 1e4  # times the tolerance, since a cycle is closed only to about 1e3 times it
_MOST_MEAN_ERROR = 1e-3
_ARCS = 8


class Attractors(NamedTuple):
    """By sample. Numbers are NaN where nothing was settled on."""

    status: NDArray[np.int8]
    kind: NDArray[np.int8]
    label: NDArray[np.int16]  # the place among `Settler.labels` of the equilibrium reached, or -1
    period: Floats  # of a cycle
    lowest: Floats  # (state, sample)
    highest: Floats
    means: Floats  # (output, sample)


class Settler:
    """`extents`, `zeros` and `samples` are as for `Solver`, but starting values may be among the extents."""

    def __init__(
        self,
        model: Model,
        extents: Extents,
        *,
        zeros: Collection[str] = (),
        samples: int = 1,
        rtol: float = 1e-9,
        max_steps: int = 100_000,
        max_step: float | None = None,
    ) -> None:
        integrands = [(name, "0") for name in model.outputs]
        self._flow = Flow(model, list(extents), integrands, rtol=rtol, max_steps=max_steps, max_step=max_step)
        if not self._flow.repeats:
            raise SweepError(
                f"{model.name} changes with time t in a way that does not repeat, so it has no long run. Use "
                "[trajectory], or let t enter only through sin and cos whose frequencies are in fixed ratios."
            )
        self._resting = None if kind_of(model).no_rest else Resting(model, extents, zeros, samples, details=True)
        self.labels = self._resting.solver.labels.names if self._resting else []

    def settle(
        self, values: Floats, valid: NDArray[np.bool_] | bool = True, states: Floats | None = None
    ) -> Attractors:
        """`states`, shaped (state, sample), replaces the initial states."""
        flow, n, count = self._flow, self._flow.system.n, values.shape[1]
        samples = flow.samples(values, valid)
        details, verdicts = np.empty((n, count, 0)), np.empty((count, 0), np.int8)
        if self._resting:
            solution = self._resting.solve(values, samples.status)
            details, verdicts = solution.details, solution.verdicts
        fates = Fates(
            np.full(count, UNSETTLED, np.int8), np.full(count, -1, np.int16), np.zeros((n, count)), np.ones(count)
        )
        starts, rests = flow.starts(samples, states), Rests(details[:n], verdicts)
        settle_block(
            flow.system._replace(m=n), samples, starts, rests, flow.workspace(), np.zeros((ROWS, n + 1)), fates
        )

        # One more period, which starts with a season, measures all but the known equilibria.
        measured = (samples.status == Status.OK) & (fates.kind != UNSETTLED) & (fates.label < 0)
        again = flow.samples(values, measured)
        course = flow.follow(again, (0.0, fates.period), starts=fates.point)
        status = np.where(measured, again.status, samples.status)
        lowest, highest, means = course.lowest, course.highest, course.final[n:] / fates.period
        sizes = self._magnitudes(values, measured & (fates.kind == CYCLE), fates)
        means[np.abs(means) < min(_MEAN_ERROR * flow.system.rtol, _MOST_MEAN_ERROR) * sizes] = 0
        if len(known := np.flatnonzero(fates.label >= 0)):
            columns = details[:, known, fates.label[known]]
            lowest[:, known], highest[:, known], means[:, known] = columns[:n], columns[:n], columns[n + 1 :]
        kind = np.where(status == Status.OK, fates.kind, np.int8(NOT_COMPUTED))
        status[measured & (status == Status.OK) & ~np.isfinite(means).all(axis=0)] = Status.UNDEFINED
        period = np.where(kind == CYCLE, fates.period, np.nan)
        return Attractors(status, kind, fates.label, period, lowest, highest, means)

    def _magnitudes(self, values: Floats, cycling: NDArray[np.bool_], fates: Fates) -> Floats:
        """The mean magnitude of each output over a cycle, from below: no sign cancels between arcs. Else NaN."""
        flow, n = self._flow, self._flow.system.n
        samples, starts, total = flow.samples(values, cycling), fates.point, np.zeros(values.shape[1])
        for arc in range(_ARCS):
            span = (fates.period * arc / _ARCS, fates.period * (arc + 1) / _ARCS)
            final = flow.follow(samples, span, starts=starts).final
            starts, total = flow.starts(samples, final[:n]), total + np.abs(final[n:])
        return total / fates.period
