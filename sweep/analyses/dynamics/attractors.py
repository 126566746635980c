"""What orbits come to, in a flow or a map: an equilibrium, a cycle, or neither."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.base import StoredLabels
from sweep.analyses.dynamics import LongRunTable
from sweep.analyses.dynamics.integrator import Inputs, Integrator
from sweep.analyses.dynamics.kernels import settle
from sweep.analyses.dynamics.kernels.iterate import Orbits, Stepping, iterate_block
from sweep.analyses.dynamics.kernels.lyapunov import exponents_block
from sweep.analyses.dynamics.kernels.settle import CAPTURED, CYCLE, EQUILIBRIUM, UNSETTLED, KnownEquilibria, LimitSets
from sweep.analyses.equilibria.assumptions import Extents, equations_key
from sweep.analyses.equilibria.resting import Resting
from sweep.arrays import Floats, Mask
from sweep.errors import SweepError
from sweep.model.definition import Model
from sweep.model.kinds import kind_of
from sweep.numerics.cache import generated
from sweep.status import NOT_COMPUTED, Status

# A mean below its own error, relative to the output's magnitude, is given as 0.
_MEAN_ERROR = 1e4  # times the tolerance, since a cycle is closed only to about 1e3 times it
_MAX_MEAN_ERROR = 1e-3  # whatever the tolerance, a mean this large is kept
_ARCS = 8  # of a cycle: enough that an output keeps its sign on most of them
_LAPS = 100  # of a seasonal cycle, over which its exponent is measured
_SPARE_STEPS = 10  # times the budget, for a run that only measures, and whose length is known


class Attractors(NamedTuple):
    """By sample. Numbers are NaN where nothing was settled on, unless time averages were asked for."""

    status: NDArray[np.int8]
    kind: NDArray[np.int8]
    label: NDArray[np.int16]  # the index among `AttractorFinder.labels` of the equilibrium reached, or -1
    period: Floats  # of a cycle
    lowest: Floats  # (state, sample)
    highest: Floats
    means: Floats  # (output, sample)
    lyapunov: Floats  # if asked for
    points: Floats  # (state, sample, step): of a map, as many successive points as were asked for


class AttractorFinder:
    """`extents`, `zeros`, `samples` and `stored` are as for `Resting`."""

    def __init__(
        self,
        model: Model,
        extents: Extents,
        table: LongRunTable,
        *,
        zeros: Collection[str] = (),
        samples: int = 1,
        stored: StoredLabels | None = None,
    ) -> None:
        kind, self._n = kind_of(model), len(model.states)
        self._orbits = (_MapOrbits if kind.discrete else _FlowOrbits)(model, list(extents), table)
        if not self._orbits.repeats:
            raise SweepError(
                f"{model.name} changes with time in a way that does not repeat, so it has no long run. Use "
                "[trajectory], or let t enter only through sin, cos and mod, with periods in fixed ratios."
            )
        self._resting = None if kind.no_rest else Resting(model, extents, zeros, samples, details=True, stored=stored)
        self.labels = self._resting.solver.labels.names if self._resting else []

    def find(
        self, values: Floats, valid: Mask | bool = True, states: Floats | None = None, points: int = 0
    ) -> Attractors:
        """`states`, shaped (state, sample), replaces the initial states."""
        n, count = self._n, values.shape[1]
        status = self._orbits.inputs.samples(values, valid).status
        details, verdicts = np.empty((n, count, 0)), np.empty((count, 0), np.int8)
        if self._resting:
            solution = self._resting.solve(values, status)
            details, verdicts = solution.details, solution.verdicts
        known = KnownEquilibria(np.ascontiguousarray(details[:n]), verdicts)
        found = self._orbits.follow(values, status == Status.OK, states, known, points)
        if len(listed := np.flatnonzero(found.label >= 0)):
            columns = details[:, listed, found.label[listed]]
            found.lowest[:, listed], found.highest[:, listed] = columns[:n], columns[:n]
            found.lyapunov[listed], found.means[:, listed] = columns[n], columns[n + 1 :]
        failed = found.status != Status.OK
        for numbers in (found.lowest, found.highest, found.means, found.lyapunov):
            numbers[..., failed] = np.nan
        found.kind[failed], found.period[found.kind != CYCLE] = NOT_COMPUTED, np.nan
        measured = ~np.isnan(found.lowest[0]) & (found.label < 0)
        found.status[measured & ~np.isfinite(found.means).all(axis=0)] = Status.UNDEFINED
        return found


class _FlowOrbits:
    def __init__(self, model: Model, varied: list[str], table: LongRunTable) -> None:
        integrands, self._lyapunov = [(name, "0") for name in model.outputs], bool(table.lyapunov)
        self._integrator = Integrator(
            model, varied, integrands, rtol=table.rtol, max_steps=table.max_steps, max_step=table.max_step
        )
        self.inputs, self.repeats = self._integrator.inputs, self._integrator.repeats
        self._forced = kind_of(model).forced

    def follow(
        self, values: Floats, valid: Mask, states: Floats | None, known: KnownEquilibria, points: int
    ) -> Attractors:
        integrator, system, count = self._integrator, self._integrator.system, values.shape[1]
        n, samples = system.n, integrator.samples(values, valid)
        codes = np.full(count, UNSETTLED, np.int8), np.full(count, -1, np.int16)
        limits = LimitSets(*codes, np.zeros((n, count)), np.ones(count), np.full(count, system.start))
        y0, history = integrator.y0(samples, states), settle.make_history(n)
        settle.settle_block(system._replace(m=n), samples, y0, known, integrator.workspace(), history, limits)

        # One more period, which starts with a season, measures all but the known equilibria.
        unsettled = limits.kind == UNSETTLED
        measured = (samples.status == Status.OK) & (limits.label < 0) & (self._lyapunov | ~unsettled)
        length = np.where(unsettled, limits.t_end - system.start * self._forced, limits.period)
        again, budget = integrator.samples(values, measured), system.max_steps * (_SPARE_STEPS if self._lyapunov else 1)
        lap = integrator.integrate(again, (limits.t_end, limits.t_end + length), y0=limits.point, max_steps=budget)
        status, means = np.where(measured, again.status, samples.status), lap.final[n:] / length
        if (cycling := measured & (limits.kind == CYCLE)).any():
            magnitudes = self._magnitudes(values, cycling, limits)
            means[np.abs(means) < min(_MEAN_ERROR * system.rtol, _MAX_MEAN_ERROR) * magnitudes] = 0
        exponents = np.full(count, np.nan)
        if self._lyapunov:
            self._fill_exponents(values, measured & (status == Status.OK), limits, length, status, exponents)
        ranges = lap.lowest, lap.highest
        return Attractors(status, *codes, limits.period, *ranges, means, exponents, np.empty((n, count, 0)))

    def _magnitudes(self, values: Floats, cycling: Mask, limits: LimitSets) -> Floats:
        """The mean magnitude of each output over a cycle, from below: no sign cancels between arcs. Else NaN."""
        integrator, n = self._integrator, self._integrator.system.n
        samples, y0, total = integrator.samples(values, cycling), limits.point, np.zeros(values.shape[1])
        for arc in range(_ARCS):
            first, last = (limits.t_end + limits.period * k / _ARCS for k in (arc, arc + 1))
            final = integrator.integrate(samples, (first, last), y0=y0).final
            y0, total = integrator.y0(samples, final[:n]), total + np.abs(final[n:])
        return total / limits.period

    def _fill_exponents(
        self, values: Floats, wanted: Mask, limits: LimitSets, length: Floats, status: NDArray[np.int8], out: Floats
    ) -> None:
        """Without seasons a cycle's is exactly 0: that of a shift along it."""
        integrator, system = self._integrator, self._integrator.system
        neutral = wanted & (limits.kind == CYCLE) & (not self._forced)
        samples, out[neutral] = integrator.samples(values, wanted & ~neutral), 0.0
        length = np.where(limits.kind == UNSETTLED, length, _LAPS * length * self._forced)
        spans, memory = np.array([limits.t_end, limits.t_end + length]), [integrator.workspace() for _ in range(2)]
        system = system._replace(m=system.n, max_steps=_LAPS * system.max_steps)
        exponents_block(system, samples, limits.point, spans, *memory, out)
        np.copyto(status, samples.status, where=wanted & ~neutral)


class _MapOrbits:
    def __init__(self, model: Model, varied: list[str], table: LongRunTable) -> None:
        if table.max_step is not None:
            raise SweepError(f"max_step: {model.name} is a map, whose steps are all 1. Remove it.")
        self._module = generated("sweep.analyses.dynamics.write_map", equations_key(model), lambda g: g.write(model))
        self._model, self._table, self.repeats = model, table, self._module.REPEATS
        self.inputs = Inputs(model, varied, before=1)

    def follow(
        self, values: Floats, valid: Mask, states: Floats | None, known: KnownEquilibria, points: int
    ) -> Attractors:
        samples, n, count = self.inputs.samples(values, valid), len(self._model.states), values.shape[1]
        start = np.array(self.inputs.initial(samples) if states is None else states, np.float64, order="C")
        shapes = (n, count), (n, count), (len(self._model.outputs), count), count, (n, count, points)
        kind, period = np.full(count, UNSETTLED, np.int8), np.zeros(count)
        out = Orbits(kind, period, start, *(np.full(shape, np.nan) for shape in shapes))
        iterate_block(self._stepping(), samples, bool(self._table.lyapunov), out)
        near = abs(known.states - out.point[:, :, None]) <= CAPTURED * known.states
        reached = near.all(axis=0) & (known.verdicts > 0) & (kind == EQUILIBRIUM)[:, None]
        label = np.column_stack([~reached.any(axis=1), reached]).argmax(axis=1).astype(np.int16) - np.int16(1)
        return Attractors(samples.status, kind, label, period, *out[3:])

    def _stepping(self) -> Stepping:
        n, table = len(self._model.states), self._table
        addresses = (getattr(self._module, name).address for name in Stepping._fields[:4])
        limits = float(kind_of(self._model).start), float(table.rtol), int(table.max_steps)
        memory = self.inputs.p.copy(), np.zeros(2 * n), np.zeros(n + len(self._model.outputs)), *np.zeros((5, n))
        return Stepping._make([*addresses, n, *limits, *memory])
