"""A fit to catches alone: keep the draws from the prior whose course agrees with what is known of the stock.

It is rejection sampling, as in the Catch-MSY method (Martell and Froese, Fish and Fisheries 14, 2013).
"""

import json
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from sweep.analyses.base import Block, Setup, Variable
from sweep.analyses.conditions import Vocabulary
from sweep.analyses.dynamics import TrajectoryTable
from sweep.analyses.dynamics.trajectory import trajectory_of
from sweep.analyses.harvest.stock import value_of
from sweep.arrays import Arrays, Floats, Mask
from sweep.errors import SweepError, located
from sweep.fitting.groups import DRAWS, by_name
from sweep.fitting.result import Fit
from sweep.io.words import percent
from sweep.model.definition import indexing_of
from sweep.model.elements import canonical
from sweep.model.evaluate import is_valid
from sweep.model.expression import Chain, Node, parse, text_of
from sweep.model.kinds import kind_of
from sweep.status import Status
from sweep.study.designs.sampled import Sampled
from sweep.study.pipeline import Pipeline, fixed_model
from sweep.study.present import present_of
from sweep.study.scenes import Scene, formulas_in
from sweep.study.tables import DesignTable

_MOST_TRIED = 5_000_000  # by default: some seconds for a yearly model
_MOST_UNASKED = 50_000  # kept draws, unless `draws` says more: each one's whole course is held and stored
_HOPELESS = 500_000  # tried without one kept
_FEWEST = 400  # kept draws, below which the ends of a 90% interval rest on under 20
_CELLS = 2**19  # of the paths in hand
_PRIOR_DRAWS = 4000
_TIMES = 200  # at which an ODE is recorded, if it has no more years than that
_MEASURES: dict[str, Callable[[Floats], Floats]] = {
    "final": lambda path: path[:, -1],
    "lowest": lambda path: path.min(axis=1),
    "highest": lambda path: path.max(axis=1),
}


def kept_fit(pipeline: Pipeline, draws: int | None = None) -> Fit:
    """Draws are tried until enough are kept: `draws` in `[fit]`, or the design's `samples` if those are more."""
    table = pipeline.fit
    assert table is not None
    wanted = draws or max(table.draws, min(pipeline.design.samples or 0, _MOST_UNASKED))
    budget = table.max_evaluations or _MOST_TRIED
    trial, pieces, tried = _Trial(pipeline, budget), list[Arrays](), 0
    while tried < budget and (count := sum(len(piece["status"]) for piece in pieces)) < wanted:
        if tried >= _HOPELESS and not count:
            break
        results = trial.run(tried, tried := min(tried + trial.size, budget))
        kept = trial.meets(results)
        pieces.append({name: results[name][kept] for name in ("status", *trial.names, *trial.paths.values())})
    found = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    if not (count := len(found["status"])):
        raise SweepError(f"keep: none of {tried:,} draws meets it. {trial.hint()} Widen [vary], or the condition.")
    return trial.result({name: values[:wanted] for name, values in found.items()}, count, tried)


class _Trial:
    """The model's course over the data's years, for draws from the prior."""

    def __init__(self, pipeline: Pipeline, budget: int) -> None:
        assert pipeline.fit is not None and pipeline.fit.keep is not None
        self._text, self._seed, self._model = pipeline.fit.keep, pipeline.design.seed, fixed_model(pipeline)
        model, kind, until = self._model, kind_of(self._model), present_of(pipeline)
        self.names = [name for name in pipeline.vary if name not in pipeline.design.grid]
        design = DesignTable(method="random", samples=budget, seed=self._seed)
        self._prior = Sampled(pipeline.model_copy(update={"design": design}), self.names)
        years = np.arange(kind.start, until)
        finer = np.linspace(kind.start, until, _TIMES + 1) if not kind.discrete and len(years) < _TIMES / 4 else ()
        self.times = np.unique(np.round([*years, *finer, until], 9))
        self.size = max(256, _CELLS // (len(self.times) * len(model.states) or 1))
        asked: dict[str, object] = dict(pipeline.trajectory or TrajectoryTable()) | {
            "until": until,
            "times": tuple(self.times.tolist()),
        }
        setup = Setup(model, self._prior.space, pipeline.set, tuple)
        self._scene = Scene(setup, formulas_in(setup))
        asked["replicates"] = 1 if kind.random else None  # a draw with noise is one history, not the mean of many
        self._course = trajectory_of(self._scene.setup, TrajectoryTable.model_validate(asked))
        self.paths = {name: f"{name}_path" for name in model.states}
        self._measures = self._offered()
        stored = {canonical(v.name): replace(v, name=canonical(v.name)) for v in self._course.variables}
        plain = [Variable(name, "float64", "") for name in (*self.names, *self._measures) if name not in stored]
        self._known = Vocabulary([*stored.values(), *plain], model.values, indexing_of(model))
        with located("keep"):
            self._condition = self._known.condition(self._text)

    def _offered(self) -> dict[str, tuple[str, Callable[[Floats], Floats]]]:
        """Of each state and output, its last, least and greatest value, and that in any year which `keep` names."""
        measures, times = dict(_MEASURES), self.times.tolist()
        for year in re.findall(r"_(\d+)\b", self._text):
            if int(year) in times:
                measures[year] = partial(np.take, indices=times.index(int(year)), axis=1)
        names = [*self._model.states, *self._model.outputs]
        return {canonical(f"{name}_{key}"): (name, of) for name in names for key, of in measures.items()}

    def run(self, start: int, stop: int) -> Arrays:
        model, values = self._model, self._prior.block(start, stop)
        results: Arrays = dict(zip(self.names, values, strict=True))
        valid = np.isfinite(values).all(axis=0) & is_valid(model, model.values | results)
        status = np.where(valid, np.int8(Status.OK), np.int8(Status.INVALID))
        streams = np.arange(start, stop) + (1 << 40)  # apart from those of the projections
        found = self._course.fill(Block(self._scene.values(values), valid, status, results, streams, self._seed))
        known = model.values | {name: row[:, None] for name, row in results.items()} | dict.fromkeys(model.noise, 0.0)
        known |= {name: series.at(self.times) for name, series in model.series.items()} | {"t": self.times}
        known |= {state: found[path] for state, path in self.paths.items()}
        results |= found | {canonical(name): column for name, column in found.items()} | {"status": status}
        for name in set(self._condition.names) - set(results):
            quantity, measure = self._measures[name]
            path = value_of(quantity, model, known)
            results[name] = measure(np.broadcast_to(path, (len(valid), len(self.times))))
        return results

    def meets(self, results: Arrays) -> Mask:
        return self._condition(results) & (results["status"] == Status.OK)

    def hint(self) -> str:
        """How often each part of the condition holds by itself."""
        tree, results = parse(self._text), self.run(0, min(self.size, self._prior.space.samples))
        parts: tuple[Node, ...] = tree.operands if isinstance(tree, Chain) and tree.operators[0] == "and" else (tree,)
        shares = {text: self._known.condition(text)(results).mean() for text in map(text_of, parts)}
        return f"By itself, {'; '.join(f'{text} holds in {percent(share)}' for text, share in shares.items())}."

    def result(self, kept: Arrays, count: int, tried: int) -> Fit:
        values = np.column_stack([kept[name] for name in self.names])
        prior = self._prior.block(0, min(_PRIOR_DRAWS, self._prior.space.samples)).T
        states = np.stack([kept[path] for path in self.paths.values()], axis=-1)
        columns = {"mean": values.mean(axis=0), "sd": values.std(axis=0)}
        columns |= dict(zip(("q05", "median", "q95"), np.quantile(values, [0.05, 0.5, 0.95], axis=0), strict=True))
        columns["ess"] = np.full(len(self.names), float(len(values)))
        few = (
            f"Only {count:,} draws were kept, too few for intervals. Narrow [vary], or raise max_evaluations in [fit]."
        )
        doubts = [{"kind": "convergence", "parameters": [], "message": few}] * (count < _FEWEST)
        attrs = {
            "share": count / tried,
            "tried": tried,
            "converged": int(not doubts),
            "warnings": json.dumps(doubts),
            "notes": json.dumps([f"keep holds in {100 * count / tried:.3g}% of {tried:,} draws from the prior."]),
            "states": json.dumps(list(self.paths)),
            "untouched": "[]",
            "seed": self._seed,
        }
        summary = {name: ("parameter", column) for name, column in columns.items()}
        groups = {
            "/": xr.Dataset(attrs=attrs),
            "posterior": by_name(self.names, DRAWS, values[None]),
            "prior": by_name(self.names, DRAWS, prior[None]),
            "states": by_name(self.paths, (*DRAWS, "time"), states[None], time=self.times),
            "summary": xr.Dataset(summary, {"parameter": np.array(self.names, object)}),
        }
        return Fit(xr.DataTree.from_dict(groups))
