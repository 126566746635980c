"""The linked histograms. A grid of them is one Bokeh plot, as a browser takes as long to paint a small plot as a large.

The plot lies over the page's grid of captions and ticks. Across, it runs from 0 to 1; down, its unit is a pixel.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from bokeh import models
from bokeh.plotting import figure

from sweep.analyses.conditions import Vocabulary
from sweep.arrays import Floats, Integers
from sweep.io.words import percent
from sweep.views.explorer import clauses, markup
from sweep.views.explorer.axes import Axis
from sweep.views.explorer.tallies import Tally
from sweep.views.plots import style

Rewriting = Callable[[str], str]  # of the query
Edit = Callable[[Rewriting, bool], None]  # is also told whether the hand has let go
Columns = dict[str, Any]

HEIGHT, FLOOR, MARGIN = 124, 102, 0.07  # of a cell and of its axis, in pixels; on each side, as a share of its width
_TALL = 80  # pixels, of the tallest bar
_MOST_ROWS = 6  # of a label's values: the commonest
_SPIKE = 2.5  # is cut at this many times the next bar
_SMALL = 0.2  # a selection below this share is also drawn magnified
_BOX = ("left", "right", "top", "bottom")
_TEXTS = ("label", "text", "share")
_TIP = "@label: <b>@count{exact}</b> of @of{exact}"
_IF_EXACT = 'return document.querySelector("#top[data-exact=true]") ? value.toLocaleString("en") : "…"'


class Histograms:
    def __init__(self, name: str, known: Vocabulary, axes: Sequence[Axis], edit: Edit) -> None:
        self.known, self.axes, self._edit = known, axes, edit
        self._columns, self._shown = 5, (Tally(0), "", False)
        self._levels: dict[int, list[int]] = {}  # in the rows of each choice
        self._outlines = _source("x", "whole", "part", "magnified")
        self._bars = _source(*_BOX, "label", "count", "of")
        self._rows = _source(*_BOX, "whole", "part", "middle", "label", "text", "share", "count", "of")
        self._bands = _source(*_BOX)
        self.plot = self._plot(name)
        self._arrange(self._columns)

    def show(self, tally: Tally, where: str, exact: bool) -> None:
        self._shown, outlines, bars, rows, bands = (tally, where, exact), [], [], [], []
        for k, axis in enumerate(self.axes if tally.whole else ()):
            whole, selected = tally.whole[axis.name][:-1], tally.selected[axis.name][:-1]
            if axis.is_choice:
                rows.append(self._choices(k, whole, selected, where))
                continue
            outlines.append(self._outline(k, whole, selected))
            bars.append(self._tips(k, whole, selected))
            if np.isfinite(ends := clauses.range_of(self.known, where, axis.name)).any():
                left, right = self._across(k, axis.shares(np.array(ends)))
                bands.append({"left": [left], "right": [right], "top": self._up(k, [1.02]), "bottom": self._up(k, [0])})
        for source, pieces in ((self._outlines, outlines), (self._rows, rows), (self._bands, bands)):
            _fill(source, pieces)
        if exact:
            _fill(self._bars, bars)

    def _outline(self, k: int, whole: Integers, selected: Integers) -> Columns:
        """Steps that start and end on the axis, then a gap. One path is painted much sooner than forty bars."""

        def steps(counts: Integers, height: float) -> Floats:
            return self._up(k, np.concatenate([[0], np.minimum(counts / height, 1).repeat(2), [0, np.nan]]))

        is_small = 0 < selected.sum() < _SMALL * whole.sum()
        return {
            "x": np.append(self._edges(k).repeat(2), np.nan),
            "whole": steps(whole, _height(whole)),
            "part": steps(selected, _height(whole)),
            "magnified": steps(selected, _height(selected)) * (1 if is_small else np.nan),
        }

    def _tips(self, k: int, whole: Integers, selected: Integers) -> Columns:
        """A box for each bar, which only the mouse finds."""
        edges = self._edges(k)
        sides = edges[:-1], edges[1:], self._up(k, 0 * whole + 1), self._up(k, 0 * whole)
        return dict(zip(_BOX, sides, strict=True)) | {"label": self.axes[k].labels, "count": selected, "of": whole}

    def _edges(self, k: int) -> Floats:
        return self._across(k, self.axes[k].shares(self.axes[k].bins.edges))

    def _choices(self, k: int, whole: Integers, selected: Integers, where: str) -> Columns:
        axis, chosen = self.axes[k], clauses.chosen(self.known, where, self.axes[k])
        order = np.argsort(-whole if axis.variable.flags else 0 * whole, kind="stable")
        levels = [level for level in order.tolist() if whole[level]]
        levels = sorted(levels, key=lambda level: not selected[level] and len(levels) > _MOST_ROWS)[:_MOST_ROWS]
        self._levels[k], step, total = levels, 1 / max(len(levels), 3), max(selected.sum(), 1)
        joiner = " " if axis.variable.flags and max(map(len, axis.labels)) > 12 else "+"  # a space is half as wide
        middles = 1 - (np.arange(len(levels)) + 0.5) * step
        return {
            "left": self._across(k, 0 * middles),
            "right": self._across(k, 0 * middles + 1),
            "top": self._up(k, middles + 0.45 * step),
            "bottom": self._up(k, middles - 0.45 * step),
            "middle": self._up(k, middles),
            "whole": self._across(k, whole[levels] / whole.max(initial=1)),
            "part": self._across(k, selected[levels] / whole.max(initial=1)),
            "label": [axis.labels[level] for level in levels],
            "text": [
                "✓ " * int(chosen[level]) + markup.short(axis.labels[level].replace("+", joiner), 17)
                for level in levels
            ],
            "share": [percent(selected[level] / total) for level in levels],
            "count": selected[levels],
            "of": whole[levels],
        }

    def _across(self, k: int, shares: Floats) -> Floats:
        return (k % self._columns + MARGIN + (1 - 2 * MARGIN) * shares) / self._columns

    def _up(self, k: int, shares: Any) -> Floats:
        return k // self._columns * HEIGHT + FLOOR - _TALL * np.asarray(shares, float)

    def _share_across(self, k: int, x: float) -> float:
        return (x * self._columns - k % self._columns - MARGIN) / (1 - 2 * MARGIN)

    def _arrange(self, columns: int) -> None:
        self._columns, height = columns, -(-len(self.axes) // columns) * HEIGHT
        self.plot.y_range.start = self.plot.height = height
        self.show(*self._shown)

    def _plot(self, name: str) -> Any:
        plot: Any = figure(name=name, sizing_mode="stretch_width", x_range=(0, 1), y_range=(1, 0), tools="")
        plot.update(toolbar_location=None, min_border=0, outline_line_color=None, margin=0)
        plot.update(background_fill_color=None, border_fill_color=None)
        plot.left, plot.below, plot.center = [], [], []  # no axes or grid

        def quad(source: Any, colour: str | None, **sides: str) -> Any:
            return plot.quad(**{side: side for side in _BOX} | sides, source=source, color=colour, line_color=None)

        targets = [quad(self._bars, None), quad(self._rows, "#F6F7F9")]
        plot.patch("x", "whole", color="#CFD4DA", line_color=None, source=self._outlines)
        plot.patch("x", "part", color=style.BLUE, line_color=None, source=self._outlines)
        plot.line("x", "magnified", color="#04395A", source=self._outlines)
        plot.quad(*_BOX, source=self._bands, color=style.ORANGE, fill_alpha=0.12, line_width=1.5)
        quad(self._rows, "#DDE1E6", right="whole")
        quad(self._rows, "#8CC5EA", right="part")
        look = {"text_baseline": "middle", "text_font_size": "11px", "text_color": style.INK}
        plot.text("left", "middle", text="text", x_offset=4, source=self._rows, **look)
        plot.text("right", "middle", text="share", x_offset=-4, text_align="right", source=self._rows, **look)
        counts = dict.fromkeys(("@count", "@of"), models.CustomJSHover(code=_IF_EXACT))
        plot.add_tools(models.HoverTool(renderers=targets, tooltips=_TIP, formatters=counts, limit=1, visible=False))
        plot.on_change("tags", lambda attr, old, new: self._heard(new))
        return plot

    def _heard(self, message: list[Any]) -> None:
        """From page.js. Bokeh's own gestures lose a drag that begins with a pause."""
        match message:
            case ["columns", columns]:
                self._arrange(columns)
            case [gesture, x, y, end, _]:
                k = int(y // HEIGHT) * self._columns + int(x * self._columns)
                if k < len(self.axes) and gesture == "click":
                    self._clicked(k, (y % HEIGHT - FLOOR + _TALL) / _TALL)
                elif k < len(self.axes) and not self.axes[k].is_choice:
                    clause = self.axes[k].dragged(self._share_across(k, x), self._share_across(k, end))
                    self._restrict(self.axes[k], clause, gesture == "drop")

    def _clicked(self, k: int, share_down: float) -> None:
        axis, levels = self.axes[k], self._levels.get(k, [])
        if not axis.is_choice:
            self._restrict(axis, "", True)
        elif 0 <= (row := share_down * max(len(levels), 3)) < len(levels):
            self._edit(lambda where: clauses.toggled(self.known, where, axis, levels[int(row)]), True)

    def _restrict(self, axis: Axis, clause: str, final: bool) -> None:
        self._edit(lambda where: clauses.with_clause(self.known, where, axis.name, clause), final)


def _source(*columns: str) -> Any:
    return models.ColumnDataSource({column: [] for column in columns})


def _fill(source: Any, pieces: list[Columns]) -> None:
    """Only the columns that have changed are sent."""
    data: Columns = {}
    for column in source.data:
        if column in _TEXTS:
            data[column] = [text for piece in pieces for text in piece[column]]
        else:
            data[column] = np.concatenate([[], *(piece[column] for piece in pieces)])
    is_same = {key: np.array_equal(new, source.data[key], equal_nan=key not in _TEXTS) for key, new in data.items()}
    if any(len(new) != len(source.data[key]) for key, new in data.items()):
        source.data = data
    elif not all(is_same.values()):
        source.data.update({key: new for key, new in data.items() if not is_same[key]})


def _height(counts: Integers) -> float:
    second, first = np.sort(np.append(counts, 0))[-2:]
    return float(min(first, _SPIKE * second) or first or 1)
