"""The parts of the page that are HTML. Every text is escaped here, on its way in."""

import json
import re
import threading
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from bokeh import models
from markupsafe import Markup, escape

from sweep.io.words import figure

TEMPLATES = Path(__file__).with_name("templates")


@cache
def template(name: str) -> str:
    return (TEMPLATES / name).read_text(encoding="utf-8")


class Board:
    """The HTML of the page's elements, by their ids. One message fills any of them, and Bokeh lays out none."""

    def __init__(self, *names: str) -> None:
        self.source: Any = models.ColumnDataSource({name: [""] for name in names}, name="board")
        self.source.js_on_change("data", models.CustomJS(code="fill(cb_obj)"))
        self.root = models.Spacer(name="address", visible=False)  # a document sends only what its roots refer to
        self.root.js_on_change("tags", models.CustomJS(code="showState(cb_obj.tags[0])", args={"_": self.source}))
        self.painted = threading.Event()  # clear while the browser is behind
        self.painted.set()
        self.source.on_change("tags", lambda attr, old, new: self.painted.set())

    def __getitem__(self, name: str) -> Markup:
        return Markup(self.source.data[name][0])

    def show_address(self, query: str) -> None:
        self.root.tags = [query]

    def show(self, **parts: str) -> None:
        if changed := {name: [str(escape(part))] for name, part in parts.items() if escape(part) != self[name]}:
            self.painted.clear()
            self.source.data.update(changed)


def plain(text: str) -> str:
    """For Bokeh's labels, which read `$$`, `\\[` and `\\(` as the start of mathematics."""
    return re.sub(r"([$\\])", "\\1\u200b", text)


def short(text: str, width: int) -> str:
    return text[: width - 1] + "…" if len(text) > width else text


def tick(value: float) -> str:
    """As the plots' axes write it."""
    if value and not 1e-3 <= abs(value) < 1e5:
        return np.format_float_scientific(value, trim="-", exp_digits=1)
    return np.format_float_positional(value + 0.0, trim="-")


def paragraphs(*texts: str, kind: str = "note") -> Markup:
    return Markup().join(Markup('<p class="{}">{}</p>').format(kind, text) for text in texts if text)


def scale(low: float, high: float, colours: Iterable[str]) -> Markup:
    bar = Markup('<p class="scale">{}<i style="background: linear-gradient(to right, {})"></i>{}</p>')
    return bar.format(figure(low, 3), ", ".join(colours), figure(high, 3))


def swatches(colours: Mapping[str, str]) -> Markup:
    swatch = Markup('<span><i style="background: {}"></i> {}</span>')
    return Markup('<p class="swatches">{}</p>').format(Markup().join(swatch.format(c, n) for n, c in colours.items()))


def heading(text: str) -> Markup:
    return Markup("<h3>{}</h3>").format(text)


def button(text: str, **changes: object) -> Markup:
    """It changes the page's state."""
    return Markup('<button data-set="{}">{}</button>').format(json.dumps(changes), text)


def link(text: str, address: str) -> Markup:
    return Markup('<a href="{}" target="_blank">{}</a>').format(address, text)


def cell(value: object) -> str:
    if isinstance(value, Markup):
        return value
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if pd.isna(value) else figure(value) if isinstance(value, float) else str(value)  # type: ignore[call-overload]


def table(headers: Iterable[object], rows: Iterable[Sequence[object]]) -> Markup:
    def line(tag: str, values: Iterable[object]) -> Markup:
        return Markup("<tr>{}</tr>").format(
            Markup().join(Markup(f"<{tag}>{{}}</{tag}>").format(cell(v)) for v in values)
        )

    body = Markup().join(line("td", row) for row in rows)
    return Markup('<div class="scroll"><table>{}{}</table></div>').format(line("th", headers), body)


def rows_of(frame: pd.DataFrame) -> list[list[object]]:
    return frame.astype(object).to_numpy().tolist()
