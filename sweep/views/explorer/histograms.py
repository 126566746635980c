"""The linked histograms. They share one source, so one message moves them all."""

import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from bokeh import events, models
from bokeh.plotting import figure

from sweep.analyses.conditions import Vocabulary
from sweep.arrays import Integers
from sweep.io.words import percent
from sweep.views.explorer import clauses
from sweep.views.explorer.axes import Axis
from sweep.views.explorer.markup import plain
from sweep.views.explorer.tallies import Tally
from sweep.views.plots import style

Edit = Callable[
    [Callable[[str], str], bool], None
]  # is given a rewriting of the query, and whether the hand has let go

_TEXTS = ("count", "of", "label")
_MOST_ROWS = 6  # of a label's values: the commonest
_WHOLE, _TALLEST = "#CFD4DA", 2.5  # a spike is cut at this many times the next bar


class Histograms:
    def __init__(self, known: Vocabulary, axes: Sequence[Axis], edit: Edit) -> None:
        self.known, self.axes, self._edit = known, axes, edit
        self._length = max(len(axis.bins) if not axis.is_choice else _MOST_ROWS for axis in axes)
        self._rows: dict[int, list[int]] = {}  # the levels that each choice shows
        self._bands: dict[int, models.BoxAnnotation] = {}
        self._source = models.ColumnDataSource()
        columns = ("left", "right", "all", "top", "shape", *_TEXTS)
        self._source.data = {f"{column}{k}": self._padded(column, []) for column in columns for k in range(len(axes))}
        self.plots = [self._plot(k, axis) for k, axis in enumerate(axes)]

    def show(self, tally: Tally, where: str, scale: float) -> None:
        """`scale` turns the subsample's counts into estimates."""
        columns: dict[str, list[Any]] = {}
        for k, axis in enumerate(self.axes):
            whole, selected = tally.whole[axis.name][:-1], tally.selected[axis.name][:-1]
            rows, drawn = (self._choices if axis.is_choice else self._bars)(k, axis, whole, selected, where)
            for column, counts in (("count", selected), ("of", whole)):
                drawn[column] = [f"{'≈' * (scale != 1)}{count * scale:,.0f}" for count in counts[rows].tolist()]
            columns |= {f"{column}{k}": self._padded(column, values) for column, values in drawn.items()}
        if changed := {key: values for key, values in columns.items() if values != self._source.data[key]}:
            self._source.data.update(changed)

    def show_ranges(self, where: str) -> None:
        for k, band in self._bands.items():
            ends = np.array(clauses.range_of(self.known, where, self.axes[k].name))
            left, right = np.clip(ends, *self.axes[k].bins.edges[[0, -1]]).tolist()
            band.update(left=left, right=right, visible=bool(np.isfinite(ends).any()))

    def _bars(self, k: int, axis: Axis, whole: Integers, selected: Integers, _: str) -> tuple[Any, dict[str, Any]]:
        tallest = _height(whole)
        small = selected.sum() < 0.2 * whole.sum()
        return slice(None), {
            "left": axis.bins.edges[:-1].tolist(),
            "right": axis.bins.edges[1:].tolist(),
            "label": [axis.label(bar) for bar in range(len(whole))],
            "all": _shares(whole, tallest),
            "top": _shares(selected, tallest),
            "shape": _shares(np.where(selected * small > 0, selected, -_height(selected)), _height(selected)),
        }

    def _choices(self, k: int, axis: Axis, whole: Integers, selected: Integers, where: str) -> tuple[Any, Any]:
        chosen = clauses.chosen(self.known, where, axis)
        rows = [row for row in np.argsort(-whole, kind="stable").tolist() if whole[row]]
        rows = self._rows[k] = sorted(rows, key=lambda row: not selected[row] and len(rows) > _MOST_ROWS)[:_MOST_ROWS]
        middles = 1 - (np.arange(len(rows)) + 0.5) / max(len(rows), 3)
        half, total = 0.45 / max(len(rows), 3), max(selected.sum(), 1)
        return rows, {
            "left": (middles - half).tolist(),
            "right": (middles + half).tolist(),
            "shape": middles.tolist(),
            "label": [
                f"{'✓ ' * int(chosen[r])}{_short(axis.label(r), 24)}  {percent(selected[r] / total)}" for r in rows
            ],
            "all": _shares(whole[rows], max(whole.max(), 1)),
            "top": _shares(selected[rows], max(whole.max(), 1)),
        }

    def _padded(self, column: str, values: list[Any]) -> list[Any]:
        """With bars that lie outside the plot."""
        return values + ["" if column in _TEXTS else -1] * (self._length - len(values))

    def _plot(self, k: int, axis: Axis) -> Any:
        ends = (0, 1) if axis.is_choice else tuple(axis.bins.edges[[0, -1]].tolist())
        plot: Any = figure(
            name=f"histogram {axis.name}",
            height=104,
            sizing_mode="stretch_width",
            x_range=ends,
            y_range=(0, 1.03),
            x_axis_type=None if axis.is_choice else "log" if axis.bins.log else "linear",
            y_axis_type=None,
            tools="",
            toolbar_location=None,
            outline_line_color=None,
            min_border=2,
            min_border_left=12,
            min_border_right=12,
        )
        bars = (self._draw_choices if axis.is_choice else self._draw_bars)(plot, k, axis)
        tips = f"@label{k}: <b>@count{k}</b> of @of{k}"
        plot.add_tools(models.HoverTool(renderers=[bars], tooltips=tips, limit=1, visible=False))
        return plot

    def _draw_bars(self, plot: Any, k: int, axis: Axis) -> Any:
        sides = {"left": f"left{k}", "right": f"right{k}", "line_color": None, "source": self._source}
        bars = plot.quad(bottom=0, top=f"all{k}", color=_WHOLE, **sides)
        plot.quad(bottom=0, top=f"top{k}", color=style.BLUE, **sides)
        plot.segment(f"left{k}", f"shape{k}", f"right{k}", f"shape{k}", color="#04395A", source=self._source)
        plot.grid.visible = False
        tidy(plot.xaxis[0], axis, 3 if abs(axis.bins.edges).max() >= 5000 else 4)
        self._bands[k] = models.BoxAnnotation(visible=False, fill_color=style.ORANGE, fill_alpha=0.15, line_alpha=0.6)
        plot.add_layout(self._bands[k])
        plot.add_tools(drag := models.BoxSelectTool(dimensions="width", continuous=True, renderers=[]))
        plot.toolbar.active_drag = drag
        plot.on_event(events.SelectionGeometry, partial(self._dragged, axis))
        plot.on_event(events.Tap, partial(self._restricted, axis, "", True))
        return bars

    def _draw_choices(self, plot: Any, k: int, axis: Axis) -> Any:
        sides = {"bottom": f"left{k}", "top": f"right{k}", "left": 0, "line_color": None, "source": self._source}
        rows = plot.quad(right=1, color="#F6F7F9", **sides)
        plot.quad(right=f"all{k}", color="#DDE1E6", **sides)
        plot.quad(right=f"top{k}", color="#8CC5EA", **sides)
        look = {"text_baseline": "middle", "text_font_size": "12px", "text_color": style.INK}
        plot.text(0.02, f"shape{k}", text=f"label{k}", source=self._source, **look)
        plot.on_event(events.Tap, partial(self._clicked, k, axis))
        return rows

    def _dragged(self, axis: Axis, event: Any) -> None:
        self._restricted(axis, axis.dragged(event.geometry["x0"], event.geometry["x1"]), event.final, event)

    def _restricted(self, axis: Axis, clause: str, final: bool, _: object) -> None:
        self._edit(lambda where: clauses.with_clause(self.known, where, axis.name, clause), final)

    def _clicked(self, k: int, axis: Axis, event: Any) -> None:
        rows = self._rows.get(k, [])
        if 0 <= (row := int((1 - event.y) * max(len(rows), 3))) < len(rows):
            self._edit(lambda where: clauses.toggled(self.known, where, axis, rows[row]), True)


def tidy(drawn: Any, axis: Axis, ticks: int) -> None:
    """Short numbers, few ticks, and the names of a label's values."""
    drawn.update(
        minor_tick_line_color=None, axis_line_color="#999999", major_tick_line_color="#999999", major_tick_in=0
    )
    drawn.update(axis_label_text_font_style="normal", formatter=short_numbers())
    if axis.is_choice:
        drawn.ticker = axis.bins.centres.tolist()
        drawn.major_label_overrides = {x: plain(_short(axis.label(k), 14)) for k, x in enumerate(drawn.ticker.ticks)}
    elif axis.bins.log and 5 < axis.bins.edges[-1] / axis.bins.edges[0] < 300:
        drawn.ticker = _round_numbers(*axis.bins.edges[[0, -1]])
    else:
        drawn.ticker.desired_num_ticks = ticks


def _round_numbers(low: float, high: float) -> list[float]:
    powers = range(int(np.floor(np.log10(low))), int(np.log10(high)) + 1)
    return [tick for power in powers for digit in (1, 3) if low <= (tick := float(f"{digit}e{power}")) <= high]


def short_numbers() -> Any:
    code = "const n = +tick.toPrecision(8), a = Math.abs(n)\n"
    code += "return a >= 1e5 || (a && a < 1e-3) ? n.toExponential() : `${n}`"
    return models.CustomJSTickFormatter(code=code)


def _short(text: str, width: int) -> str:
    return textwrap.wrap(text, width - 1)[0] + "…" if len(text) > width else text


def _height(counts: Integers) -> float:
    second, first = np.sort(np.append(counts, 0))[-2:]
    return float(min(first, _TALLEST * second) or first or 1)


def _shares(counts: Integers, height: float) -> list[float]:
    return list((counts / height).round(3).tolist())
