"""The tab for one sample: sliders, and the equilibria and figures that follow them."""

import base64
import json
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from bokeh import models
from markupsafe import Markup

from sweep.views.explorer import files, markup
from sweep.views.explorer.case import Case
from sweep.views.explorer.lanes import Update, explained
from sweep.views.explorer.state import State
from sweep.views.explorer.study import Study

_STALE = Markup('<i class="stale"></i>')  # the style sheet dims what holds it


class SampleView:
    def __init__(self, study: Study, board: markup.Board, change: Callable[..., None], address: files.Address) -> None:
        self.study, self._change, self._address, self._board = study, change, address, board
        self.controls = models.Row(
            models.Spacer(), name="sliders", sizing_mode="stretch_width", styles={"flex-wrap": "wrap"}
        )
        self._state = State()
        self._sliders: dict[str, Any] = {}

    def updates(self, state: State) -> Iterator[Update]:
        if not state.sample:
            yield partial(self.failed, "Click a cell of the map, or a number in the table of samples.", "note")
            return
        case = Case(self.study, state)
        yield partial(self._open, case, case.stored_values())
        parts = {"Equilibria": case.equilibria} if case.has_rest else {}
        parts |= {kind.capitalize(): partial(self._figure, case, kind) for kind in case.figures()}
        text = Markup()
        for number, (title, compute) in enumerate(parts.items(), 1):
            try:
                text += markup.heading(title) + compute()
            except Exception as error:  # the other parts may still have an answer
                text += markup.heading(title) + markup.paragraphs(explained(error), kind="error")
            waiting = markup.paragraphs("Computing…" * (number < len(parts)), kind="busy")
            yield partial(self._board.show, answers=text + waiting)

    def failed(self, message: str, kind: str = "error") -> None:
        self._board.show(stored=markup.paragraphs(message, kind=kind), answers="")
        self.controls.children, self._state = [], State()

    def _figure(self, case: Case, kind: str) -> Markup:
        picture = base64.b64encode(files.drawn(case.figures()[kind], "png", 130)).decode()
        image = Markup('<img alt="{}" src="data:image/png;base64,{}"><p>{}</p>')
        return image.format(kind, picture, files.formats(self._address, kind)) + markup.paragraphs(*case.notes)

    def _open(self, case: Case, stored: Markup) -> None:
        state, is_new = case.state, case.state.sample != self._state.sample
        self._state = state
        self._board.show(stored=stored + (markup.button("Put the sliders back", set="") if state.set else ""))
        if is_new:
            self._sliders = {name: self._slider(name, *ends) for name, ends in case.ranges.items() if case.has_model}
            self.controls.children = [*self._sliders.values(), *self._choice(case)]
            self._board.show(answers=markup.paragraphs("Computing…" * case.has_model, kind="busy"))
        elif not (answers := self._board["answers"]).endswith(_STALE):
            self._board.show(answers=answers + _STALE)
        for name, slider in self._sliders.items():
            slider.value = case.settings[name]

    def _slider(self, name: str, low: float, high: float) -> Any:
        whole = getattr(self.study.samples.pipeline.vary.get(name), "is_whole", False)
        look: dict[str, Any] = {"width": 150, "format": models.PrintfTickFormatter(format="%.4g")}
        step = 1 if whole else (high - low) / 200
        slider = models.Slider(title=markup.plain(name), start=low, end=high, value=low, step=step, **look)
        slider.on_change("value_throttled", lambda attr, old, new: self._moved(name, new))
        return slider

    def _moved(self, name: str, value: float) -> None:
        self._state = self._state.changed({"set": json.dumps(self._state.moved | {name: float(f"{value:.10g}")})})
        self._change(set=self._state.set)

    def _choice(self, case: Case) -> list[Any]:
        if not case.has_rest:
            return []
        names: Any = case.movable
        choice = models.Select(title="Bifurcation along", options=names, value=case.along, width=150)
        choice.on_change("value", lambda attr, old, new: self._change(along=new))
        return [choice]
