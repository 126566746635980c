"""Every non-negative branch of equilibria along a parameter, its special points, and the stable cycles."""

from functools import cached_property

import numpy as np
import pandas as pd

from sweep.analyses.bifurcations.continuation import KINDS, Continuation, Rows, last_valid
from sweep.analyses.bifurcations.criticality import criticality
from sweep.analyses.bifurcations.kernels.events import HOPF, ORDINARY, UNBOUNDED
from sweep.analyses.bifurcations.kernels.trace import CLOSED, LOST
from sweep.analyses.dynamics.kernels.settle import CYCLE, UNSETTLED
from sweep.analyses.dynamics.long_run import AttractorFinder
from sweep.analyses.equilibria.labels import ABSENT, UNSTABLE
from sweep.analyses.equilibria.listing import NOT_PROVEN
from sweep.analyses.equilibria.solver import Solver
from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.model.definition import Model
from sweep.model.elements import canonical
from sweep.model.evaluate import is_valid
from sweep.status import EXPLANATIONS, Status

_SEEDS = 500  # values of the parameter at which every equilibrium is listed
_CYCLES = 100  # values at which cycles are looked for
_OFFSET = 0.381966  # keeps those values away from round numbers, where special points like to lie


class Diagram:
    """The solver lists every equilibrium at many values, and each that is on no branch yet starts a new one."""

    def __init__(self, model: Model, name: str, low: float, high: float) -> None:
        self.model, self.name, self.notes, self._n = model, name, list[str](), len(model.states)
        self.low, self.high = self._allowed(low, high)
        self._solver = Solver(model, {name: (self.low, self.high)}, details=True)
        self._continuation = Continuation(model, name, self.low, self.high)
        self._branches: list[Rows] = []
        self._lost: list[float] = []
        self._grow(self._seeds(self._spread(_SEEDS), first=True))
        # A branch can be too short for any of those values, but then it ends at special points.
        special = np.unique([self.low, *self._special()["parameter"], self.high])
        self._grow(self._seeds((special[:-1] + _OFFSET * np.diff(special))[np.diff(special) > self._resolution]))
        if not self._solver.proven_complete:
            self.notes.append(NOT_PROVEN)
        if self._lost:
            values = ", ".join(dict.fromkeys(f"{value:.6g}" for value in sorted(self._lost)))
            self.notes.append(f"A branch could not be followed past {name} = {values}; a point there may be missing.")

    @cached_property
    def points(self) -> pd.DataFrame:
        rows, jacobian = self._special(), self._continuation.jacobian
        rows = rows[rows["kind"] != UNBOUNDED]
        verdicts = [
            criticality(jacobian, u, row["frequency"]) if row["kind"] == HOPF else None
            for u, row in zip(_unknowns(rows), rows, strict=True)
        ]
        first = {"kind": pd.Series([KINDS[kind] for kind in rows["kind"]], dtype=object)}
        last = {"frequency": rows["frequency"], "criticality": pd.Series(verdicts, dtype=object)}
        return self._table(rows, first, last)

    @cached_property
    def branches(self) -> pd.DataFrame:
        rows = self._all_rows()
        numbers = np.repeat(np.arange(len(self._branches)), [len(branch) for branch in self._branches])
        return self._table(rows, {"branch": numbers}, {"stable": rows["max_real"] < 0, "max_real": rows["max_real"]})

    @cached_property
    def cycles(self) -> pd.DataFrame:
        """The stable cycles reached from the initial state, from beside an unstable equilibrium, or from afar."""
        finder = AttractorFinder(self.model, {self.name: (self.low, self.high)})
        starts = self._cycle_starts()
        found = finder.find(starts[None, :, -1], states=starts[:, :-1].T)
        columns = [(self.name, starts[:, -1]), ("cycle_period", found.period)]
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
        gaps = abs(starts[:, -1:] - self._special()["parameter"]).min(axis=1, initial=np.inf)
        if unsettled := len(set(starts[(found.kind == UNSETTLED) & (gaps > 0.01 * (self.high - self.low)), -1])):
            self.notes.append(f"At {unsettled} values of {self.name} a run settled on neither equilibrium nor cycle.")
        return table[~repeated].reset_index(drop=True)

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

    def _seeds(self, values: Floats, *, first: bool = False, verdict: int | None = None) -> Floats:
        """The equilibria at some values, each as its states and then the value."""
        valid = np.broadcast_to(is_valid(self.model, self.model.values | {self.name: values}), values.shape)
        solution = self._solver.solve(values[None], np.where(valid, Status.OK, Status.INVALID).astype(np.int8))
        if first and (failed := solution.status != Status.OK).mean() > 0.02:
            why = EXPLANATIONS[Status(solution.status[failed][0])]
            where = f"{self.name} from {values[failed].min():.4g} to {values[failed].max():.4g}"
            if failed.all():
                raise SweepError(f"{self.model.name}, {where}: {why}. Check the equations and the values.")
            self.notes.append(f"Branches may be missing at some values of {where}: {why}.")
        samples, labels = np.nonzero(solution.verdicts > ABSENT if verdict is None else solution.verdicts == verdict)
        return np.column_stack([*solution.details[: self._n, samples, labels], values[samples]])

    def _grow(self, seeds: Floats) -> None:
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

        Where branches cross, the states are good only to about the square root of the parameter's error.
        """
        rows, kept = self._all_rows(), list[int]()
        kind, value, states = rows["kind"], rows["parameter"], rows["states"]
        floor = 1e-2 * np.median(states, axis=0) if len(rows) else 0
        inside = abs(value - np.clip(value, self.low, self.high)) <= self._resolution
        for i in np.flatnonzero((kind != ORDINARY) & inside).tolist():
            same_value = abs(value[i] - value[kept]) <= max(self._resolution, 1e-10 * abs(value[i]))
            same_states = (abs(states[i] - states[kept]) <= 1e-4 * np.maximum(states[i], floor)).all(axis=1)
            if not (same_value & same_states & (kind[kept] == kind[i])).any():
                kept.append(i)
        return rows[sorted(kept, key=lambda i: (value[i], states[i].sum()))]

    def _cycle_starts(self) -> Floats:
        n, special = self._n, self._special()
        hopf = special["parameter"][special["kind"] == HOPF]
        beside = (hopf[:, None] + (self.high - self.low) * np.outer([-1, 1], [2e-3, 5e-3]).ravel()).ravel()
        values = np.append(
            np.linspace(self.low, self.high, _CYCLES + 1), beside[(self.low < beside) & (beside < self.high)]
        )
        values = values[np.broadcast_to(is_valid(self.model, self.model.values | {self.name: values}), values.shape)]
        unstable, everywhere = self._seeds(values, verdict=UNSTABLE), self._seeds(values)
        unstable = unstable[(unstable[:, :n] > 0).sum(axis=1) > 1]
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
