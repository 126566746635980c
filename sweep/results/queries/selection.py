"""The samples of a store that meet a condition, a block at a time."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from operator import add
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.base import Variable
from sweep.analyses.conditions import Condition, Formula, Vocabulary, computed, variables_of
from sweep.arrays import Arrays, Mask
from sweep.execution.passes import map_reduce
from sweep.model.definition import indexing_of
from sweep.status import Status
from sweep.store import reading
from sweep.store.parts import Part, parts_of
from sweep.study.pipeline import fixed_model

POSITION = "_position"  # in the Dataset, which differs from `sample` in a slice; no variable starts with "_"
Positions = NDArray[np.int64]
T = TypeVar("T")


class Selection:
    """May be read many times. `read`, `matched` and `left_out` describe the latest pass.

    A sample needs every result that the condition names or that is looked at. If there is none, it is enough that
    one of the results `shown` was computed.
    """

    def __init__(
        self, store: reading.Source, where: str | None = None, derive: Mapping[str, str] | None = None
    ) -> None:
        self.dataset = reading.flat(store)
        self.pipeline = reading.pipeline_of(self.dataset)
        sample = Variable("sample", "int64", "", role="parameter")
        model = fixed_model(self.pipeline)
        self.vocabulary = Vocabulary([sample, *variables_of(self.dataset)], model.values, indexing_of(model))
        for name, text in (derive or {}).items():
            self.vocabulary.define(name, text)
        self.shown: list[str] | None = None  # by default, those that a pass reads
        self._restrict(where)
        self.parts = parts_of(self.dataset)

    def where_instead(self, where: str | None) -> "Selection":
        """Another selection of the same samples, without the cost of opening them again."""
        other = object.__new__(Selection)
        vars(other).update(vars(self))
        other._restrict(where)
        return other

    def _restrict(self, where: str | None) -> None:
        self.where = (where or "").strip()
        self.condition = self.vocabulary.condition(self.where or "0 < 1")
        self.read, self.matched, self.left_out = 0, 0, np.zeros(256, np.int64)
        self._needed = self.vocabulary.statuses(self.condition.names)

    def __getstate__(self) -> dict[str, Any]:
        """A copy, here or on a worker, is for reading one part."""
        return {key: value for key, value in vars(self).items() if key not in ("dataset", "pipeline", "parts")}

    def map_reduce(self, function: Callable[["Selection"], T], merge: Callable[[T, T], T]) -> T:
        """A pass in parallel. `function` reads a selection of one part, which has no `dataset` or `pipeline`.

        Its results are merged in the order of the samples; see `passes.map_reduce`.
        """

        def of_part(part: Part) -> tuple[T, int, int, Positions]:
            own = copy(self)
            own.parts, own.read, own.matched, own.left_out = [part], 0, 0, np.zeros_like(self.left_out)
            return function(own), own.read, own.matched, own.left_out

        def merged(a: tuple[T, int, int, Positions], b: tuple[T, int, int, Positions]) -> tuple[T, int, int, Positions]:
            return merge(a[0], b[0]), a[1] + b[1], a[2] + b[2], a[3] + b[3]

        result, self.read, self.matched, self.left_out = map_reduce(self.parts, of_part, merged)
        return result

    def count(self) -> int:
        return self.map_reduce(lambda part: sum(int(np.count_nonzero(mask)) for _, mask in part.masks()), add)

    def look_at(self, *formulas: Formula) -> None:
        """Select only samples that have these results. To group or draw by a status is to ask about failures too."""
        names = [name for formula in formulas for name in formula.names]
        self._needed += self.vocabulary.statuses(names)
        if any(map(self.vocabulary.is_status, names)) and not self.condition.reaches_failures:
            self.condition = self.vocabulary.condition(f"status >= 0 and ({self.condition.text})")

    def masks(self, names: Iterable[str] = (), *, gaps: bool = False) -> Iterator[tuple[Arrays, Mask]]:
        """Whole blocks, each with the mask of its selected samples. These have all of `names`, unless `gaps`."""
        self.read, self.matched, self.left_out[:] = 0, 0, 0
        names, known = list(names), self.vocabulary
        needed = self._needed + ([] if gaps else known.statuses(names))
        enough = [] if needed else known.statuses(self.shown or names) or known.statuses(known.variables) or ["status"]
        wanted = [*self.condition.names, *names, *needed, *enough]
        for block in (block for part in self.parts for block in part.blocks(wanted)):
            if self.condition.reaches_failures:
                mask = self.condition(block)
            else:
                ok = computed(block, needed) if needed else np.any([computed(block, [one]) for one in enough], axis=0)
                mask = self.condition.unmasked(block) & ok
                if not ok.all():
                    self.left_out += np.bincount(_first_failure(block, needed)[~ok].astype(np.uint8), minlength=256)
            self.read += len(mask)
            self.matched += int(np.count_nonzero(mask))
            yield block, mask

    def blocks(self, names: Iterable[str], *, gaps: bool = False) -> Iterator[Arrays]:
        """The selected samples' `names`, their statuses and POSITION. No block is empty."""
        names = list(names)
        kept = dict.fromkeys(["status", *names, *(self.vocabulary.variables[name].status for name in names)])
        for block, mask in self.masks(names, gaps=gaps):
            if len(rows := np.flatnonzero(mask)):
                part = {name: block[name] if len(rows) == len(mask) else block[name][rows] for name in kept}
                yield part | {POSITION: rows + (self.parts[0].start + self.read - len(mask))}

    def values(self, *formulas: Formula) -> Iterator[tuple[Arrays, list[NDArray[np.float64]]]]:
        """Each block with each formula's values, which are NaN where they would rest on fill values."""
        for block in self.blocks((name for formula in formulas for name in formula.names), gaps=True):
            yield block, [self.value(formula, block) for formula in formulas]

    def value(self, formula: Formula, block: Arrays) -> NDArray[np.float64]:
        values = np.asarray(formula(block), np.float64)
        if isinstance(formula, Condition) and formula.reaches_failures:
            return values
        unknown = self.unknown(formula.names, block)
        return np.where(unknown, np.nan, values) if unknown.any() else values

    def unknown(self, names: Iterable[str], block: Arrays) -> Mask:
        """The samples for which any of the variables holds a fill value and not a result."""
        names = list(names)
        return ~self.vocabulary.known(names, block) if self.may_lack(names) else np.zeros(len(block["status"]), bool)

    def may_lack(self, names: Iterable[str]) -> bool:
        """Whether a selected sample may lack one of the variables."""
        sure = self._needed or self.vocabulary.statuses(self.shown or self.vocabulary.variables)
        lacking = set(self.vocabulary.statuses(names)) - set(sure if self._needed or len(sure) == 1 else ())
        return self.condition.reaches_failures or bool(lacking)

    def rows(self, positions: Positions, names: Iterable[str]) -> Arrays:
        """Particular samples, in the order given. Only the chunks that hold them are read."""
        order = np.argsort(positions)
        back = np.empty_like(order)
        back[order] = np.arange(len(order))
        part = self.dataset[reading.with_statuses(self.dataset, names)].isel(sample=positions[order]).compute()
        return {str(name): part[name].to_numpy()[back] for name in ("sample", *part.data_vars)}

    def notes(self) -> list[str]:
        if not (total := int(self.left_out.sum())):
            return []
        meanings = self.vocabulary.variables["status"].flags
        kinds = ", ".join(f"{n:,} {meanings.get(code, code)}" for code, n in enumerate(self.left_out.tolist()) if n)
        scope = "samples" if self.read == self.dataset.sizes["sample"] else "samples read"
        return [
            f"Left out for lack of results: {total:,} of the {self.read:,} {scope} ({kinds}). "
            'To see them, query status != "ok".'
        ]

    def variable(self, formula: Formula) -> Variable | None:
        """The stored variable that a formula merely names."""
        return self.vocabulary.variables.get(getattr(formula.tree, "name", ""))

    def with_role(self, *roles: str) -> list[str]:
        """The variables of these roles that have one value for each sample."""
        variables = self.vocabulary.variables.values()
        return [v.name for v in variables if v.role in roles and not v.dims and v.name != "sample"]


def _first_failure(block: Arrays, statuses: list[str]) -> NDArray[np.int8]:
    status = block["status"]
    for name in reversed(statuses):
        status = np.where(block[name] == Status.OK.value, status, block[name])
    return status
