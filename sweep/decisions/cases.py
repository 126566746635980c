"""The uncertain cases of a pipeline, and how one setting of the controls performs in them."""

from dataclasses import dataclass

import numpy as np

from sweep.analyses.base import Space
from sweep.analyses.conditions import Vocabulary
from sweep.analyses.harvest.problem import Bounds
from sweep.arrays import Arrays, Floats, Mask
from sweep.errors import SweepError, located, suggest
from sweep.model.definition import indexing_of
from sweep.model.evaluate import evaluate
from sweep.model.expression import names_in, parse
from sweep.status import Status
from sweep.study.designs.choice import design_of
from sweep.study.designs.sampled import Sampled
from sweep.study.evaluator import Evaluator
from sweep.study.pipeline import Pipeline, fixed_model
from sweep.study.tables import DesignTable

FRESH_PER_SAMPLE = 5  # so that the check's intervals are under half as wide as the search's error
_BLOCK = 2**15


@dataclass(frozen=True)
class Performance:
    """By case. One with no result, such as a collapse under a quota, earns nothing and counts as a failure."""

    returns: Floats
    failed: Mask
    unanswered: int
    results: Arrays


class Cases:
    """`pilot` and `main` are for the search and `fresh` for checking it, each shaped (parameter, case)."""

    def __init__(self, pipeline: Pipeline, controls: Bounds, objective: str, safe: str, samples: int) -> None:
        self.model, self.controls, self.objective = fixed_model(pipeline), controls, objective
        self.notes: list[str] = []
        draw = self._from_table if pipeline.design.method == "table" else self._from_ranges
        space, (pilot, main, fresh) = draw(pipeline, samples)
        self.names = [name for name in space.extents if name not in controls]
        if not self.names:
            raise SweepError("nothing but the controls is varied, so nothing is uncertain. Add ranges to [vary].")
        self.pilot, self.main, self.fresh = map(self._possible, (pilot, main, fresh))
        if min(self.pilot.shape[1], self.fresh.shape[1]) < 2:
            raise SweepError("too few of the cases meet the model's `requires`. Give more, or narrow the ranges.")
        if dropped := fresh.shape[1] - self.fresh.shape[1]:
            self.notes.append(f"{dropped / fresh.shape[1]:.2%} of the cases break `requires` and are left out.")
        extents = {name: space.extents[name] for name in self.names} | controls
        zeros = (*(x for x in space.zeros if x in self.names), *(u for u, (a, b) in controls.items() if a <= 0 <= b))
        bare = pipeline.model_copy(update={"policy": None, "sensitivity": None})
        self.evaluator = Evaluator(bare, Space(extents, 100 * max(main.shape[1], 100), zeros))
        numbers = [v.name for v in self.evaluator.variables if v.dtype == "float64" and not v.dims]
        if objective not in numbers:
            raise SweepError(f"objective: {objective!r} is not a result. {suggest(objective, numbers)}")
        with located("safe"):
            self._safe = Vocabulary(self.evaluator.variables, self.model.values, indexing_of(self.model)).condition(
                safe
            )

    def performance(self, setting: Floats, cases: Floats, also: tuple[str, ...] = ()) -> Performance:
        wanted, parts = {"status", self.objective, *self._safe.names, *also}, []
        for start in range(0, cases.shape[1], _BLOCK):
            block = cases[:, start : start + _BLOCK]
            parts.append(self.evaluator(np.vstack([block, np.repeat(setting[:, None], block.shape[1], 1)]), wanted))
        results = {name: np.concatenate([part[name] for part in parts]) for name in wanted}
        known = (results["status"] == Status.OK) & np.isfinite(results[self.objective])
        returns = np.where(known, results[self.objective], 0.0)
        return Performance(returns, ~(self._safe(results) & known), int((~known).sum()), results)

    def _from_ranges(self, pipeline: Pipeline, samples: int) -> tuple[Space, list[Floats]]:
        """The fresh cases are independent of each other too, as their intervals assume."""
        vary = {name: spec for name, spec in pipeline.vary.items() if name not in self.controls}
        if not vary:
            return Space({}, samples), [np.empty((0, samples))] * 3
        pilot = min(samples, max(samples // 10, 1000))
        sizes = ("lhs", pilot), ("lhs", samples), ("random", FRESH_PER_SAMPLE * samples)
        drawn = []
        for k, (method, size) in enumerate(sizes):
            keys = {"method": method, "samples": size, "seed": 3 * pipeline.design.seed + k}
            table = DesignTable.model_validate(keys)
            design = Sampled(pipeline.model_copy(update={"vary": vary, "design": table}), list(vary))
            drawn.append(design.block(0, size))
        return design.space, drawn

    def _from_table(self, pipeline: Pipeline, samples: int) -> tuple[Space, list[Floats]]:
        design = design_of(pipeline)
        kept = [name not in self.controls for name in design.space.extents]
        rows = np.random.default_rng(pipeline.design.seed).permutation(design.space.samples)
        table = design.block(0, design.space.samples)[kept][:, rows[: (1 + FRESH_PER_SAMPLE) * samples]]
        split = min(samples, table.shape[1] // 2)
        self.notes.append("The table's rows are split at random between the search and the check.")
        return design.space, [table[:, : min(split, max(split // 10, 1000))], table[:, :split], table[:, split:]]

    def _possible(self, cases: Floats) -> Floats:
        """Without the cases that break a requirement whatever the controls are."""
        scope, valid = self.model.values | dict(zip(self.names, cases, strict=True)), np.isfinite(cases).all(axis=0)
        for tree in map(parse, self.model.requires):
            if not set(names_in(tree)) & set(self.controls):
                valid &= evaluate(tree, scope)
        return np.ascontiguousarray(cases[:, valid])
