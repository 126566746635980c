"""A model compiled for projection, and the replicates of its samples."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sweep.analyses.dynamics.projection import kernels
from sweep.analyses.dynamics.projection.kernels import LANES, Batch, Rows, Schedule
from sweep.analyses.equilibria.assumptions import equations_key
from sweep.arrays import Arrays, Floats, Integers, Mask
from sweep.errors import SweepError
from sweep.model.definition import Model, initial_names
from sweep.model.evaluate import evaluate
from sweep.model.expression import parse
from sweep.model.kinds import MIN_STEPS, kind_of
from sweep.numerics.cache import generated
from sweep.numerics.random import named_keys, subkeys

_LONGEST_STEP = 0.25  # of an ODE: a quarter of a year resolves the seasons
_LEAST_STEPS = 100
# The mean of (h λ)²/4 that is allowed, for rates of change λ. With h λ = 0.05 the drift's error is about 1e-7, and the
# splitting's about 1e-4. A step across a jump counts as 1 however short it is, so such models are allowed more.
_STIFFNESS, _STIFFNESS_WITH_JUMPS = 0.05**2 / 4, 0.01
_PILOT = 8  # replicates from which a sample's step is chosen
_CELLS = 2**20  # numbers held for the replicates in hand, which bounds the memory


@dataclass(frozen=True)
class Question:
    """What is asked of every replicate."""

    until: float
    times: Sequence[float] = ()  # at which the tracked values are recorded
    outputs: Sequence[str] = ()  # tracked after the states
    below: Mapping[str, float] | None = None
    catch: str = "yield"
    profit: str = ""
    discount: str = "0"
    max_step: float | None = None
    max_steps: int = 100_000


@dataclass(frozen=True)
class Cases:
    """Samples: `values` is shaped (varied parameter, sample), and samples with the same stream meet the same noise."""

    values: Floats
    streams: Integers
    seed: int

    def __getitem__(self, chosen: slice | Integers) -> "Cases":
        return Cases(self.values[:, chosen], self.streams[chosen], self.seed)

    def __len__(self) -> int:
        return len(self.streams)


class Projector:
    """`varied` names the rows of the values to come: parameters, or starting values such as `x_initial`."""

    def __init__(self, model: Model, varied: Sequence[str], question: Question) -> None:
        self.model, self.kind, self.varied, self.question = model, kind_of(model), list(varied), question
        self.kind.check_until(question.until)
        self.tracked = [*model.states, *question.outputs]
        asked = (list(question.outputs), question.catch, question.profit, question.discount)
        self._module = generated(
            "sweep.analyses.dynamics.projection.write_step",
            [equations_key(model), self.kind.start, *asked],
            lambda generator: generator.write(model, *asked),
        )
        self._sources = (
            list(model.noise) if self.kind.discrete else [*model.states, *map("least {}".format, self.tracked)]
        )
        self._marks, self._first_steps = self._plan_steps()
        self.steps, self.years = int(self._first_steps.sum()), math.floor(question.until - self.kind.start + 1e-9)
        # The same for every block of samples, so that sums over replicates round alike.
        self.piece = max(LANES, min(2**15, _CELLS // (len(self.tracked) * (5 + len(question.times)))))
        bounds = dict(zip(Rows._fields, self._module.BOUNDS, strict=False))
        cells = {name: bounds["parameters"] + k for k, name in enumerate(model.parameters)}
        cells |= {name: list(model.states).index(state) for name, state in initial_names(model).items()}
        self._varied_rows = np.array([cells[name] for name in varied], np.int64)
        self._fixed = np.zeros(self._module.BOUNDS[-1])
        self._fixed[: len(model.states)] = [np.nan if s.initial is None else s.initial for s in model.states.values()]
        self._fixed[bounds["parameters"] : bounds["coefficients"]] = list(model.values.values())

    def _plan_steps(self) -> tuple[Floats, Integers]:
        """The times on which a step must end, and the number of steps between each and the next."""
        asked, start = self.question, self.kind.start
        if early := [time for time in asked.times if time < start]:
            raise SweepError(f"times: {early[0]:g} lies before the start, t = {start:g}. Remove it.")
        if asked.until - start > asked.max_steps:
            raise SweepError(
                f"until: needs over {asked.max_steps:,} steps. Raise max_steps (--max-steps), or shorten the run."
            )
        years = start + np.arange(math.floor(asked.until - start + 1e-9) + 1, dtype=np.float64)
        if self.kind.discrete:
            if odd := [time for time in (asked.until, *asked.times) if abs(math.remainder(time - start, 1)) > 1e-9]:
                raise SweepError(f"{self.model.name} moves in whole steps from {start:g}, so it skips t = {odd[0]:g}.")
            return years, np.ones(len(years) - 1, np.int64)
        changes = [time for series in self.model.series.values() for time in (*series.times, series.end)]
        marks = np.unique([*years, *asked.times, asked.until, *(t for t in changes if start < t < asked.until)])
        least = MIN_STEPS if self.kind.forced else _LEAST_STEPS
        longest = min(asked.max_step or math.inf, _LONGEST_STEP, (asked.until - start) / least)
        return marks, np.maximum(np.ceil(np.diff(marks) / longest - 1e-9), 1).astype(np.int64)

    def schedule(self, refinement: int = 1) -> Schedule:
        counts = self._first_steps * refinement
        times = np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), self._marks)
        records = np.full(len(times), -1)
        records[np.searchsorted(times, np.array(self.question.times) - 1e-9)] = range(len(self.question.times))
        year_ends = np.zeros(len(times), np.int64)
        year_ends[np.searchsorted(times, self.kind.start + np.arange(1, self.years + 1) - 1e-9)] = 1
        clock = np.column_stack([times, *(series.at(times) for series in self.model.series.values())])
        levels = [(self.question.below or {}).get(name, -math.inf) for name in self.tracked]
        return Schedule(clock, year_ends, records, np.array(levels))

    def is_valid(self, cases: Cases) -> Mask:
        """No state starts below 0, no noise has a negative size, and no autocorrelation exceeds 1."""
        sd, autocorrelation, _ = self._law(cases)
        starts = cases.values[self._varied_rows < len(self.model.states)]
        return np.all([*(starts >= 0), *(sd >= 0), *(abs(autocorrelation) <= 1), np.ones(len(cases), bool)], axis=0)

    def _law(self, cases: Cases) -> Floats:
        values = self.model.values | dict(zip(self.varied, cases.values, strict=True))
        law = np.empty((3, len(self.model.noise), len(cases)))
        for j, noise in enumerate(self.model.noise.values()):
            law[0, j], law[1, j] = (evaluate(parse(text), values) for text in (noise.sd, noise.autocorrelation))
        law[2] = law[0] * np.sqrt(abs(1 - law[1] ** 2))
        return law

    def refinements(self, cases: Cases, replicates: int) -> Integers:
        """How many times shorter than the first each sample's steps must be; 0 where that would exceed the budget."""
        chosen, refinement = np.zeros(len(cases), np.int64), 1
        if self.kind.discrete:
            return chosen + 1
        waiting, allowed = np.arange(len(cases)), _STIFFNESS_WITH_JUMPS if self._module.JUMPS else _STIFFNESS
        while len(waiting) and refinement * self.steps <= self.question.max_steps:
            stiffness = np.empty(len(waiting))
            for some, found in self.pieces(cases[waiting], range(min(replicates, _PILOT)), refinement):
                bends, slopes = found["stiffness"].sum(axis=-1)
                stiffness[some] = (bends / np.maximum(slopes, 1e-300)).max(axis=0)
            # What is undefined with very short steps as well is no fault of the step.
            settled = (stiffness <= allowed) | (np.isnan(stiffness) & (refinement >= 64))
            chosen[waiting[settled]], waiting, refinement = refinement, waiting[~settled], 2 * refinement
        return chosen

    def pieces(self, cases: Cases, replicates: range, refinement: int = 1) -> Iterator[tuple[slice, Arrays]]:
        """Some of the samples at a time, with arrays whose last two axes are (sample, replicate)."""
        schedule, count = self.schedule(refinement), max(1, self.piece // len(replicates))
        for first in range(0, len(cases), count):
            some = slice(first, first + count)
            yield some, self._project(cases[some], replicates, schedule)

    def _project(self, cases: Cases, replicates: range, schedule: Schedule) -> Arrays:
        def by_lane(array: np.ndarray) -> np.ndarray:
            """The last batch is filled up with copies."""
            return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, -total % LANES)], mode="edge")

        total, n = len(cases) * len(replicates), len(self.model.states)
        keys = subkeys(named_keys(cases.seed, self._sources)[:, None], cases.streams)
        keys = subkeys(keys[:, :, None], np.array(replicates)).reshape(len(keys), total)
        sample = by_lane(np.repeat(np.arange(len(cases)), len(replicates)))
        values, law = np.ascontiguousarray(cases.values), self._law(cases)
        paths = np.empty((len(self.question.times), len(self.tracked), total))
        batch = Batch(self._fixed, self._varied_rows, values, law, sample, by_lane(keys), paths)
        work = kernels.lanes(len(self._fixed))
        rows = Rows(*(work[a:b] for a, b in pairwise(self._module.BOUNDS)))
        memory = kernels.allocate(rows, np.array(self._module.PROPORTIONAL, np.int64), len(keys))
        out = np.empty((len(memory.tallies), len(sample)))
        functions = self._module.prepare.address, self._module.evaluate.address
        project = kernels.project_maps if self.kind.discrete else kernels.project_flows
        project(*functions, work, rows, schedule, batch, memory, out)
        found = kernels.tallies_in(out[:, :total].reshape(-1, len(cases), len(replicates)), len(self.tracked), n)
        return found._asdict() | {"paths": paths.reshape(*paths.shape[:2], len(cases), len(replicates))}
