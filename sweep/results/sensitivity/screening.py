"""Which outputs can have indices at all, and which need a warning. Estimators see only those that pass."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Floats
from sweep.io.words import percent
from sweep.results.sensitivity.targets import Target, Targets
from sweep.status import Status

OK, CONSTANT, UNDEFINED, TOO_FEW = "ok", "constant", "undefined", "too_few"

_ROUNDING = 1e-13  # of the largest value: some hundreds of rounding errors, as a solver leaves
_REMEDY = "Use --transform rank or log."


def is_about(note: str, output: str) -> bool:
    """Whether a Screen made the note about that output."""
    return note.startswith((f"{output} ", f"{output}: ")) or f"variance of {output}, " in note


def differ_by_rounding(least: float, most: float) -> bool:
    return bool(most / 2 - least / 2 <= _ROUNDING * max(-least, most) / 2)


class Screen:
    """Sees every row, a block at a time, and then gives each cell a verdict."""

    def __init__(self, targets: Targets) -> None:
        self.targets, self.rows, self.statuses = targets, 0, Counter[int]()
        self.defined = np.zeros(targets.width, np.int64)
        self.least, self.most = np.full(targets.width, np.inf), np.full(targets.width, -np.inf)
        self.verdicts = np.full(targets.width, OK, object)
        self.notes: list[str] = []
        self.refusals: list[str] = []

    @property
    def usable(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.verdicts == OK)

    def add(self, matrix: Floats, status: NDArray[np.int8]) -> None:
        self.rows += len(status)
        self.statuses.update(dict(enumerate(np.bincount(status).tolist())))
        self.defined += len(status) - np.isnan(matrix).sum(axis=1)
        self.least = np.fmin(self.least, np.fmin.reduce(matrix, axis=1, initial=np.inf))
        self.most = np.fmax(self.most, np.fmax.reduce(matrix, axis=1, initial=-np.inf))

    def merge(self, other: "Screen") -> None:
        self.rows += other.rows
        self.statuses.update(other.statuses)
        self.defined += other.defined
        self.least, self.most = np.fmin(self.least, other.least), np.fmax(self.most, other.most)

    def assess(self, sample: Floats, *, dropping: bool = False, by_variance: bool = True) -> None:
        """`sample` is the matrix of all rows or of a fair share of them."""
        self.verdicts[:], self.notes, self.refusals = OK, [], []
        for target in self.targets.each:
            missing = self.rows - int(self.defined[target.cells].min(initial=self.rows))
            if missing and not (dropping and self.defined[target.cells].any()):
                self.verdicts[target.cells] = UNDEFINED
                self.refusals.append(self._refusal(target, missing))
                continue
            if missing:
                self.notes.append(f"{target.name}: left out {self._share(target, missing)}, where it is undefined.")
            for cell in range(self.targets.width)[target.cells]:
                self.verdicts[cell] = self._verdict(cell, sample[cell])
            self._comment(target, sample, by_variance)

    def give_up(self, cell: int, why: str) -> None:
        target = next(target for target in self.targets.each if cell < target.cells.stop)
        self.verdicts[cell] = TOO_FEW
        if (note := f"{target.name} has no indices{' in places' if target.sizes else ''}: {why}") not in self.notes:
            self.notes.append(note)

    def _verdict(self, cell: int, values: Floats) -> str:
        if not self.defined[cell]:
            return UNDEFINED
        least, most = self.least[cell], self.most[cell]
        magnitude = max(-least, most)
        if differ_by_rounding(least, most):
            return CONSTANT
        # What is left when numbers cancel is tiny, and has only a few significant bits.
        bits = np.frexp(values[~np.isnan(values)])[0] * 2**20 if magnitude < 1e-9 else None
        return CONSTANT if bits is not None and len(bits) and np.mean(bits == np.round(bits)) > 0.9 else OK

    def _comment(self, target: Target, sample: Floats, by_variance: bool) -> None:
        cells = np.arange(self.targets.width)[target.cells]
        usable = cells[self.verdicts[cells] == OK]
        if constant := int((self.verdicts[cells] == CONSTANT).sum()):
            places = f" at {constant} of {len(cells)} values of {' and '.join(target.sizes)}" if len(usable) else ""
            self.notes.append(f"{target.name} is constant{places}, so it has no indices{' there' if places else ''}.")
        if len(usable):
            magnitude, span = np.maximum(self.most, -self.least)[usable], (self.most[usable] - self.least[usable])
            if (span < np.maximum(1e-7 * magnitude, 1e-13)).all():
                self.notes.append(
                    f"{target.name} varies by only {span.max():.1e}. If that is numerical noise, so are its indices."
                )
        if (
            by_variance
            and (worst := max((_concentration(sample[cell]) for cell in usable), default=(0, 0, 0)))[0] > 0.5
        ):
            share, few, rows = worst
            rare = all(np.isin(sample[cell][:2000], (self.least[cell], self.most[cell])).all() for cell in usable)
            self.notes.append(
                f"Warning: {few:,} of {rows:,} rows hold {percent(min(share, 1))} of the variance of {target.name}, "
                f"so its indices and their intervals are unreliable. {'Use more samples.' if rare else _REMEDY}"
            )

    def _share(self, target: Target, missing: int) -> str:
        return f"{'up to ' if target.sizes else ''}{missing:,} of {self.rows:,} rows ({percent(missing / self.rows)})"

    def _refusal(self, target: Target, missing: int) -> str:
        failed = [f"{n:,} {Status(code).name.lower()}" for code, n in self.statuses.items() if n and code != Status.OK]
        causes = f" By status: {', '.join(failed)}." if failed else ""
        if not self.defined[target.cells].any():
            return f"{target.name} is undefined in all {self.rows:,} rows, so it has no indices.{causes}"
        return (
            f"{target.name} is undefined in {self._share(target, missing)}, so it has no indices.{causes} Choose:\n"
            "  --fill VALUE           count those rows as VALUE, such as 0\n"
            "  --undefined drop       use a given-data method on the defined rows\n"
            f"  --undefined indicator  get the indices of whether {target.name} is defined"
        )


def standardised(values: Floats) -> Floats:
    """Scaled before anything is squared, so that neither 1e200 nor 1e-200 leaves the range of a float."""
    values = values / np.abs(values).max()
    values -= values.mean()
    return values / (values.std() or 1)  # type: ignore[no-any-return]


def _concentration(values: Floats) -> tuple[float, int, int]:
    """The share of the variance that lies in the few most extreme rows, their number, and that of all rows."""
    values = values[~np.isnan(values)]
    if len(values) < 200 or values.min() == values.max():
        return 0.0, 0, 0
    few = min(max(5, len(values) // 1000), 100)
    squares = standardised(values) ** 2
    return float(np.partition(squares, -few)[-few:].sum() / squares.sum()), few, len(values)
