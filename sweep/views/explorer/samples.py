"""A store opened for the page: all its samples, and a subsample in memory that answers at once."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from sweep.arrays import Arrays
from sweep.errors import SweepError
from sweep.model.elements import thinned
from sweep.results.queries.groups import leading_parameters
from sweep.results.queries.selection import Selection
from sweep.status import Status
from sweep.store import reading
from sweep.store.parts import StoredPart
from sweep.store.snapshot import Snapshot
from sweep.store.subsample import random_keys
from sweep.study.pipeline import fixed_model

Check = Callable[[], None]  # raises once the answer is no longer wanted

HELD_ROWS = 50_000  # a share is then within half a point, and a pass takes milliseconds
_HELD_CELLS = 1 << 23  # 64 MB
_SHUFFLED = ("lhs", "random", "sobol")  # designs whose first rows are a fair sample of all
_ROUNDING = 1e-7  # relative; an optimum is found to about this, so a result that varies less is constant
_HEADLINE = ("yield", "net_revenue")


@dataclass(frozen=True)
class _Held:
    block: Arrays
    start: int = 0

    def blocks(self, names: Sequence[str]) -> Iterator[Arrays]:
        yield self.block


@dataclass(frozen=True)
class _Watched(StoredPart):
    """Ends a pass early, whichever routine makes it."""

    check: Check = lambda: None

    def blocks(self, names: Sequence[str]) -> Iterator[Arrays]:
        for block in super().blocks(names):
            self.check()
            yield block


class Samples:
    """Every page of one server shares this. `run` samples have run, and `held` of them are in memory."""

    def __init__(self, store: reading.Source) -> None:
        self._all = Selection(store)
        self.dataset, self.pipeline, self.vocabulary = self._all.dataset, self._all.pipeline, self._all.vocabulary
        self.model, self.snapshot = fixed_model(self.pipeline), reading.snapshot_of(self.dataset)
        self.parameters = self._all.with_role("parameter")
        self.results = self._all.with_role("output", "state", "result", "status")
        self.results += ["status"] * ("status" not in self.results)
        self.size = self.dataset.sizes["sample"]
        whole = isinstance(self._all.parts[0], StoredPart) and self.snapshot is not None
        self.run = self.snapshot.done if whole and self.snapshot else self.size
        self.block = self._subsample(in_order=whole and self._is_shuffled())
        self.held = len(self.block["status"])
        self.is_all_held = self.run <= self._wanted
        self._few = Selection(self._held_dataset())
        self._few.parts = [_Held(self.block)]  # type: ignore[list-item]

    def select(self, where: str, *, exact: bool = True, check: Check = lambda: None) -> Selection:
        """The samples that `sweep.query` counts; unless `exact`, those of the subsample."""
        stored = exact and not self.is_all_held
        selection = (self._all if stored else self._few).where_instead(where)
        selection.shown = list(self.vocabulary.variables)
        if stored:
            selection.parts = [
                _Watched(**vars(p), check=check) if type(p) is StoredPart else p for p in selection.parts
            ]
        return selection

    def newer(self) -> int:
        """The number of samples that a run has finished since the store was opened."""
        if self.snapshot is None or self.run == self.size:
            return 0
        with suppress(SweepError, OSError):
            return max(Snapshot(self.snapshot.storage, self.snapshot.layout).done - self.run, 0)
        return 0

    @cached_property
    def headline(self) -> list[str]:
        """The numbers that matter most: yield and net revenue, or else the first that vary."""
        numbers = [name for name in self.results if self.block[name].dtype.kind == "f"]
        numbers = list(filter(self.varies, numbers)) if self.held else numbers  # a run may only just have begun
        ranked = sorted(thinned(numbers), key=lambda name: self.vocabulary.variables[name].role != "output")
        return [name for name in _HEADLINE if name in numbers] or ranked[:2]

    @cached_property
    def leading(self) -> list[str]:
        """The parameters, the most influential first."""
        if not self.headline or len(self.parameters) < 2:
            return self.parameters
        return leading_parameters(self.select("", exact=False), self.vocabulary.formula(self.headline[0]))

    def varies(self, name: str) -> bool:
        values = self.block[name][self.vocabulary.known([name], self.block)].astype(float)
        values = values[np.isfinite(values)]
        return len(values) > 0 and bool(np.ptp(values) > _ROUNDING * np.abs(values).max())

    @property
    def _wanted(self) -> int:
        return min(HELD_ROWS, _HELD_CELLS // len(self.parameters + self.results))

    def _is_shuffled(self) -> bool:
        return self.pipeline.design.method in _SHUFFLED and not self.pipeline.design.grid and not self.pipeline.fit

    def _subsample(self, *, in_order: bool) -> Arrays:
        """The first rows that have run, if their order is random. Otherwise it takes a pass."""
        names, pieces, held = ["sample", *self.parameters, *self.results], [], 0
        chance = 1 if in_order else self._wanted / max(self.run, 1)
        for block in (block for part in self._all.parts for block in part.blocks(names)):
            rows = np.flatnonzero((block["status"] != Status.NOT_RUN.value) & (random_keys(block["sample"]) < chance))
            rows = rows[: self._wanted - held] if in_order else rows
            pieces.append({name: values[rows] for name, values in block.items()})
            held += len(rows)
            if in_order and held >= min(self._wanted, self.run):
                break
        if not pieces:
            raise SweepError("this Dataset has no samples, so there is nothing to explore.")
        return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}

    def _held_dataset(self) -> xr.Dataset:
        names = [name for name in self.dataset.data_vars if name in self.block]
        variables = {name: ("sample", self.block[str(name)], self.dataset.variables[name].attrs) for name in names}
        return xr.Dataset(variables, {"sample": self.block["sample"]}, self.dataset.attrs)
