"""The samples of a store that meet a condition, a block at a time."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.base import Variable
from sweep.analyses.conditions import Condition, Formula, Vocabulary, variables_of
from sweep.arrays import Arrays, Floats, Mask
from sweep.status import Status
from sweep.store import reading
from sweep.study.pipeline import fixed_model

POSITION = "_position"  # in the Dataset, which differs from `sample` in a slice; no variable starts with "_"
Positions = NDArray[np.int64]


class Selection:
    """May be read many times. `read`, `matched` and `left_out` describe the latest pass."""

    def __init__(
        self, store: reading.Source, where: str | None = None, derive: Mapping[str, str] | None = None
    ) -> None:
        self.dataset = reading.flat(store)
        self.pipeline = reading.pipeline_of(self.dataset)
        sample = Variable("sample", "int64", "", role="parameter")
        self.vocabulary = Vocabulary([sample, *variables_of(self.dataset)], fixed_model(self.pipeline).values)
        for name, text in (derive or {}).items():
            self.vocabulary.define(name, text)
        self.where = (where or "").strip()
        self.condition = self.vocabulary.condition(self.where or "0 < 1")
        self.read, self.matched, self.left_out = 0, 0, np.zeros(256, np.int64)

    def look_at(self, *formulas: Formula) -> None:
        """To group or draw by `status` is to ask about the failed samples too."""
        if any("status" in formula.names for formula in formulas) and not self.condition.reaches_failures:
            self.condition = self.vocabulary.condition(f"status >= 0 and ({self.condition.text})")

    def masks(self, names: Iterable[str] = ()) -> Iterator[tuple[Arrays, Mask]]:
        """Whole blocks, each with the mask of its selected samples."""
        self.read, self.matched, self.left_out[:] = 0, 0, 0
        for block in reading.blocks(self.dataset, self._stored([*self.condition.names, *names])):
            mask, status = self.condition(block), block["status"]
            self.read += len(mask)
            self.matched += int(np.count_nonzero(mask))
            if not self.condition.reaches_failures and (failed := status != Status.OK.value).any():
                self.left_out += np.bincount(status[failed].astype(np.uint8), minlength=256)
            yield block, mask

    def blocks(self, names: Iterable[str]) -> Iterator[Arrays]:
        """The selected samples' `names`, `status` and POSITION. No block is empty."""
        names = list(dict.fromkeys(["status", *names]))
        for block, mask in self.masks(names):
            if len(rows := np.flatnonzero(mask)):
                part = {name: block[name] if len(rows) == len(mask) else block[name][rows] for name in names}
                yield part | {POSITION: rows + (self.read - len(mask))}

    def values(self, *formulas: Formula) -> Iterator[tuple[Arrays, list[NDArray[np.float64]]]]:
        """Each block with each formula's values, which are NaN where they would rest on fill values."""
        for block in self.blocks(name for formula in formulas for name in formula.names):
            yield block, [self.value(formula, block) for formula in formulas]

    def value(self, formula: Formula, block: Arrays) -> NDArray[np.float64]:
        values = np.asarray(formula(block), np.float64)
        if isinstance(formula, Condition) and formula.reaches_failures:
            return values
        unknown = self.unknown(formula.names, block)
        return np.where(unknown, np.nan, values) if unknown.any() else values

    def unknown(self, names: Iterable[str], block: Arrays) -> Mask:
        """The samples for which any of the variables holds a fill value and not a result."""
        used = set(names) - {"sample", "status"}
        if not used or not self.condition.reaches_failures:
            return np.zeros(len(block["status"]), bool)
        if used <= self.condition.inputs:
            return block["status"] == Status.NOT_RUN.value
        return block["status"] != Status.OK.value

    def rows(self, positions: Positions, names: Iterable[str]) -> Arrays:
        """Particular samples, in the order given. Only the chunks that hold them are read."""
        order = np.argsort(positions)
        back = np.empty_like(order)
        back[order] = np.arange(len(order))
        part = self.dataset[self._stored(["status", *names])].isel(sample=positions[order]).compute()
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

    @staticmethod
    def _stored(names: Iterable[str]) -> list[str]:
        return [name for name in dict.fromkeys(names) if name != "sample"]


def random_keys(samples: NDArray[Any], seed: int = 0) -> Floats:
    """A uniform number in [0, 1) from each sample's number alone, so that a subsample does not depend on the chunks.

    The hash and its constants are SplitMix64 (Steele, Lea and Flood 2014).
    """
    key = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    bits = samples.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + key
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return ((bits ^ bits >> np.uint64(31)) >> np.uint64(11)) / 2.0**53
