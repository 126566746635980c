"""Every non-negative branch of equilibria along a parameter, its special points, and the stable cycles."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep.analyses.bifurcations.continuation import KINDS, Continuation, Rows, last_valid
from sweep.analyses.bifurcations.criticality import criticality
from sweep.analyses.bifurcations.cycle_points import cycle_points
from sweep.analyses.bifurcations.kernels.events import ORDINARY, UNBOUNDED
from sweep.analyses.bifurcations.kernels.trace import CLOSED, LOST
from sweep.analyses.dynamics import LongRunTable
from sweep.analyses.dynamics.attractors import AttractorFinder, Attractors
from sweep.analyses.dynamics.kernels.settle import CYCLE, EQUILIBRIUM, UNSETTLED
from sweep.analyses.equilibria.labels import ABSENT
from sweep.analyses.equilibria.outcomes import SINGULAR
from sweep.analyses.equilibria.resting import Resting
from sweep.arrays import Floats, Mask
from sweep.errors import SweepError
from sweep.model.definition import Model
from sweep.model.elements import canonical
from sweep.model.evaluate import is_valid
from sweep.model.kinds import kind_of
from sweep.status import EXPLANATIONS, Status

_SEEDS = 500  # values of the parameter at which every equilibrium is listed
_CYCLES = 100  # values at which cycles are looked for
_ORBITS, _ORBIT = 500, 64  # the same for a map, and the points that are kept of each run
_MAP_STEPS = 20_000  # settles a run that closes in by a thousandth a step, as those beside a flip do
_OFFSET = 0.381966  # keeps those values away from round numbers, where special points like to lie


class Rests(NamedTuple):
    """A row for each equilibrium at each of some values."""

    u: Floats  # the states, and then the value
    max_real: Floats
    label: NDArray[np.intp]
    followed: Mask


class Diagram:
    """The solver lists every equilibrium at many values, and each that is on no branch yet starts a new one."""

    def __init__(self, model: Model, name: str, low: float, high: float) -> None:
        self.model, self.name, self.notes, self._n = model, name, list[str](), len(model.states)
        self.low, self.high = self._allowed(low, high)
        self.discrete = kind_of(model).discrete
        self._resting = Resting(model, {name: (self.low, self.high)}, details=True)
        self._continuation = Continuation(model, name, self.low, self.high, len(self._resting.totals))
        self._branches: list[Rows] = []
        self._lost: list[float] = []
        values = self._spread(_SEEDS)
        rests = self._rests(values, first=True)
        self._grow(rests)
        # A branch can be too short for any of those values, but then it ends at special points.
        special = np.unique([self.low, *self._special()["parameter"], self.high])
        self._grow(self._rests((special[:-1] + _OFFSET * np.diff(special))[np.diff(special) > self._resolution]))
        self._add_unfollowed(rests, np.sort(values))
        self.notes += self._resting.notes
        if self._lost:
            lost = ", ".join(dict.fromkeys(f"{value:.6g}" for value in sorted(self._lost)))
            self.notes.append(f"A branch could not be followed past {name} = {lost}; a point there may be missing.")

    @cached_property
    def points(self) -> pd.DataFrame:
        rows = self._special()
        rows = rows[rows["kind"] != UNBOUNDED]
        verdicts = [self._criticality(u, turn) for u, turn in zip(_unknowns(rows), rows["frequency"], strict=True)]
        periods = np.ones(len(rows), np.int64)
        if self.discrete:
            found = cycle_points(self._continuation, *self._attractors)
            rows = np.concatenate([rows, found.rows])
            verdicts, periods = [*verdicts, *found.criticality], np.append(periods, found.periods)
        order = np.argsort(rows["parameter"], kind="stable")
        first = {"kind": pd.Series([KINDS[kind] for kind in rows["kind"][order]], dtype=object)}
        last = {
            "frequency": rows["frequency"][order],
            "criticality": pd.Series([verdicts[k] for k in order], dtype=object),
        }
        return self._table(rows[order], first, ({"period": periods[order]} if self.discrete else {}) | last)

    @cached_property
    def branches(self) -> pd.DataFrame:
        rows = self._all_rows()
        numbers = np.repeat(np.arange(len(self._branches)), [len(branch) for branch in self._branches])
        return self._table(rows, {"branch": numbers}, {"stable": rows["max_real"] < 0, "max_real": rows["max_real"]})

    @cached_property
    def cycles(self) -> pd.DataFrame:
        """The stable cycles reached from the initial state, from beside an unstable equilibrium, or from afar."""
        values, found = self._attractors
        columns = [(self.name, values), ("cycle_period", found.period)]
        for state, lowest, highest in zip(self.model.states, found.lowest, found.highest, strict=True):
            columns += [(f"{state}_trough", lowest), (f"{state}_peak", highest)]
        columns += [(f"{output}_mean", mean) for output, mean in zip(self.model.outputs, found.means, strict=True)]
        table = (
            pd.DataFrame(dict(columns))
            .rename(columns=canonical)[found.kind == CYCLE]
            .sort_values([self.name, "cycle_period"])
        )
        # Runs that end within 1% of each other have found one cycle.
        same = np.isclose(table.to_numpy(), table.shift().to_numpy(), rtol=1e-2, atol=0)[:, : 2 + 2 * self._n]
        repeated = (table[self.name].diff() == 0) & same.all(axis=1)
        # Just beside a special point every run is slow to settle, which is no news.
        gaps = abs(values[:, None] - self._special()["parameter"]).min(axis=1, initial=np.inf)
        if unsettled := len(set(values[(found.kind == UNSETTLED) & (gaps > 0.01 * (self.high - self.low))])):
            self.notes.append(f"At {unsettled} values of {self.name} a run settled on neither equilibrium nor cycle.")
        return table[~repeated].reset_index(drop=True)

    @cached_property
    def orbits(self) -> pd.DataFrame:
        """The points that a map visits in the long run. `cycle_period` is 1 at a fixed point, and NaN in chaos."""
        values, found = self._attractors
        periods = np.where(found.kind == EQUILIBRIUM, 1, found.period)
        attracted = (found.status == Status.OK) & ~(found.lyapunov > 0)  # a run can land on an unstable fixed point
        visited = ~(np.arange(_ORBIT) >= periods[:, None]) & attracted[:, None]
        run, step = np.nonzero(visited)
        table = pd.DataFrame({self.name: values[run], "cycle_period": periods[run]})
        table[list(self.model.states)] = found.points[:, run, step].T
        rounded = table.assign(**{x: table[x].map("{:.5e}".format) for x in self.model.states})
        return table[~rounded.duplicated()].sort_values(self.name, kind="stable").reset_index(drop=True)

    @cached_property
    def _attractors(self) -> tuple[Floats, Attractors]:
        """What runs from many starts come to, and the value of the parameter in each."""
        table = LongRunTable(max_steps=_MAP_STEPS) if self.discrete else LongRunTable()
        finder, starts = AttractorFinder(self.model, {self.name: (self.low, self.high)}, table), self._cycle_starts()
        return starts[:, -1], finder.find(starts[None, :, -1], states=starts[:, :-1].T, points=_ORBIT * self.discrete)

    def _criticality(self, u: Floats, frequency: float) -> str | None:
        if np.isnan(frequency):
            return None
        return criticality(lambda moved: self._continuation.linearised(moved, u)[1], u, frequency, self.discrete)

    def _all_rows(self) -> Rows:
        return np.concatenate([self._continuation.rows(0), *self._branches])

    def _table(self, rows: Rows, first: dict, last: dict) -> pd.DataFrame:
        """A column whose name the model has taken gets an underscore."""
        unknowns = {self.name: rows["parameter"]} | dict(zip(self.model.states, rows["states"].T, strict=True))
        first, last = (
            {key + "_" * (key in unknowns): column for key, column in part.items()} for part in (first, last)
        )
        return pd.DataFrame(first | unknowns | last)

    @property
    def _resolution(self) -> float:
        """Values closer than this are one: ten of the shortest steps."""
        return 1e-9 * (self.high - self.low)

    def _allowed(self, low: float, high: float) -> tuple[float, float]:
        values = np.linspace(low, high, 1001)
        values = values[np.broadcast_to(is_valid(self.model, self.model.values | {self.name: values}), values.shape)]
        if len(values) < 2:
            raise SweepError(
                f"{self.model.name} requires {' and '.join(self.model.requires)}, which is not met for "
                f"{self.name} from {low:g} to {high:g}. Choose other values."
            )
        ends = last_valid(self.model, self.model.values, self.name, values[[0, -1]], np.array([low, high]))
        if abs(ends - [low, high]).max() > 1e-9 * (high - low):
            self.notes.append(f"The model's `requires` leave {self.name} from {ends[0]:.7g} to {ends[1]:.7g}.")
        return ends[0], ends[1]

    def _spread(self, count: int) -> Floats:
        """Evenly, and more thickly at the ends. The middle comes first, as the safest place to start a branch."""
        near_ends = 10.0 ** -np.arange(2, 8, 0.25) * _OFFSET
        fractions = np.concatenate([(np.arange(count) + _OFFSET) / count, near_ends, 1 - near_ends])
        return self.low + fractions[np.argsort(abs(fractions - 0.5))] * (self.high - self.low)

    def _rests(self, values: Floats, *, first: bool = False) -> Rests:
        valid = np.broadcast_to(is_valid(self.model, self.model.values | {self.name: values}), values.shape)
        status = np.where(valid, Status.OK, Status.INVALID).astype(np.int8)
        solution, kinds = self._resting.solve_with_kinds(values[None], status)
        if first and (failed := solution.status != Status.OK).mean() > 0.02:
            why = EXPLANATIONS[Status(solution.status[failed][0])]
            where = f"{self.name} from {values[failed].min():.4g} to {values[failed].max():.4g}"
            if failed.all():
                raise SweepError(f"{self.model.name}, {where}: {why}. Check the equations and the values.")
            self.notes.append(f"Branches may be missing at some values of {where}: {why}.")
        samples, labels = np.nonzero(solution.verdicts > ABSENT)
        u = np.column_stack([*solution.details[: self._n, samples, labels], values[samples]])
        singular = kinds.each[samples, labels] == SINGULAR if kinds else np.zeros(len(u), bool)
        followed = np.array([self._continuation.follows(point) for point in u], bool) & ~singular
        return Rests(u, solution.details[self._n, samples, labels], labels, followed)

    def _add_unfollowed(self, rests: Rests, values: Floats) -> None:
        """What cannot be followed is shown as the solver found it, at successive `values`."""
        changes = []
        for label in np.unique(rests.label[~rests.followed]):
            chosen = np.flatnonzero(~rests.followed & (rests.label == label))
            chosen = chosen[np.argsort(rests.u[chosen, -1])]
            rows = self._continuation.rows(len(chosen))
            rows["states"], rows["parameter"] = rests.u[chosen, :-1], rests.u[chosen, -1]
            rows["kind"], rows["frequency"], rows["max_real"] = ORDINARY, np.nan, rests.max_real[chosen]
            self._branches += np.split(rows, 1 + np.flatnonzero(np.diff(values.searchsorted(rows["parameter"])) > 1))
            changes += [f"{value:.3g}" for value in rows["parameter"][1:][np.diff(rows["max_real"] < 0)]]
        if not rests.followed.all():
            self.notes.append(
                "Rests that are singular, or on several switches at once, are shown but not followed, so they have no "
                f"points here.{f' One changes stability near {self.name} = ' * bool(changes)}{', '.join(changes)}"
                + "."
                * bool(changes)
            )

    def _grow(self, rests: Rests) -> None:
        seeds = rests.u[rests.followed]
        for branch in self._branches:
            seeds = seeds[~_lie_on(seeds, branch)]
        while len(seeds):
            branch = self._trace(seeds[0])
            seeds = seeds[1:][~_lie_on(seeds[1:], branch)]
            if len(branch):
                self._branches.append(branch)

    def _trace(self, seed: Floats) -> Rows:
        halves = []
        for direction in (1, -1):
            rows, stop = self._continuation.trace(seed, direction)
            if stop == CLOSED:
                return rows
            if stop == LOST:
                self._lost.append(rows["parameter"][-1] if len(rows) else seed[-1])
            halves.append(rows)
        return np.concatenate([halves[1][:0:-1], halves[0]])

    def _special(self) -> Rows:
        """The special points in order. One that two branches share is kept once.

        Where branches cross, the states are good only to about the square root of the parameter's error. The
        end of a branch is extrapolated, so it gives way to the same point inside another, and is allowed more error.
        """
        rows, kept = self._all_rows(), list[int]()
        kind, value, states = rows["kind"], rows["parameter"], rows["states"]
        floor = 1e-2 * np.median(states, axis=0) if len(rows) else 0
        inside = abs(value - np.clip(value, self.low, self.high)) <= self._resolution
        bounds = np.cumsum([0, *map(len, self._branches)])
        ends = np.isin(np.arange(len(rows)), [*bounds[:-1], *(bounds[1:] - 1)])
        for i in sorted(np.flatnonzero((kind != ORDINARY) & inside).tolist(), key=ends.__getitem__):
            error = max(self._resolution, 1e-10 * abs(value[i])) * (100 if ends[i] else 1)
            same_value = abs(value[i] - value[kept]) <= error
            same_states = (abs(states[i] - states[kept]) <= 1e-4 * np.maximum(states[i], floor)).all(axis=1)
            if not (same_value & same_states & (kind[kept] == kind[i])).any():
                kept.append(i)
        return rows[sorted(kept, key=lambda i: (value[i], states[i].sum()))]

    def _cycle_starts(self) -> Floats:
        n, special = self._n, self._special()
        hopf = special["parameter"][~np.isnan(special["frequency"])]
        beside = (hopf[:, None] + (self.high - self.low) * np.outer([-1, 1], [2e-3, 5e-3]).ravel()).ravel()
        evenly = np.linspace(self.low, self.high, (_ORBITS if self.discrete else _CYCLES) + 1)
        values = np.append(evenly, beside[(self.low < beside) & (beside < self.high)])
        values = values[np.broadcast_to(is_valid(self.model, self.model.values | {self.name: values}), values.shape)]
        everywhere, max_real, *_ = self._rests(values)
        unstable = everywhere[(max_real > 0) & ((everywhere[:, :n] > 0).sum(axis=1) > (0 if self.discrete else 1))]
        fullest = everywhere[(everywhere[:, :n] > 0).all(axis=1)]
        uneven = np.append(1 + np.arange(n) / n, 0)  # so that no symmetry of the model traps a run
        starts = [unstable * (1 + 0.02 * uneven), fullest * (1 + uneven) ** np.append(np.resize([2, -2], n), 0)]
        initial = [state.initial for state in self.model.states.values()]
        if None not in initial:
            starts.append(np.column_stack([np.tile(np.array(initial), (len(values), 1)), values]))
        every = np.vstack(starts)  # with every state present, or a cycle that can be invaded would pass for stable
        traces = [1e-3 * np.median(column[column > 0]) if column.any() else 1e-3 for column in everywhere.T[:n]]
        every[:, :n] = np.where(every[:, :n] > 0, every[:, :n], traces)
        return every


def _unknowns(rows: Rows) -> Floats:
    return np.column_stack([rows["states"], rows["parameter"]])


def _lie_on(seeds: Floats, branch: Rows) -> np.ndarray:
    """Whether each seed is inside the box that some step of the branch spans."""
    u, found = _unknowns(branch), np.zeros(len(seeds), bool)
    lows, highs = np.minimum(u[:-1], u[1:]), np.maximum(u[:-1], u[1:])
    slack = np.append(np.full(seeds.shape[1] - 1, 2e-3), 0)  # a branch bulges out of the box where a state turns
    for low, high in zip(lows * (1 - slack), highs * (1 + slack), strict=True):
        near = np.flatnonzero((low[-1] <= seeds[:, -1]) & (seeds[:, -1] <= high[-1]))
        same_face = ((seeds[near, :-1] > 0) == (high[:-1] > 0)).all(axis=1)
        found[near] |= same_face & ((low <= seeds[near]) & (seeds[near] <= high)).all(axis=1)
    return found
