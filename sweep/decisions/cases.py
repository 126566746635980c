"""The uncertain cases of a pipeline, and how one setting of the controls performs in them."""

from dataclasses import dataclass

import numpy as np

from sweep.analyses.base import Space
from sweep.analyses.conditions import Vocabulary
from sweep.analyses.dynamics import REPLICATES
from sweep.analyses.harvest.problem import Bounds
from sweep.arrays import Arrays, Floats, Integers
from sweep.errors import SweepError, located, suggest
from sweep.model.definition import indexing_of
from sweep.model.elements import family_of
from sweep.model.evaluate import evaluate
from sweep.model.expression import names_in, parse
from sweep.model.kinds import kind_of
from sweep.results.statistics.dependence import SURVEYED_ROWS, dependence_of, worth_of
from sweep.status import Status
from sweep.study.designs.base import Design
from sweep.study.designs.choice import design_of
from sweep.study.designs.posterior import Posterior
from sweep.study.designs.sampled import Sampled
from sweep.study.evaluator import Evaluator
from sweep.study.pipeline import Pipeline, fixed_model
from sweep.study.tables import DesignTable

SAMPLES = 20_000
FRESH_PER_SAMPLE = 5  # so that the check's intervals are under half as wide as the search's error
_BLOCK = 2**15
_UNWANTED = ("catch_aav", "_risk", "_years_below")


@dataclass(frozen=True)
class Goal:
    """The best mean `objective` with a risk of at most `limit`: that `safe` fails, or else the mean of `risk_of`."""

    objective: str
    limit: float
    safe: str | None = None
    risk_of: str | None = None

    @property
    def sense(self) -> int:
        """1 where more is better, and -1 where less is."""
        return -1 if family_of(self.objective).endswith(_UNWANTED) else 1


@dataclass(frozen=True)
class Draws:
    """The posterior of a fitted study."""

    values: Arrays
    ess: float


@dataclass(frozen=True)
class Drawn:
    values: Floats  # (parameter, case)
    streams: Integers  # of the noise

    def __len__(self) -> int:
        return len(self.streams)


@dataclass(frozen=True)
class Performance:
    """By case. One with no result, such as a collapse under a quota, earns nothing and counts as a failure."""

    returns: Floats
    risks: Floats
    unanswered: int
    results: Arrays


class Cases:
    """`pilot` and `main` are for the search and `fresh` for checking it. No two cases meet the same noise."""

    def __init__(
        self, pipeline: Pipeline, controls: Bounds, goal: Goal, samples: int | None, draws: Draws | None = None
    ) -> None:
        self.model, self.controls, self.goal, self.objective = fixed_model(pipeline), controls, goal, goal.objective
        self.notes: list[str] = []
        self.weight = 1.0  # of a fresh case, against an independent one
        self.remedy = "Use more samples."  # for intervals that are too wide
        bare, usual = self._for_search(pipeline)
        if draws is not None:
            design = _every_draw(pipeline, draws.values)
            space, drawn = self._split(design, "posterior's draws", pipeline, samples or usual, draws.ess)
            if drawn[1].shape[1] + drawn[2].shape[1] == design.space.samples:
                self.remedy = "Raise draws in [fit]."
        elif pipeline.design.method == "table":
            space, drawn = self._split(design_of(pipeline), "table's rows", pipeline, samples or usual)
        else:
            space, drawn = self._from_ranges(pipeline, samples or usual)
        self.names = [name for name in space.extents if name not in controls]
        if not self.names and not kind_of(self.model).random:
            raise SweepError("nothing but the controls is varied, so nothing is uncertain. Add ranges to [vary].")
        self.pilot, self.main, self.fresh = (self._possible(values, k << 32) for k, values in enumerate(drawn, 1))
        if min(len(self.pilot), len(self.fresh)) < 2:
            raise SweepError("too few of the cases meet the model's `requires`. Give more, or narrow the ranges.")
        if dropped := drawn[2].shape[1] - len(self.fresh):
            self.notes.append(f"{dropped / drawn[2].shape[1]:.2%} of the cases break `requires` and are left out.")
        extents = {name: space.extents[name] for name in self.names} | controls
        zeros = (*(x for x in space.zeros if x in self.names), *(u for u, (a, b) in controls.items() if a <= 0 <= b))
        self.evaluator = Evaluator(bare, Space(extents, 100 * max(len(self.main), 100), zeros))
        numbers = [v.name for v in self.evaluator.variables if v.dtype == "float64" and not v.dims]
        for key, name in {"objective": goal.objective, "risk_of": goal.risk_of}.items():
            if name is not None and name not in numbers:
                raise SweepError(f"{key}: {name!r} is not a result. {suggest(name, numbers)}")
        known = Vocabulary(self.evaluator.variables, self.model.values, indexing_of(self.model))
        with located("safe"):
            self._risk = known.condition(goal.safe) if goal.safe else known.formula(goal.risk_of or "")

    def _for_search(self, pipeline: Pipeline) -> tuple[Pipeline, int]:
        """With the usual number of cases. A case meets one future, unless `safe` asks for a share of its futures."""
        changes, table, samples = {"policy": None, "sensitivity": None}, pipeline.trajectory, SAMPLES
        if table is not None and kind_of(self.model).random:
            shares = any(family_of(name).endswith("_risk") for name in names_in(parse(self.goal.safe or "0")))
            replicates = (table.replicates or REPLICATES) if shares else 1
            changes["trajectory"] = table.model_copy(update={"replicates": replicates, "times": ()})
            samples = max(500, min(SAMPLES, 10 * SAMPLES // replicates))
        return pipeline.model_copy(update=changes), samples

    def performance(self, setting: Floats, cases: Drawn, also: tuple[str, ...] = ()) -> Performance:
        wanted, parts = {"status", self.objective, *self._risk.names, *also}, []
        wanted |= {variable.status for variable in self.evaluator.variables if variable.name in wanted}
        for start in range(0, len(cases), _BLOCK):
            block, streams = cases.values[:, start : start + _BLOCK], cases.streams[start : start + _BLOCK]
            values = np.vstack([block, np.repeat(setting[:, None], len(streams), 1)])
            parts.append(self.evaluator(values, wanted, stream=streams))
        results = {name: np.concatenate([part[name] for part in parts]) for name in wanted}
        risks = self._risk(results).astype(float) if self.goal.risk_of else 1.0 - self._risk(results)
        known = (results["status"] == Status.OK) & np.isfinite(results[self.objective]) & np.isfinite(risks)
        returns = np.where(known, results[self.objective], 0.0)
        return Performance(returns, np.where(known, risks, 1.0), int((~known).sum()), results)

    def _from_ranges(self, pipeline: Pipeline, samples: int) -> tuple[Space, list[Floats]]:
        """The fresh cases are independent of each other too, as their intervals assume."""
        vary = {name: spec for name, spec in pipeline.vary.items() if name not in self.controls}
        pilot = min(samples, max(samples // 10, 1000))
        sizes = ("lhs", pilot), ("lhs", samples), ("random", FRESH_PER_SAMPLE * samples)
        if not vary:
            return Space({}, samples), [np.empty((0, size)) for _, size in sizes]
        drawn = []
        for k, (method, size) in enumerate(sizes):
            keys = {"method": method, "samples": size, "seed": 3 * pipeline.design.seed + k}
            table = DesignTable.model_validate(keys)
            design = Sampled(pipeline.model_copy(update={"vary": vary, "design": table}), list(vary))
            drawn.append(design.block(0, size))
        return design.space, drawn

    def _split(
        self, design: Design, what: str, pipeline: Pipeline, samples: int, ess: float | None = None
    ) -> tuple[Space, list[Floats]]:
        kept = [name not in self.controls for name in design.space.extents]
        rows = np.random.default_rng(pipeline.design.seed).permutation(design.space.samples)
        whole = design.block(0, design.space.samples)[kept]
        table = whole[:, rows[: (1 + FRESH_PER_SAMPLE) * samples]]
        split = min(samples, table.shape[1] // 2)
        ess = ess or len(rows) / dependence_of(whole[:, :SURVEYED_ROWS], whole[:0]).rows
        self.weight = worth_of(fresh := table.shape[1] - split, len(rows), ess) / fresh
        self.notes.append(f"The {what} are split at random between the search and the check.")
        return design.space, [table[:, : min(split, max(split // 10, 1000))], table[:, :split], table[:, split:]]

    def _possible(self, cases: Floats, first_stream: int) -> Drawn:
        """Without the cases that break a requirement whatever the controls are."""
        scope, valid = self.model.values | dict(zip(self.names, cases, strict=True)), np.isfinite(cases).all(axis=0)
        for tree in map(parse, self.model.requires):
            if not set(names_in(tree)) & set(self.controls):
                valid &= evaluate(tree, scope)
        return Drawn(np.ascontiguousarray(cases[:, valid]), first_stream + np.flatnonzero(valid))


def _every_draw(pipeline: Pipeline, draws: Arrays) -> Design:
    table = DesignTable(method="random", samples=len(next(iter(draws.values()))), seed=pipeline.design.seed)
    return Posterior(pipeline.model_copy(update={"design": table}), draws)
