"""The map of a result over two axes, and its response along the first."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from bokeh import events, models
from bokeh.plotting import figure
from markupsafe import Markup
from matplotlib import colormaps
from matplotlib.colors import to_hex, to_rgba_array

from sweep.arrays import Floats, Integers
from sweep.results.queries.selection import Selection
from sweep.views.explorer import markup
from sweep.views.explorer.axes import Axis
from sweep.views.explorer.tallies import Question, Tally
from sweep.views.plots import style
from sweep.views.plots.samples import label_colours

MAP, RESPONSE = "the map", "the response"  # no variable has a space in its name
_BANDS = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}


@dataclass(frozen=True)
class Chart:
    """What is drawn: the mean of a number, the share of yes, or the commonest value of a label."""

    x: Axis
    y: Axis
    of: Axis

    @property
    def is_label(self) -> bool:
        return bool(self.of.variable.flags)

    @property
    def is_share(self) -> bool:
        """Whether the response is a share, of yes or of each of a label's values, and so has no bands."""
        return self.is_label or self.of.variable.dtype == "bool"

    @property
    def meaning(self) -> str:
        kind = "commonest" if self.is_label else "share" if self.is_share else "mean"
        return f"{kind} {self.of.title}"

    @property
    def questions(self) -> dict[str, Question]:
        kinds = [self.of] * self.is_label
        return {
            MAP: Question(self.of.name, [self.x, self.y, *kinds]),
            RESPONSE: Question(self.of.name, [self.x, *kinds], [] if self.is_share else list(_BANDS.values())),
        }

    def cells(self, tally: Tally) -> tuple[Floats | Integers, Integers]:
        """The value and the count of each cell. A label's value is its class."""
        found, shape = tally.answers[MAP], self.questions[MAP].shape
        counts = found.count.reshape(shape)[:-1, :-1]
        if self.is_label:
            return counts[..., :-1].argmax(axis=2), counts[..., :-1].sum(axis=2)
        return found.mean.reshape(shape)[:-1, :-1], counts

    def curves(self, tally: Tally) -> dict[str, Floats]:
        """The mean and quantiles along x, or the share of each of a label's values."""
        found = tally.answers[RESPONSE]
        if self.is_label:
            counts = found.count.reshape(self.questions[RESPONSE].shape)[:-1, :-1]
            totals = np.where(counts.any(axis=1), counts.sum(axis=1), np.nan)
            return {self.of.labels[k]: column / totals for k, column in enumerate(counts.T) if column.any()}
        return dict(zip(["mean", *_BANDS], np.vstack([found.mean, found.quantiles])[:, :-1], strict=False))


class Charts:
    """The two plots of one chart. `pick` is given the condition for being in the cell that was clicked.

    The `key` to their colours is HTML, since Bokeh's colour bars and legends take longer to redraw than the plots.
    """

    def __init__(self, chart: Chart, selection: Selection, pick: Callable[[str], None]) -> None:
        self.chart, self._pick, self.key = chart, pick, Markup()
        self._colours = label_colours(selection, chart.of.variable) if chart.is_label else {}
        self._cells = models.ColumnDataSource({key: [] for key in ("x0", "x1", "y0", "y1", "colour", "text")})
        self._lines = models.ColumnDataSource({key: [] for key in ("xs", "ys", "colour", "dash")})
        self._bands = models.ColumnDataSource({"xs": [], "ys": []})
        self.map, self.response = self._map(), self._response()

    def show(self, tally: Tally) -> None:
        self._show_cells(*self.chart.cells(tally))
        if RESPONSE in tally.answers:
            self._show_curves(curves := self.chart.curves(tally))
            if self.chart.is_label:
                self.key = markup.swatches({name: to_hex(self._colours[name]) for name in curves})

    def _show_cells(self, values: Any, counts: Integers) -> None:
        i, j = np.nonzero((counts > 0) & np.isfinite(values))
        x, y, shown = self.chart.x.bins.edges, self.chart.y.bins.edges, values[i, j]
        texts = [self.chart.of.labels[value] if self.chart.is_label else f"{value:.4g}" for value in shown.tolist()]
        colours = to_rgba_array([self._colours[t] for t in texts]) if self.chart.is_label else self._shaded(shown)
        packed = (255 * colours).round().astype(np.uint8).view(">u4")[:, 0].astype(np.uint32)
        right, top = (e[1:] + np.diff(e) * len(e) / 400 for e in (x, y))  # a pixel under the next cell, or a seam shows
        self._cells.data = {"x0": x[i], "x1": right[i], "y0": y[j], "y1": top[j], "colour": packed, "text": texts}

    def _shaded(self, values: Floats) -> Floats:
        """Also writes the key."""
        low, high = (0, 1) if self.chart.is_share or not len(values) else np.quantile(values, [0.01, 0.99]).tolist()
        shades = colormaps[style.SEQUENTIAL]
        self.key = markup.scale(low, high, map(to_hex, shades(np.linspace(0, 1, 9)))) if len(values) else Markup()
        return np.asarray(shades((values - low) / (high - low or 1)))

    def _show_curves(self, curves: dict[str, Floats]) -> None:
        x = self.chart.x.bins.centres
        lines = {name: y for name, y in curves.items() if self.chart.is_label or name in ("mean", "median")}
        dashed = "median" in lines and not self.chart.is_label
        self._lines.data = {
            "xs": [x.tolist()] * len(lines),
            "ys": [y.tolist() for y in lines.values()],
            "colour": [self._colours.get(name, style.BLUE) for name in lines],
            "dash": ["dashed" if dashed and name == "mean" else "solid" for name in lines],
        }
        pairs = [(curves[low], curves[high]) for low, high in (("q05", "q95"), ("q25", "q75")) if dashed]
        pairs = [(x[ok], low[ok], high[ok]) for low, high in pairs for ok in [np.isfinite(low + high)]]  # type: ignore[misc]
        self._bands.data = {
            "xs": [[*band[0], *band[0][::-1]] for band in pairs],
            "ys": [[*band[1], *band[-1][::-1]] for band in pairs],
        }

    def _figure(self, name: str, height: int, **ranges: Any) -> Any:
        x = self.chart.x
        plot: Any = figure(
            name=name,
            height=height,
            sizing_mode="stretch_width",
            x_range=tuple(x.bins.edges[[0, -1]].tolist()),
            x_axis_type="log" if x.bins.log else "linear",
            x_axis_label=markup.plain(x.title),
            tools="",
            toolbar_location=None,
            **ranges,
        )
        _tidy(plot.xaxis[0], x)
        return plot

    def _map(self) -> Any:
        y, ends = self.chart.y, tuple(self.chart.y.bins.edges[[0, -1]].tolist())
        plot = self._figure("map", 340, y_range=ends, y_axis_type="log" if y.bins.log else "linear")
        _tidy(plot.yaxis[0], y)
        plot.yaxis.axis_label, plot.grid.visible = markup.plain(y.title), False
        plot.quad("x0", "x1", "y1", "y0", color="colour", line_color=None, source=self._cells)
        plot.add_tools(models.HoverTool(tooltips="@text", limit=1))
        plot.on_event(events.Tap, self._clicked)
        return plot

    def _response(self) -> Any:
        plot, of, is_share = self._figure("response", 270), self.chart.of, self.chart.is_share
        if is_share:
            plot.y_range = models.Range1d(start=-0.02, end=1.02)
        plot.yaxis.update(
            axis_label=markup.plain(f"{'share, ' * is_share}{of.title}"), axis_label_text_font_style="normal"
        )
        plot.yaxis.update(minor_tick_line_color=None, formatter=_short_numbers())
        plot.patches("xs", "ys", source=self._bands, color=style.BLUE, alpha=0.16, line_color=None)
        plot.multi_line("xs", "ys", color="colour", line_dash="dash", line_width=2, source=self._lines)
        plot.title = "" if is_share else "Median, mean (dashed), 25–75% and 5–95%"
        plot.title.update(text_font_size="12px", text_font_style="normal", text_color="#666666")
        return plot

    def _clicked(self, event: Any) -> None:
        places = [(self.chart.x, event.x), (self.chart.y, event.y)]
        cells = [(axis, int(np.searchsorted(axis.bins.edges, place)) - 1) for axis, place in places]
        if all(0 <= k < len(axis.bins) for axis, k in cells):
            self._pick(" and ".join(axis.clause(k) for axis, k in cells))


def _tidy(drawn: Any, axis: Axis) -> None:
    """Short numbers, few ticks, and the names of a label's values."""
    drawn.update(minor_tick_line_color=None, axis_line_color="#999999", major_tick_line_color="#999999")
    drawn.update(major_tick_in=0, axis_label_text_font_style="normal")
    ticks = axis.bins.centres.tolist() if axis.is_choice else axis.ticks(45)
    labels = axis.labels if axis.is_choice else map(markup.tick, ticks)
    drawn.ticker = ticks
    drawn.major_label_overrides = {
        x: markup.plain(markup.short(label, 14)) for x, label in zip(ticks, labels, strict=True)
    }


def _short_numbers() -> Any:
    code = "const n = +tick.toPrecision(8), a = Math.abs(n)\n"
    code += "return a >= 1e5 || (a && a < 1e-3) ? n.toExponential() : `${n}`"
    return models.CustomJSTickFormatter(code=code)
