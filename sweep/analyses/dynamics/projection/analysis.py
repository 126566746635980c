"""`[trajectory]` for maps and noisy ODEs: the measures that managers use, as means over each sample's replicates."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sweep.analyses.base import Analysis, Block, Setup, Variable
from sweep.analyses.dynamics import REPLICATES, TrajectoryTable
from sweep.analyses.dynamics.projection.kernels import CHANGES, TO_LAST_YEAR
from sweep.analyses.dynamics.projection.projector import Cases, Projector, Question
from sweep.arrays import Arrays, Floats
from sweep.model.kinds import kind_of
from sweep.status import Status


@dataclass(frozen=True)
class _Measure:
    variable: Variable
    of: Callable[[Arrays], Floats]  # shaped (..., sample, replicate); NaN leaves a replicate out of the mean


class _Mean:
    """Over pieces of replicates, by the pairwise update of Chan, Golub and LeVeque (1979)."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.count, self.mean, self.squares = np.zeros((3, *shape))

    def add(self, samples: np.ndarray, values: Floats) -> None:
        missing = np.isnan(values)
        count = values.shape[-1] - np.count_nonzero(missing, axis=-1)
        deviations = values.copy()
        deviations[missing] = 0
        mean = deviations.sum(axis=-1) / np.maximum(count, 1)
        deviations -= mean[..., None]
        deviations[missing] = 0
        squares = np.square(deviations, out=deviations).sum(axis=-1)
        before, shift = self.count[..., samples], mean - self.mean[..., samples]
        weight = count / np.maximum(before + count, 1)
        self.squares[..., samples] += squares + shift**2 * before * weight
        self.mean[..., samples] += shift * weight
        self.count[..., samples] += count

    def result(self) -> tuple[Floats, Floats]:
        """The mean and its standard error, samples first."""
        mean = np.where(self.count > 0, self.mean, np.nan)
        return mean.T, np.sqrt(self.squares / (self.count - 1) / self.count).T


class Projection(Analysis):
    def __init__(self, setup: Setup, table: TrajectoryTable, totals: dict[str, tuple[str, str]]) -> None:
        """`totals` has the output and the discount rate behind `total_catch` and `present_value`."""
        model, random = setup.model, kind_of(setup.model).random
        self._replicates = (table.replicates or REPLICATES) if random else 1
        catch, (profit, discount) = totals.get("total_catch", ("", ""))[0], totals.get("present_value", ("", "0"))
        outputs = [name for name in dict.fromkeys([*table.below, catch]) if name in model.outputs]
        limits = table.max_step, table.max_steps
        question = Question(table.until, table.times, outputs, table.below, catch, profit, discount, *limits)
        self._projector = projector = Projector(model, list(setup.space.extents), question)
        self._measures = [*_of_stocks(projector), *_of_catches(projector), *_of_limits(projector)]
        self._falls = [] if random else list(table.below)
        self.coords = {"t": list(table.times)} if table.times else {}
        means = [measure.variable for measure in self._measures]
        self._errors = {v.name: _error_of(v) for v in means if self._replicates > 1}
        falls = [Variable(f"{x}_falls", "bool", f"{x} falls below {table.below[x]:g}") for x in self._falls]
        self.variables = [*means, *falls, *self._errors.values()]
        per_step = 4e-9 if projector.kind.discrete else 1e-7
        self.seconds_per_sample = 2e-7 + self._replicates * projector.steps * len(projector.tracked) * per_step

    def fill(self, block: Block) -> Arrays:
        projector, count = self._projector, len(block.valid)
        cases = Cases(block.values, block.stream, block.seed)
        valid = block.valid & projector.is_valid(cases)
        refinements = np.zeros(count, np.int64)
        refinements[valid] = projector.refinements(cases[np.flatnonzero(valid)], self._replicates)
        status = np.select([~valid, refinements == 0], [Status.INVALID, Status.STEP_BUDGET], Status.OK).astype(np.int8)
        means = [_Mean((*(len(self.coords[d]) for d in m.variable.dims), count)) for m in self._measures]
        results: Arrays = {}
        with np.errstate(all="ignore"):
            for samples, found in self._replicated(cases, refinements):
                status[samples] = np.where(status[samples] == Status.OK, _status_of(found), status[samples])
                for measure, mean in zip(self._measures, means, strict=True):
                    mean.add(samples, measure.of(found))
            for measure, mean in zip(self._measures, means, strict=True):
                mean.count[..., status != Status.OK] = 0
                results[measure.variable.name], error = mean.result()
                if variable := self._errors.get(measure.variable.name):
                    results[variable.name] = np.where(np.isnan(results[measure.variable.name]), np.nan, error)
        block.report(status)
        return results | {f"{x}_falls": results[f"{x}_risk"] > 0 for x in self._falls}

    def _replicated(self, cases: Cases, refinements: np.ndarray) -> Iterator[tuple[np.ndarray, Arrays]]:
        piece = self._projector.piece
        for refinement in np.unique(refinements[refinements > 0]).tolist():
            chosen = np.flatnonzero(refinements == refinement)
            for first in range(0, self._replicates, piece):
                replicates = range(first, min(first + piece, self._replicates))
                for some, found in self._projector.pieces(cases[chosen], replicates, refinement):
                    yield chosen[some], found


def _status_of(found: Arrays) -> np.ndarray:
    """One replicate that fails fails its sample: the mean of the others would hide the worst outcomes."""
    numbers = np.concatenate([found["final"], found["lowest"], found["totals"]])
    cases = [np.isinf(numbers).any(axis=(0, 2)), np.isnan(numbers).any(axis=(0, 2))]
    return np.select(cases, [Status.BLOW_UP, Status.UNDEFINED], Status.OK)


def _error_of(variable: Variable) -> Variable:
    about = f"Monte Carlo standard error of {variable.name}"
    return Variable(f"{variable.name}_se", "float64", about, variable.unit, variable.dims, role="error")


def _of_stocks(projector: Projector) -> Iterator[_Measure]:
    model, end = projector.model, f"t = {projector.question.until:g}"
    units = [(model.states.get(x) or model.outputs[x]).unit for x in projector.tracked]
    for j, (x, unit) in enumerate(zip(projector.tracked, units, strict=True)):
        yield _Measure(Variable(f"{x}_final", "float64", f"{x} at {end}", unit), _row("final", j))
        yield _Measure(Variable(f"{x}_lowest", "float64", f"lowest {x} to {end}", unit), _row("lowest", j))
        if projector.question.times:
            yield _Measure(
                Variable(f"{x}_path", "float64", f"{x} in time", unit, ("t",)), _row("paths", (slice(None), j))
            )


def _row(tally: str, index: int | tuple[slice, int], divisor: float = 1.0) -> Callable[[Arrays], Floats]:
    return lambda found: found[tally][index] / divisor


def _of_catches(projector: Projector) -> Iterator[_Measure]:
    asked, years = projector.question, projector.years
    end, span = f"to t = {asked.until:g}", asked.until - projector.kind.start

    def output(name: str, about: str, of: Callable[[Arrays], Floats], unit: str = "") -> _Measure:
        return _Measure(Variable(name, "float64", about, unit, role="output"), of)

    def variability(found: Arrays) -> Floats:
        """The mean absolute change over the mean catch, which stays bounded when a fishery closes."""
        change, catch = found["catches"][CHANGES] / (years - 1), found["catches"][TO_LAST_YEAR] / years
        return np.where(change == 0, 0.0, change / abs(catch))

    if asked.catch:
        unit = projector.model.outputs[asked.catch].unit
        yield output("total_catch", f"total of {asked.catch} {end}", _row("totals", 0))
        yield output("mean_catch", f"mean of {asked.catch} {end}", _row("totals", 0, span), unit)
    if asked.catch and years > 1:
        yield output("catch_aav", f"average change of {asked.catch} from year to year, as a share", variability)
    if asked.profit:
        yield output("present_value", f"present value of {asked.profit} {end}", _row("totals", 1))


def _of_limits(projector: Projector) -> Iterator[_Measure]:
    for x, level in (projector.question.below or {}).items():
        j, below = projector.tracked.index(x), f"below {level:g}"

        def falls(found: Arrays, j: int = j) -> Floats:
            return np.isfinite(found["fall_time"][j]).astype(float)

        def when(found: Arrays, j: int = j) -> Floats:
            return np.where(np.isfinite(found["fall_time"][j]), found["fall_time"][j], np.nan)

        yield _Measure(Variable(f"{x}_risk", "float64", f"chance that {x} ever falls {below}", role="output"), falls)
        yield _Measure(Variable(f"{x}_fall_time", "float64", f"when {x} first falls {below}, if it does"), when)
        if projector.years:
            about = f"share of years that end with {x} {below}"
            share = _row("years_below", j, projector.years)
            yield _Measure(Variable(f"{x}_years_below", "float64", about, role="output"), share)
