"""The likelihood of a pipeline's data, for many sets of values at once."""

import math
from collections.abc import Sequence
from copy import copy
from enum import Enum
from typing import NamedTuple

import numpy as np

from sweep.analyses.dynamics.integrator import Integrator, require_initial_states
from sweep.analyses.equilibria.assumptions import equations_key
from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.fitting.kernels.course import Cells, Functions, Schedule, System, courses, misfits
from sweep.fitting.kernels.smoother import Problem, Smoothing, allocate, marginal_misfits
from sweep.model.definition import Model, initial_names
from sweep.model.evaluate import evaluate, is_valid
from sweep.model.expression import parse
from sweep.model.kinds import MIN_STEPS, kind_of
from sweep.numerics.cache import generated
from sweep.numerics.random import Keys
from sweep.status import Status
from sweep.study.fit_table import FitTable, foreign_names, observing

_MAX_STEPS = 20_000  # of an integration, and 50 more for each time: values that need more count as impossible
_MAX_NODES = 1_000_000


class Accuracy(Enum):
    """The integrator's relative tolerance, and the smoother's."""

    SAMPLING = 1e-6, 1e-2  # the weights of the paths make up for an unfinished search
    SEARCH = 1e-6, 1e-6
    FULL = 1e-10, 1e-13  # so that finite differences can find a flat maximum


class Courses(NamedTuple):
    quantities: Floats  # (sample, time, state or noise or output)
    values: Floats  # (sample, row, series): what should be observed, without error
    sds: Floats


class Likelihood:
    """`varied` names the columns of the values to come. `rows` holds the times of the data that are used."""

    def __init__(self, model: Model, table: FitTable, varied: Sequence[str]) -> None:
        kind = kind_of(model)
        if kind.random and not kind.discrete:
            raise SweepError(
                f"{model.name} is an ODE with noise, which cannot be fitted. Write it as a map, with next."
            )
        if model.states:
            require_initial_states(model, varied)
        self.model, self.table, self.varied = model, table, list(varied)
        starts = {name: model.states[x].formula for name, x in initial_names(model).items() if name not in varied}
        self._formulas = {name: parse(text) for name, text in starts.items() if text}
        self._inputs = [*varied, *self._formulas]
        self.latent = bool(model.noise)
        self.quantities = [*model.states, *model.noise, *model.outputs]
        columns = foreign_names(table, model)
        extended, outputs = observing(table, model)
        observed = [(*outputs[name], series.logged) for name, series in table.observe.items()]
        self._module = generated(
            "sweep.fitting.write_model",
            [equations_key(extended), [(w.sd, w.autocorrelation) for w in model.noise.values()], observed, columns]
            + [kind.start] * self.latent,
            lambda generator: generator.write(extended, observed, columns),
        )
        self._system = self._system_for(len(columns))
        self._integrators: dict[float, Integrator] = {}
        times = table.column(table.time)
        usable = ((times >= kind.start) & (times <= kind.end)) | (not model.states and not model.series)
        usable &= (np.abs(times - kind.start - np.round(times - kind.start)) < 1e-6) | (not kind.discrete)
        self.rows, self.data = times[usable], np.column_stack([table.column(name)[usable] for name in table.observe])
        self._columns = np.reshape([table.column(name)[usable] for name in columns], (len(columns), len(self.rows))).T
        self.times = self._times()
        self._plan()

    def before(self, time: float) -> "Likelihood":
        """The same without the observations from that time on."""
        peeled = copy(self)
        peeled.data = np.where(self.rows[:, None] < time, self.data, np.nan)
        peeled._plan()
        return peeled

    def __call__(
        self, values: Floats, accuracy: Accuracy, keys: Keys | None = None, paths: int = 0, *, requires: bool = True
    ) -> Floats:
        """The log-likelihood of each row. For a map with noise it is Laplace's, or an estimate from `paths` paths."""
        values, totals = self._with_starts(values), np.empty(len(values))
        if self.latent:
            self._smooth(values, accuracy, keys, paths, totals, np.empty((0, 0, 0)))
        else:
            misfits(self._system, self._fitted, values, self._given(values, self._fitted, accuracy), totals)
        possible = np.isfinite(totals)
        if requires and self.model.requires:
            possible &= is_valid(self.model, self._named(values))
        return np.where(possible, self._constant - totals, -np.inf)

    def courses(
        self, values: Floats, keys: Keys | None = None, paths: int = 0, rng: np.random.Generator | None = None
    ) -> Courses:
        """With the likeliest shocks. Or with those of a drawn path, and past the data with new ones from `rng`."""
        values, series = self._with_starts(values), self.data.shape[1]
        if self.latent:
            shape = (len(values), len(self.times), len(self.model.noise))
            given = np.zeros(shape) if rng is None else rng.standard_normal(shape)
            accuracy = Accuracy.SAMPLING if paths else Accuracy.FULL
            self._smooth(values, accuracy, keys, paths, np.empty(len(values)), given)
        else:
            given = self._given(values, self._whole, Accuracy.FULL if len(values) == 1 else Accuracy.SAMPLING)
        nodes = np.empty((len(values), len(self.times), len(self.quantities)))
        rows = np.empty((len(values), len(self.rows), 2 * series))
        courses(self._system, self._whole, values, given, nodes, rows)
        return Courses(nodes, rows[..., :series], rows[..., series:])

    def _named(self, values: Floats) -> dict[str, Floats | float]:
        return {**self.model.values, **dict(zip(self.varied, values.T, strict=False))}

    def _with_starts(self, values: Floats) -> Floats:
        """With a column more for each starting value that is a formula."""
        starts = [evaluate(tree, self._named(values), as_number=True) for tree in self._formulas.values()]
        return np.ascontiguousarray(np.column_stack([values, *(np.broadcast_to(x, len(values)) for x in starts)]))

    def _system_for(self, columns: int) -> System:
        model, module, series = self.model, self._module, len(self.table.observe)
        sizes = [module.CARRIED, len(model.noise), 1 + len(model.series), series + columns]
        cells = Cells(*np.cumsum([*sizes, len(model.parameters) + module.COEFFICIENTS]).tolist())
        v = np.zeros(cells.initial + module.CARRIED)
        places = {name: cells.parameters + k for k, name in enumerate(model.parameters)}
        v[list(places.values())] = list(model.values.values())
        for k, state in enumerate(model.states.values()):
            v[cells.initial + k] = state.initial or 0.0
        places |= {name: cells.initial + list(model.states).index(x) for name, x in initial_names(model).items()}
        return System(
            Functions(*(getattr(module, name).address for name in Functions._fields)),
            cells,
            v,
            np.array([places[name] for name in self._inputs], np.int64),
            np.array([observed.degrees for observed in self.table.observe.values()]),
            max(module.CARRIED, 2 * series, len(module.STEP_PATTERN), len(module.COMPARE_PATTERN)),
            kind_of(model).discrete,
        )

    def _times(self) -> Floats:
        """A map goes one step past the data, to the stock that the last catch left."""
        kind = kind_of(self.model)
        if not kind.discrete:
            return np.unique([kind.start, *self.rows] if self.model.states else self.rows)
        steps = math.floor(min(self.rows[-1] + 1, kind.end) - kind.start + 1e-6)
        if steps > _MAX_NODES:
            raise SweepError(f"the data lie {steps:,} steps after the model's start, {kind.start:g}. Check the times.")
        return kind.start + np.arange(steps + 1.0)

    def _plan(self) -> None:
        logged = [observed.logged for observed in self.table.observe.values()]
        data = np.hstack([np.log(self.data, out=self.data.copy(), where=logged), self._columns])
        clock = np.column_stack([self.times, *(series.at(self.times) for series in self.model.series.values())])
        nodes = np.searchsorted(self.times, self.rows - 1e-6 * self._system.discrete)
        first_row, seen = np.searchsorted(nodes, np.arange(len(clock) + 1)), np.isfinite(self.data)
        last = nodes[seen.any(axis=1)].max(initial=0) + 1
        self._whole, self._fitted = (
            Schedule(clock, first_row, data),
            Schedule(clock[:last], first_row[: last + 1], data),
        )
        self._constant = float(seen.sum(axis=0) @ [log_constant(df) for df in self._system.degrees])
        self.count = int(seen.sum())

    def _given(self, values: Floats, schedule: Schedule, accuracy: Accuracy) -> Floats:
        """A flow's states, shaped (sample, node, state). They are NaN where the integration failed."""
        model, times = self.model, schedule.clock[:, 0]
        if self._system.discrete or not model.states:
            return np.empty((len(values), len(times), 0))
        kind, rtol = kind_of(model), accuracy.value[0]
        if rtol not in self._integrators:
            longest = (self.times[-1] - kind.start) / MIN_STEPS if kind.forced and not model.series else None
            steps = _MAX_STEPS + 50 * (len(self.times) + sum(len(series.times) for series in model.series.values()))
            self._integrators[rtol] = Integrator(
                model, self._inputs, rtol=rtol, max_steps=steps, max_step=longest, in_lanes=True
            )
        integrator = self._integrators[rtol]
        samples = integrator.samples(values.T)
        span = kind.start, times[-1] if times[-1] > kind.start else kind.start + 1
        paths = integrator.integrate(samples, span, t_eval=times, columns=len(model.states)).paths
        paths[:, samples.status != Status.OK] = np.nan
        return np.ascontiguousarray(paths.transpose(1, 2, 0))

    def _smooth(
        self, values: Floats, accuracy: Accuracy, keys: Keys | None, paths: int, totals: Floats, shocks: Floats
    ) -> None:
        module, logged = self._module, any(observed.logged for observed in self.table.observe.values())
        patterns = (np.array(each, np.int64).reshape(-1, 2) for each in (module.STEP_PATTERN, module.COMPARE_PATTERN))
        suspicious = self.count + 4 * math.sqrt(2 * self.count)  # four standard deviations of a chi-squared
        smoothing = Smoothing._make([*patterns, len(self.model.states) * logged, accuracy.value[1], suspicious, paths])
        problem = Problem(self._system, self._fitted, smoothing, allocate(self._system, len(self._fitted.clock)))
        marginal_misfits(problem, values, np.zeros(len(values), np.uint64) if keys is None else keys, totals, shocks)


def log_constant(df: float) -> float:
    """The logarithm of the standard density at 0: Student's, or for infinite `df` the normal."""
    if df == math.inf:
        return -0.5 * math.log(2 * math.pi)
    return math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - 0.5 * math.log(df * math.pi)
