"""Every non-negative branch of equilibria along a parameter, its special points, and the stable cycles."""

from functools import cached_property

import numpy as np
import pandas as pd

from sweep.analyses.bifurcations.continuation import KINDS, Continuation, last_valid
from sweep.analyses.bifurcations.criticality import criticality
from sweep.analyses.bifurcations.kernels.events import FREQUENCY, HOPF, KIND, MAX_REAL, ORDINARY, UNBOUNDED
from sweep.analyses.bifurcations.kernels.trace import CLOSED, LOST
from sweep.analyses.dynamics.attractors import Settler
from sweep.analyses.dynamics.kernels.settle import CYCLE, UNSETTLED
from sweep.analyses.equilibria.labels import ABSENT, UNSTABLE
from sweep.analyses.equilibria.listing import NOT_PROVEN
from sweep.analyses.equilibria.solver import Solver
from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.model.definition import Model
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
        self._branches: list[Floats] = []
        self._lost: list[float] = []
        self._grow(self._seeds(self._spread(_SEEDS), first=True))
        # A branch can be too short for any of those values, but then it ends at special points.
        special = np.unique([self.low, *self._special()[:, self._n], self.high])
        self._grow(self._seeds((special[:-1] + _OFFSET * np.diff(special))[np.diff(special) > self._resolution]))
        if not self._solver.proven_complete:
            self.notes.append(NOT_PROVEN)
        if self._lost:
            places = ", ".join(dict.fromkeys(f"{value:.6g}" for value in sorted(self._lost)))
            self.notes.append(f"A branch could not be followed past {name} = {places}; a point there may be missing.")

    @cached_property
    def points(self) -> pd.DataFrame:
        n, rows = self._n, self._special()
        rows = rows[rows[:, n + KIND] != UNBOUNDED]
        verdicts = [
            criticality(self._continuation.jacobian, row[: n + 1], row[n + FREQUENCY])
            if row[n + KIND] == HOPF
            else None
            for row in rows
        ]
        kinds = pd.Series([KINDS[int(kind)] for kind in rows[:, n + KIND]], dtype=object)
        return self._table(
            rows,
            {"kind": kinds},
            {"frequency": rows[:, n + FREQUENCY], "criticality": pd.Series(verdicts, dtype=object)},
        )

    @cached_property
    def branches(self) -> pd.DataFrame:
        rows = np.vstack([np.empty((0, self._n + MAX_REAL + 1)), *self._branches])
        numbers = np.repeat(np.arange(len(self._branches)), [len(branch) for branch in self._branches])
        highest = rows[:, self._n + MAX_REAL]
        return self._table(rows, {"branch": numbers}, {"stable": highest < 0, "max_real": highest})

    @cached_property
    def cycles(self) -> pd.DataFrame:
        """The stable cycles reached from the initial state, from beside an unstable equilibrium, or from afar."""
        settler = Settler(self.model, {self.name: (self.low, self.high)})
        starts = self._cycle_starts()
        found = settler.settle(starts[None, :, -1], states=starts[:, :-1].T)
        columns = [(self.name, starts[:, -1]), ("cycle_period", found.period)]
        for state, lowest, highest in zip(self.model.states, found.lowest, found.highest, strict=True):
            columns += [(f"{state}_trough", lowest), (f"{state}_peak", highest)]
        columns += [(f"{output}_mean", mean) for output, mean in zip(self.model.outputs, found.means, strict=True)]
        table = pd.DataFrame(dict(columns))[found.kind == CYCLE].sort_values([self.name, "cycle_period"])
        same = np.isclose(table.to_numpy(), table.shift().to_numpy(), rtol=1e-2, atol=0)[:, : 2 + 2 * self._n]
        repeated = (table[self.name].diff() == 0) & same.all(axis=1)
        # Just beside a special point every run is slow to settle, which is no news.
        gaps = abs(starts[:, -1:] - self._special()[:, self._n]).min(axis=1, initial=np.inf)
        if unsettled := len(set(starts[(found.kind == UNSETTLED) & (gaps > 0.01 * (self.high - self.low)), -1])):
            self.notes.append(f"At {unsettled} values of {self.name} a run settled on neither equilibrium nor cycle.")
        return table[~repeated].reset_index(drop=True)

    def _table(self, rows: Floats, first: dict, last: dict) -> pd.DataFrame:
        """A column whose name the model has taken gets an underscore."""
        places = {self.name: rows[:, self._n]} | dict(zip(self.model.states, rows.T, strict=False))
        first, last = ({key + "_" * (key in places): column for key, column in part.items()} for part in (first, last))
        return pd.DataFrame(first | places | last)

    @property
    def _resolution(self) -> float:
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
        shares = np.concatenate([(np.arange(count) + _OFFSET) / count, near_ends, 1 - near_ends])
        return self.low + shares[np.argsort(abs(shares - 0.5))] * (self.high - self.low)

    def _seeds(self, values: Floats, *, first: bool = False, verdict: int | None = None) -> Floats:
        """The places of the equilibria at some values."""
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

    def _trace(self, seed: Floats) -> Floats:
        halves = []
        for direction in (1, -1):
            rows, stop = self._continuation.trace(seed, direction)
            if stop == CLOSED:
                return rows
            if stop == LOST:
                self._lost.append(rows[-1, self._n] if len(rows) else seed[-1])
            halves.append(rows)
        return np.vstack([halves[1][:0:-1], halves[0]])

    def _special(self) -> Floats:
        """The special points in order. One that two branches share is kept once."""
        n, kept = self._n, list[Floats]()
        rows = np.vstack([np.empty((0, n + MAX_REAL + 1)), *self._branches])
        rows, sizes = rows[rows[:, n + KIND] != ORDINARY], np.median(rows[:, :n], axis=0) if len(rows) else 0
        for row in rows[abs(rows[:, n] - np.clip(rows[:, n], self.low, self.high)) <= self._resolution]:
            if not any(
                row[n + KIND] == other[n + KIND]
                and abs(row[n] - other[n]) <= max(self._resolution, 1e-10 * abs(row[n]))
                and (abs(row[:n] - other[:n]) <= 1e-4 * np.maximum(row[:n], 1e-2 * sizes)).all()
                for other in kept
            ):
                kept.append(row)
        return np.reshape(sorted(kept, key=lambda row: (row[n], row[:n].sum())), (-1, rows.shape[1]))

    def _cycle_starts(self) -> Floats:
        n, special = self._n, self._special()
        hopf = special[special[:, n + KIND] == HOPF, n]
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


def _lie_on(seeds: Floats, branch: Floats) -> np.ndarray:
    """Whether each seed is inside the box that some step of the branch spans."""
    places, found = branch[:, : seeds.shape[1]], np.zeros(len(seeds), bool)
    lows, highs = np.minimum(places[:-1], places[1:]), np.maximum(places[:-1], places[1:])
    slack = np.append(np.full(seeds.shape[1] - 1, 2e-3), 0)
    for low, high in zip(lows * (1 - slack), highs * (1 + slack), strict=True):
        near = np.flatnonzero((low[-1] <= seeds[:, -1]) & (seeds[:, -1] <= high[-1]))
        same_face = ((seeds[near, :-1] > 0) == (high[:-1] > 0)).all(axis=1)
        found[near] |= same_face & ((low <= seeds[near]) & (seeds[near] <= high)).all(axis=1)
    return found
