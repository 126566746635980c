"""One sample: what the store has for it and, if there are equations, the model at its values."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes

from sweep.analyses.bifurcations.bifurcation import explore
from sweep.analyses.dynamics.simulate import simulate
from sweep.analyses.equilibria.listing import equilibria
from sweep.analyses.harvest.stock import HARVEST_RATE, now
from sweep.errors import SweepError
from sweep.model.definition import Model, initial_names, with_values
from sweep.model.kinds import kind_of
from sweep.results.queries.columns import Columns
from sweep.status import Status
from sweep.study.evaluator import kind_at_rest
from sweep.study.present import present_names
from sweep.study.scenes import from_present
from sweep.views.explorer import markup
from sweep.views.explorer.state import State
from sweep.views.explorer.study import Study
from sweep.views.plots import branches, courses

_MOST_SLIDERS, _MOST_STORED = 24, 400
_AHEAD = 20  # years of a fitted study that names no end


class Case:
    def __init__(self, study: Study, state: State) -> None:
        self.study, self.state, self.kind = study, state, kind_of(study.samples.model)
        samples = study.samples
        selection = samples.select("status >= 0")
        numbers = selection.dataset.indexes["sample"]
        if not state.sample.isdecimal() or int(state.sample) not in numbers:
            raise SweepError(f"the store has no result for a sample {state.sample}. Choose one from the table.")
        columns = Columns(selection, study.names)
        block = selection.rows(np.array([numbers.get_loc(int(state.sample))]), columns.names)
        if block["status"][0] == Status.NOT_RUN.value:
            raise SweepError(f"sample {state.sample} has not run yet. Choose another.")
        self.stored = dict(zip(columns.texts, markup.rows_of(columns.table(block))[0], strict=True))
        self.has_model = self.kind.has_equations and bool(samples.model.states)
        self.values = {name: float(block[name][0]) for name in samples.parameters}
        self.notes: list[str] = []  # on the latest figure

    def model(self, *, at_rest: bool) -> Model:
        """That of a fitted study starts where the data end, from the draw's own state."""
        pipeline, model, values = self.study.samples.pipeline, self.study.samples.model, self.values | self.state.moved
        if not pipeline.fit:
            return with_values(model, values)
        starts = {name: values[now(state)] for name, state in initial_names(model).items()}
        values = {name: value for name, value in values.items() if name not in present_names(pipeline)}
        return with_values(from_present(pipeline, model, at_rest=at_rest), values | starts)

    @cached_property
    def has_rest(self) -> bool:
        return self.has_model and not kind_at_rest(self.study.samples.pipeline, self.study.samples.model).no_rest

    @property
    def settings(self) -> dict[str, float]:
        return self.study.samples.model.values | self.values | self.state.moved

    @cached_property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """Of the sliders: a varied parameter's own, and for a fixed one from 0 to twice its value."""
        samples, ranges = self.study.samples, {}
        for name in [name for name in samples.leading if name != HARVEST_RATE][:_MOST_SLIDERS]:
            bins = self.study.axis(name).bins
            ends = [*(bins.edges if bins.levels is None else bins.levels)[[0, -1]].tolist(), self.values[name]]
            ranges[name] = min(ends), max(ends)
        fixed = {name: value for name, value in samples.model.values.items() if name not in self.values}
        ranges |= {name: (min(0, 2 * value), max(0, 2 * value)) for name, value in fixed.items()}
        return dict([(name, (low, high)) for name, (low, high) in ranges.items() if low < high][:_MOST_SLIDERS])

    @property
    def movable(self) -> list[str]:
        """The parameters that a bifurcation diagram can run along."""
        return [name for name in self.ranges if name in self.study.samples.model.parameters]

    @property
    def along(self) -> str:
        return self.state.along if self.state.along in self.movable else next(iter(self.movable), "")

    def figures(self) -> dict[str, Callable[[], Axes]]:
        moves = {"bifurcation": self._bifurcation} if self.has_rest else {}
        return {"trajectory": self._trajectory} | moves if self.has_model else {}

    def stored_values(self) -> Markup:
        pairs = Markup('<span class="pair">{} <b>{}</b></span>')
        shown = list(self.stored.items())[1 : _MOST_STORED + 1]
        values = Markup().join(pairs.format(name, markup.cell(value) or "undefined") for name, value in shown)
        values = Markup('<div class="pairs">{}</div>').format(values)
        reason = "" if self.kind.has_equations else "The store holds no equations for this model, so nothing is run."
        return markup.heading(f"Stored for sample {self.state.sample}") + values + markup.paragraphs(reason)

    def equilibria(self) -> Markup:
        table = equilibria(self.model(at_rest=True))
        table = table[sorted(table.columns, key=lambda name: name != "stable")]  # else many states push it out of sight
        rows = [[str(label), *row] for label, row in zip(table.index, markup.rows_of(table), strict=True)]
        return markup.table(["", *table.columns], rows) + markup.paragraphs(*table.attrs["notes"])

    def _trajectory(self) -> Axes:
        pipeline, model = self.study.samples.pipeline, self.model(at_rest=False)
        until, start = pipeline.trajectory.until if pipeline.trajectory else None, kind_of(model).start
        if pipeline.fit and (until is None or until <= start):
            until = start + _AHEAD
        table = simulate(model, points=1001, **{"until": until} if until else {})
        self.notes = ["This is one run of the noise."] * self.kind.random + table.attrs["notes"]
        return courses.time_series(model, table)

    def _bifurcation(self) -> Axes:
        if not self.along:
            raise SweepError("the model has no parameter to move.")
        _, diagram = explore(self.model(at_rest=True), {self.along: self.ranges[self.along]}, None, "points", 2)
        assert diagram is not None
        first = branches.bifurcation_diagram(diagram, list(self.study.samples.model.states))
        for ax in first.figure.axes:
            ax.axvline(self.settings[self.along], color="#E69F00", linewidth=1, zorder=0)
        self.notes = ["The orange line marks this sample.", *diagram.notes]
        return first
