"""The linked histograms. A grid of them is one Bokeh plot, as a browser takes as long to paint a small plot as a large.

The plot lies over the page's grid of captions and ticks. Across, it runs from 0 to 1; down, its unit is a pixel.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from bokeh import events, models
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
_HUSH = """// No tooltip from the start of a drag until the mouse moves again: it would hide the neighbours.
if (cb_obj.event_name != "mousemove") hover.dragging = cb_obj.event_name == "panstart"
hover.setv({active: cb_obj.event_name == "mousemove" && !hover.dragging}, {sync: false})"""


class Histograms:
    def __init__(self, name: str, known: Vocabulary, axes: Sequence[Axis], edit: Edit) -> None:
        self.known, self.axes, self._edit = known, axes, edit
        self._columns, self._shown = 5, (Tally(0), "", 1.0)
        self._levels: dict[int, list[int]] = {}  # in the rows of each choice
        self._grip: tuple[int, float] | None = None  # the histogram in which a drag began, and where
        self._bars = _source(*_BOX, "part", "magnified", "label", "count", "of")
        self._rows = _source(*_BOX, "whole", "part", "middle", "label", "count", "of")
        self._bands = _source(*_BOX)
        self._hover = models.HoverTool(limit=1, visible=False)
        self.plot = self._plot(name)
        self._arrange(self._columns)

    def show(self, tally: Tally, where: str, scale: float) -> None:
        """`scale` turns the subsample's counts into estimates."""
        self._shown, bars, rows, bands = (tally, where, scale), [], [], []
        for k, axis in enumerate(self.axes if tally.whole else ()):
            whole, selected = tally.whole[axis.name][:-1], tally.selected[axis.name][:-1]
            if axis.is_choice:
                rows.append(self._choices(k, whole, selected, where))
                continue
            bars.append(self._histogram(k, whole, selected))
            if np.isfinite(ends := clauses.range_of(self.known, where, axis.name)).any():
                left, right = self._across(k, axis.shares(np.array(ends)))
                bands.append({"left": [left], "right": [right], "top": self._up(k, [1.02]), "bottom": self._up(k, [0])})
        for source, pieces in ((self._bars, bars), (self._rows, rows), (self._bands, bands)):
            _fill(source, pieces, scale)
        about = "≈" * (scale != 1)
        self._hover.tooltips = f"@label: <b>{about}@count{{0,0}}</b> of {about}@of{{0,0}}"

    def _histogram(self, k: int, whole: Integers, selected: Integers) -> Columns:
        axis, tallest = self.axes[k], _height(whole)
        edges, is_small = self._across(k, axis.shares(axis.bins.edges)), selected.sum() < _SMALL * whole.sum()
        return {
            "left": edges[:-1],
            "right": edges[1:] + 0.003 / self._columns,  # else a seam shows between bars
            "bottom": self._up(k, 0 * whole),
            "top": self._up(k, np.minimum(whole / tallest, 1)),
            "part": self._up(k, np.minimum(selected / tallest, 1)),
            "magnified": self._up(
                k, np.where(selected * is_small, np.minimum(selected / _height(selected), 1), np.nan)
            ),
            "label": axis.labels,
            "count": selected,
            "of": whole,
        }

    def _choices(self, k: int, whole: Integers, selected: Integers, where: str) -> Columns:
        axis, chosen = self.axes[k], clauses.chosen(self.known, where, self.axes[k])
        levels = [level for level in np.argsort(-whole, kind="stable").tolist() if whole[level]]
        levels = sorted(levels, key=lambda level: not selected[level] and len(levels) > _MOST_ROWS)[:_MOST_ROWS]
        self._levels[k], step, total = levels, 1 / max(len(levels), 3), max(selected.sum(), 1)
        middles = 1 - (np.arange(len(levels)) + 0.5) * step
        return {
            "left": self._across(k, 0 * middles),
            "right": self._across(k, 0 * middles + 1),
            "top": self._up(k, middles + 0.45 * step),
            "bottom": self._up(k, middles - 0.45 * step),
            "middle": self._up(k, middles),
            "whole": self._across(k, whole[levels] / max(whole.max(), 1)),
            "part": self._across(k, selected[levels] / max(whole.max(), 1)),
            "label": [
                f"{'✓ ' * int(chosen[n])}{markup.short(axis.labels[n], 17)}  {percent(selected[n] / total)}"
                for n in levels
            ],
            "count": selected[levels],
            "of": whole[levels],
        }

    def _across(self, k: int, shares: Floats) -> Floats:
        return (k % self._columns + MARGIN + (1 - 2 * MARGIN) * shares) / self._columns

    def _up(self, k: int, shares: Any) -> Floats:
        return k // self._columns * HEIGHT + FLOOR - _TALL * np.asarray(shares, float)

    def _share_across(self, k: int, x: float) -> float:
        return (x * self._columns - k % self._columns - MARGIN) / (1 - 2 * MARGIN)

    def _under(self, event: Any) -> int | None:
        k = int(event.y // HEIGHT) * self._columns + int(event.x * self._columns)
        return k if 0 <= event.x < 1 and 0 <= k < len(self.axes) else None

    def _arrange(self, columns: int) -> None:
        self._columns, height = columns, -(-len(self.axes) // columns) * HEIGHT
        self.plot.y_range.start = self.plot.height = height
        self.show(*self._shown)

    def _plot(self, name: str) -> Any:
        plot: Any = figure(name=name, sizing_mode="stretch_width", x_range=(0, 1), y_range=(1, 0), tools="")
        plot.update(toolbar_location=None, min_border=0, outline_line_color=None, margin=0)
        plot.update(background_fill_color=None, border_fill_color=None)
        plot.left, plot.below, plot.center = [], [], []  # no axes or grid

        def quad(source: Any, colour: str, **sides: str) -> Any:
            return plot.quad(**{side: side for side in _BOX} | sides, source=source, color=colour, line_color=None)

        self._hover.renderers = [quad(self._bars, "#CFD4DA"), quad(self._rows, "#F6F7F9")]
        quad(self._bars, style.BLUE, top="part")
        plot.segment("left", "magnified", "right", "magnified", color="#04395A", source=self._bars)
        plot.quad(*_BOX, source=self._bands, color=style.ORANGE, fill_alpha=0.12, line_width=1.5)
        quad(self._rows, "#DDE1E6", right="whole")
        quad(self._rows, "#8CC5EA", right="part")
        look = {"text_baseline": "middle", "text_font_size": "12px", "text_color": style.INK, "x_offset": 4}
        plot.text("left", "middle", text="label", source=self._rows, **look)
        plot.add_tools(self._hover)
        plot.js_on_event(events.PanStart, hush := models.CustomJS(args={"hover": self._hover}, code=_HUSH))
        for kind in (events.PanEnd, events.MouseMove):
            plot.js_on_event(kind, hush)
        plot.on_change("tags", lambda attr, old, new: self._arrange(new[0]))  # the page says how many columns it has
        plot.on_event(events.Tap, self._clicked)
        plot.on_event(events.PanStart, self._gripped)
        for kind in (events.Pan, events.PanEnd):
            plot.on_event(kind, self._dragged)
        return plot

    def _gripped(self, event: Any) -> None:
        k = self._under(event)
        self._grip = None if k is None or self.axes[k].is_choice else (k, self._share_across(k, event.x))

    def _dragged(self, event: Any) -> None:
        if self._grip:
            k, start = self._grip
            clause = self.axes[k].dragged(start, self._share_across(k, event.x))
            self._restrict(self.axes[k], clause, isinstance(event, events.PanEnd))

    def _clicked(self, event: Any) -> None:
        if (k := self._under(event)) is None:
            return
        axis, levels = self.axes[k], self._levels.get(k, [])
        if not axis.is_choice:
            self._restrict(axis, "", True)
        elif 0 <= (row := (event.y % HEIGHT - FLOOR + _TALL) / _TALL * max(len(levels), 3)) < len(levels):
            self._edit(lambda where: clauses.toggled(self.known, where, axis, levels[int(row)]), True)

    def _restrict(self, axis: Axis, clause: str, final: bool) -> None:
        self._edit(lambda where: clauses.with_clause(self.known, where, axis.name, clause), final)


def _source(*columns: str) -> Any:
    return models.ColumnDataSource({column: [] for column in columns})


def _fill(source: Any, pieces: list[Columns], scale: float) -> None:
    """Only the columns that have changed are sent."""
    data: Columns = {"label": [text for piece in pieces for text in piece["label"]]} if "label" in source.data else {}
    for column in set(source.data) - {"label"}:
        data[column] = np.concatenate([[], *(piece[column] for piece in pieces)])
        data[column] *= scale if column in ("count", "of") else 1
    is_same = {key: np.array_equal(new, source.data[key], equal_nan=key != "label") for key, new in data.items()}
    if len(data["left"]) != len(source.data["left"]):
        source.data = data
    elif not all(is_same.values()):
        source.data.update({key: new for key, new in data.items() if not is_same[key]})


def _height(counts: Integers) -> float:
    second, first = np.sort(np.append(counts, 0))[-2:]
    return float(min(first, _SPIKE * second) or first or 1)
