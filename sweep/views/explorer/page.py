"""One open page. Every gesture changes its state, and the views follow: first from the subsample, then exactly."""

import json
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from bokeh import models
from bokeh.core.templates import get_env
from bokeh.document import Document
from markupsafe import Markup

from sweep.errors import SweepError
from sweep.views.explorer import clauses, files, markup, panels
from sweep.views.explorer.charts import Charts
from sweep.views.explorer.histograms import FLOOR, HEIGHT, MARGIN, Histograms
from sweep.views.explorer.lanes import Lane, Update
from sweep.views.explorer.sample_view import SampleView
from sweep.views.explorer.samples import Check
from sweep.views.explorer.state import State
from sweep.views.explorer.study import Study
from sweep.views.explorer.tallies import Tally

TABS = {"map": "Map", "table": "Samples", "sample": "One sample", "why": "Why?", "export": "Take it away"}
_PARTS = ("facts", "message", "progress", "map", "table", "stored", "answers", "why", "export")
_PAUSE = 0.25  # seconds for which a hand rests in a drag before the whole store is read
_PATIENCE = 0.5  # seconds for a redraw, which a hidden tab never makes
_PROGRESS_MS = 3000


@dataclass(frozen=True)
class _Asked:
    """What a job answers. The page may have moved on by the time it does."""

    state: State
    charts: Charts
    query: int  # counts the changes of the query, which may return to an earlier one


class Page:
    def __init__(self, document: Document, study: Study, state: State, key: str) -> None:
        self.study, self.samples, self._key = study, study.samples, key
        self.state = study.completed(state if state.tab in TABS else state.changed({"tab": "map"}))
        post = document.add_next_tick_callback
        self._quick = Lane(post, interrupts=False)
        self._exact, self._side, self._slow = Lane(post), Lane(post), Lane(post)
        self._let_go = threading.Event()  # clear during a drag
        self._let_go.set()
        self._query, self._settled = 0, -1  # the second is the latest whose histograms and top line are exact
        self._shown = study.shown(self.state)
        self._counted = [study.axis(name) for name in dict.fromkeys([*self._shown, *{"stable"} & set(study.names)])]
        groups = {"Parameters, the most influential first": self.samples.parameters, "Results": self.samples.results}
        self.histograms = {
            title: Histograms(title, self.samples.vocabulary, axes, self._edit)
            for title, names in groups.items()
            if (axes := [study.axis(name) for name in self._shown if name in names])
        }
        self.board = markup.Board(*_PARTS)
        self.sample = SampleView(study, self.board, self.change, self._address)
        self.query = models.TextInput(name="query", value=state.where, sizing_mode="stretch_width", margin=0)
        self.query.placeholder = "Drag over a histogram, click a bar, or type a condition and press Enter"
        self.query.on_change("value", lambda attr, old, new: self.change(where=new.strip()))
        self.plots = models.Column(name="plots", sizing_mode="stretch_width")
        self.channel = models.Spacer(name="channel", visible=False)  # its `tags` bring clicks
        self.channel.on_change("tags", lambda attr, old, new: self.change(**json.loads(new[0])))
        self._lay_out(document)
        if fault := self._fault(self.state.where):
            self.state = self.state.changed({"where": ""})
        self._follow(None)
        self._say(fault)

    def change(self, **changes: object) -> None:
        before, state = self.state, self.study.completed(self.state.changed(changes))
        self._say(fault := self._fault(state.where) if "where" in changes else "")
        if not fault and state != before:
            self.state = state
            self._follow(before)
        if not fault and "where" in changes:
            self.query.value = state.where

    def close(self, _: object) -> None:
        for lane in (self._quick, self._exact, self._side, self._slow):
            lane.cancel()

    def _edit(self, rewritten: Callable[[str], str], final: bool) -> None:
        (self._let_go.set if final else self._let_go.clear)()
        self.change(where=rewritten(self.state.where))

    def _fault(self, where: str) -> str:
        try:
            self.samples.vocabulary.condition(where or "0 < 1")
        except SweepError as error:
            return str(error)
        return ""

    def _say(self, message: str) -> None:
        self.board.show(message=markup.paragraphs(message, kind="error"))

    def _address(self, name: str, **changes: str) -> str:
        return f"files/{name}?{self.state.changed(changes).query(key=self._key)}"

    def _follow(self, before: State | None) -> None:
        state = self.state

        def differs(*keys: str) -> bool:
            return before is None or any(getattr(before, key) != getattr(state, key) for key in keys)

        self.board.show_address(state.query(key=self._key))
        if differs("x", "y", "of"):
            self.charts = Charts(self.study.chart(state), self.samples.select("", exact=False), self._pick)
            self.plots.children = [self.charts.map, self.charts.response]
        if differs("where", "tab", "x", "y", "of", "sort"):
            self._query += differs("where")
            if not self.samples.is_all_held:
                self._exact.cancel()
            self._asked = _Asked(state, self.charts, self._query)
            self._quick.submit(partial(self._first_answer, self._asked), self._say)
        if differs("where"):
            self._slow.cancel()
        if state.tab == "export":
            self.board.show(export=files.offers(self.study, state, self._address))
        elif state.tab == "why" and differs("where", "tab"):
            self.board.show(why=markup.paragraphs("Computing…", kind="busy"))
            self._slow.submit(partial(self._why, state.where), partial(self._failed, "why"))
        elif state.tab == "sample" and differs("tab", "sample", "set", "along"):
            self._side.submit(lambda _: self.sample.updates(state), self.sample.failed)

    def _first_answer(self, asked: _Asked, check: Check) -> Iterator[Update]:
        self.board.painted.wait(_PATIENCE)  # else answers queue up behind a quick hand
        exact = self.samples.is_all_held
        yield from self._views(asked, check, exact=exact)
        if not exact:
            yield partial(self._refine, asked)

    def _refine(self, asked: _Asked) -> None:
        def job(check: Check) -> Iterator[Update]:
            self.board.painted.wait(_PATIENCE)  # the pass would hold up the estimate on its way
            self._let_go.wait(_PAUSE)
            check()
            yield from self._views(asked, check, exact=True)

        if asked is self._asked:
            self._exact.submit(job, self._say)

    def _views(self, asked: _Asked, check: Check, *, exact: bool) -> Iterator[Update]:
        """The top line, the histograms and the map come from one pass, and the table from another."""
        state, is_new = asked.state, asked.query != self._settled
        selection = self.samples.select(state.where, exact=exact, check=check)
        questions = panels.top_questions(self.samples) if is_new else {}
        questions |= asked.charts.chart.questions if state.tab == "map" else {}
        if is_new or questions:
            tally = self.study.tallies.of(selection, self._counted if is_new else [], questions)
            yield partial(self._show, asked, tally, exact)
            if tally.totals:
                yield partial(self._show, asked, tally.completed(selection, questions), exact)
        if state.tab == "table":
            table = panels.listing(selection, state, self._shown)
            yield partial(self.board.show, table=self._estimate(exact) + table)

    def _show(self, asked: _Asked, tally: Tally, exact: bool) -> None:
        state, charts, parts = asked.state, asked.charts, {}
        if state.tab == "map":
            charts.show(tally)
            hint = f"The {charts.chart.meaning} in each cell. Click one to open a sample."
            parts["map"] = (self._estimate(exact and not tally.totals) or markup.paragraphs(hint)) + charts.key
        if tally.whole:
            self._settled = asked.query if exact and not tally.totals else -1
            for grid in self.histograms.values():
                grid.show(tally, state.where, exact)
            parts["facts"] = panels.top_line(self.samples, tally, state.where, exact=exact)
        self.board.show(**parts)

    def _estimate(self, exact: bool) -> Markup:
        text = f"From a subsample of {self.samples.held:,}, until all have been read."
        return markup.paragraphs("" if exact else text, kind="busy")

    def _why(self, where: str, check: Check) -> Iterator[Update]:
        self._let_go.wait(_PAUSE)
        check()
        for exact in [False] * (not self.samples.is_all_held) + [True]:
            dataset = self.samples.select("", exact=exact).dataset
            with suppress(*[] if exact else [SweepError]):  # the subsample may hold too few of the selection
                boxes = panels.boxes(dataset, where)
                check()
                drivers = panels.drivers(dataset, where, self.samples.headline)
                yield partial(self.board.show, why=self._estimate(exact) + boxes + drivers)

    def _failed(self, part: str, message: str) -> None:
        self.board.show(**{part: markup.paragraphs(message, kind="error")})

    def _pick(self, cell: str) -> None:
        where = clauses.joined(self.state.where, cell)

        def job(check: Check) -> Iterator[Update]:
            for exact in (False, True):
                for block in self.samples.select(where, exact=exact, check=check).blocks(["sample"]):
                    yield partial(self.change, sample=block["sample"][0], set="", tab="sample")
                    return
            raise SweepError("No selected sample lies in that cell.")

        self._side.submit(job, self._say)

    def _show_progress(self, _: Check) -> Iterator[Update]:
        text = markup.paragraphs(f"Unfinished: {self.samples.run:,} of {self.samples.size:,} samples had run.")
        if newer := self.samples.newer():
            text += Markup('<button data-reload="1">Load the {} that have run since</button>').format(f"{newer:,}")
        yield partial(self.board.show, progress=text)

    def _menu(self, key: str, title: str) -> Any:
        names: Any = self.study.names
        menu = models.Select(title=title, options=names, value=getattr(self.state, key), sizing_mode="stretch_width")
        menu.on_change("value", lambda attr, old, new: self.change(**{key: new}))
        return menu

    def _lay_out(self, document: Document) -> None:
        """Each part is a root of its own, which the style sheet places; so a change in one lays out no other."""
        menus = [self._menu(key, title) for key, title in (("of", "Show"), ("x", "across"), ("y", "and up"))]
        roots = [self.query, self.plots, self.channel, self.board.root, self.sample.controls]
        roots += [models.Row(*menus, name="menus", sizing_mode="stretch_width")]
        with document.models.freeze():  # else each root has all before it searched again
            for root in [*roots, *(grid.plot for grid in self.histograms.values())]:
                document.add_root(root)
        document.title = f"{self.samples.pipeline.name} · sweep explore"
        document.template = get_env().from_string(markup.template("page.html"))
        document.template_variables.update(
            name=self.samples.pipeline.name,
            groups={title: grid.axes for title, grid in self.histograms.items()},
            cell={"height": HEIGHT, "floor": FLOOR, "margin": MARGIN},
            tick=markup.tick,
            others=[name for name in self.study.names if name not in self._shown],
            tabs=TABS,
            address=self.state.query(key=self._key),
            style=markup.template("page.css"),
            script=markup.template("page.js"),
        )
        document.on_session_destroyed(self.close)
        document.js_on_event("document_ready", models.CustomJS(code="begin()"))
        document.js_on_event("connection_lost", models.CustomJS(code="document.getElementById('lost').hidden = false"))
        if self.samples.run < self.samples.size:
            watch = partial(Lane(document.add_next_tick_callback).submit, self._show_progress, self._say)
            document.add_periodic_callback(watch, _PROGRESS_MS)
            watch()
