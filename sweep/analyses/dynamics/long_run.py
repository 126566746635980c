"""What each sample settles on from its initial state, with its ranges and its mean outputs."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.base import Analysis, Block, Setup, Variable
from sweep.analyses.dynamics import LongRunTable
from sweep.analyses.dynamics.integrator import Integrator, require_initial_states
from sweep.analyses.dynamics.kernels import settle
from sweep.analyses.dynamics.kernels.settle import CYCLE, EQUILIBRIUM, UNSETTLED, KnownEquilibria, LimitSets
from sweep.analyses.equilibria.assumptions import Extents
from sweep.analyses.equilibria.resting import Resting
from sweep.arrays import Arrays, Floats
from sweep.errors import SweepError, located
from sweep.model.definition import Model
from sweep.model.kinds import kind_of
from sweep.status import NOT_COMPUTED, Status

_KINDS = {NOT_COMPUTED: "not_computed", UNSETTLED: "neither", EQUILIBRIUM: "equilibrium", CYCLE: "cycle"}
_NO_EQUILIBRIUM, _UNLISTED = -2, -3

# A mean below its own error, relative to the output's magnitude, is given as 0.
_MEAN_ERROR = 1e4  # times the tolerance, since a cycle is closed only to about 1e3 times it
_MAX_MEAN_ERROR = 1e-3  # whatever the tolerance, a mean this large is kept
_ARCS = 8  # of a cycle: enough that an output keeps its sign on most of them


class Attractors(NamedTuple):
    """By sample. Numbers are NaN where nothing was settled on."""

    status: NDArray[np.int8]
    kind: NDArray[np.int8]
    label: NDArray[np.int16]  # the index among `AttractorFinder.labels` of the equilibrium reached, or -1
    period: Floats  # of a cycle
    lowest: Floats  # (state, sample)
    highest: Floats
    means: Floats  # (output, sample)


class AttractorFinder:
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
        self._integrator = Integrator(
            model, list(extents), integrands, rtol=rtol, max_steps=max_steps, max_step=max_step
        )
        if not self._integrator.repeats:
            raise SweepError(
                f"{model.name} changes with time in a way that does not repeat, so it has no long run. Use "
                "[trajectory], or let t enter only through sin, cos and mod, with periods in fixed ratios."
            )
        self._resting = None if kind_of(model).no_rest else Resting(model, extents, zeros, samples, details=True)
        self.labels = self._resting.solver.labels.names if self._resting else []

    def find(self, values: Floats, valid: NDArray[np.bool_] | bool = True, states: Floats | None = None) -> Attractors:
        """`states`, shaped (state, sample), replaces the initial states."""
        integrator, n, count = self._integrator, self._integrator.system.n, values.shape[1]
        samples = integrator.samples(values, valid)
        details, verdicts = np.empty((n, count, 0)), np.empty((count, 0), np.int8)
        if self._resting:
            solution = self._resting.solve(values, samples.status)
            details, verdicts = solution.details, solution.verdicts
        limits = LimitSets(
            np.full(count, UNSETTLED, np.int8), np.full(count, -1, np.int16), np.zeros((n, count)), np.ones(count)
        )
        y0, known = integrator.y0(samples, states), KnownEquilibria(details[:n], verdicts)
        states_only = integrator.system._replace(m=n)
        settle.settle_block(states_only, samples, y0, known, integrator.workspace(), settle.make_history(n), limits)

        # One more period, which starts with a season, measures all but the known equilibria.
        measured = (samples.status == Status.OK) & (limits.kind != UNSETTLED) & (limits.label < 0)
        again = integrator.samples(values, measured)
        lap = integrator.integrate(
            again, (integrator.system.start, integrator.system.start + limits.period), y0=limits.point
        )
        status = np.where(measured, again.status, samples.status)
        lowest, highest, means = lap.lowest, lap.highest, lap.final[n:] / limits.period
        magnitudes = self._magnitudes(values, measured & (limits.kind == CYCLE), limits)
        means[np.abs(means) < min(_MEAN_ERROR * integrator.system.rtol, _MAX_MEAN_ERROR) * magnitudes] = 0
        if len(listed := np.flatnonzero(limits.label >= 0)):
            columns = details[:, listed, limits.label[listed]]
            lowest[:, listed], highest[:, listed], means[:, listed] = columns[:n], columns[:n], columns[n + 1 :]
        kind = np.where(status == Status.OK, limits.kind, np.int8(NOT_COMPUTED))
        status[measured & (status == Status.OK) & ~np.isfinite(means).all(axis=0)] = Status.UNDEFINED
        period = np.where(kind == CYCLE, limits.period, np.nan)
        return Attractors(status, kind, limits.label, period, lowest, highest, means)

    def _magnitudes(self, values: Floats, cycling: NDArray[np.bool_], limits: LimitSets) -> Floats:
        """The mean magnitude of each output over a cycle, from below: no sign cancels between arcs. Else NaN."""
        integrator, n = self._integrator, self._integrator.system.n
        samples, y0, total = integrator.samples(values, cycling), limits.point, np.zeros(values.shape[1])
        for arc in range(_ARCS):
            first, last = (integrator.system.start + limits.period * k / _ARCS for k in (arc, arc + 1))
            final = integrator.integrate(samples, (first, last), y0=y0).final
            y0, total = integrator.y0(samples, final[:n]), total + np.abs(final[n:])
        return total / limits.period


class LongRun(Analysis):
    seconds_per_sample = 1e-3

    def __init__(self, setup: Setup, table: LongRunTable) -> None:
        model, space = setup.model, setup.space
        self._model = model
        require_initial_states(model, list(space.extents))
        with located("long_run"):
            self._finder = AttractorFinder(
                model, space.extents, zeros=space.zeros, samples=space.samples, **table.model_dump()
            )
        reached = {_UNLISTED: "unlisted", _NO_EQUILIBRIUM: "none", NOT_COMPUTED: "not_computed"}
        reached |= {code: name.replace(" ", "") for code, name in enumerate(self._finder.labels)}
        states, outputs = model.states.items(), model.outputs.items()
        self.variables = [
            Variable("settles_on", "int8", "what the system settles on", flags=_KINDS),
            Variable("reached", "int16", "the equilibrium that is reached", flags=reached),
            Variable("cycle_period", "float64", "period of the cycle"),
            *(Variable(f"{x}_trough", "float64", f"lowest {x} in the long run", s.unit) for x, s in states),
            *(Variable(f"{x}_peak", "float64", f"highest {x} in the long run", s.unit) for x, s in states),
            *(
                Variable(f"{name}_mean", "float64", f"long-run mean of {name}", o.unit, role="output")
                for name, o in outputs
            ),
        ]

    def fill(self, block: Block) -> Arrays:
        found = self._finder.find(block.values, block.valid)
        block.report(found.status)
        reached = np.select(
            [found.kind == NOT_COMPUTED, found.kind != EQUILIBRIUM, found.label < 0],
            [NOT_COMPUTED, _NO_EQUILIBRIUM, _UNLISTED],
            found.label,
        )
        return {
            "settles_on": found.kind,
            "reached": reached.astype(np.int16),
            "cycle_period": found.period,
            **{f"{x}_trough": row for x, row in zip(self._model.states, found.lowest, strict=True)},
            **{f"{x}_peak": row for x, row in zip(self._model.states, found.highest, strict=True)},
            **{f"{name}_mean": row for name, row in zip(self._model.outputs, found.means, strict=True)},
        }
