"""What can be taken away: a command, the rows, a pipeline, and figures."""

import threading
from collections.abc import Callable, Iterator

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes

from sweep.errors import SweepError
from sweep.io.words import command_line
from sweep.results.queries.answer import Answer
from sweep.results.queries.export import csv_text
from sweep.views.explorer import markup
from sweep.views.explorer.case import Case
from sweep.views.explorer.charts import MAP
from sweep.views.explorer.narrowing import narrowed_pipeline
from sweep.views.explorer.state import State
from sweep.views.explorer.study import Study
from sweep.views.plots import curves, maps, samples, style

Address = Callable[..., str]  # of a file, from its name

_DRAWING = threading.Lock()  # matplotlib's settings are global


def offers(study: Study, state: State, address: Address) -> Markup:
    where = [f"({state.where})" if state.where.startswith("-") else state.where] * bool(state.where)
    command = command_line("sweep", "query", study.source, *where)
    files = [markup.link("The samples as CSV", address("selection.csv"))]
    files += [markup.link("A pipeline narrowed to their ranges", address("narrowed.toml"))] * bool(
        study.samples.pipeline.vary and not study.samples.pipeline.fit
    )
    rows = [[kind, formats(address, kind)] for kind in ("map", "response")]
    rows += [[f"histogram of {name}", formats(address, "histogram", of=name)] for name in study.shown(state)]
    return Markup("{}<pre>{}</pre><p>{}</p>{}{}").format(
        markup.heading("The selection"),
        command,
        Markup("<br>").join(files),
        markup.heading("Its figures"),
        markup.table([], rows),
    )


def formats(address: Address, kind: str, **changes: str) -> Markup:
    return Markup(" ").join(markup.link(form.upper(), address(f"{kind}.{form}", **changes)) for form in style.FORMATS)


def content(study: Study, state: State, name: str) -> Iterator[bytes]:
    """A file in pieces, so that a large CSV is never held whole."""
    kind, _, form = name.partition(".")
    if name == "selection.csv":
        yield from (text.encode() for text in csv_text(Answer(study.samples.dataset, state.where).tables()))
    elif name == "narrowed.toml":
        yield narrowed_pipeline(study.samples, state.where).encode()
    elif form in style.FORMATS and (draw := _figures(study, state, kind).get(kind)):
        yield drawn(draw, form)
    else:
        raise SweepError(f"there is no file {name}. Use the links on the page.")


def drawn(draw: Callable[[], Axes], form: str, dpi: int = 200) -> bytes:
    with _DRAWING:
        return style.rendered(draw(), form, dpi=dpi)


def _figures(study: Study, state: State, kind: str) -> dict[str, Callable[[], Axes]]:
    if kind in ("trajectory", "bifurcation"):
        return Case(study, state).figures()
    dataset, where = study.samples.dataset, state.where or None
    return {
        "histogram": lambda: curves.distribution(dataset, state.of, where=where, ax=style.new_axes()),
        "response": lambda: _response(study, state),
        "map": lambda: _map(study, state),
    }


def _map(study: Study, state: State) -> Axes:
    chart, selection, ax = study.chart(state), study.samples.select(state.where), style.new_axes()
    if chart.is_label:
        return maps.regime_map(study.samples.dataset, state.x, state.y, of=state.of, where=state.where, ax=ax)
    values = np.ma.masked_invalid(chart.cells(study.tallies.of(selection, [], {MAP: chart.questions[MAP]}))[0].T)
    mesh = ax.pcolormesh(chart.x.bins.edges, chart.y.bins.edges, values, cmap=style.SEQUENTIAL, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, pad=0.03).set_label(style.plain(chart.meaning))
    samples.set_axis(ax, "x", style.plain(chart.x.title), chart.x.bins)
    samples.set_axis(ax, "y", style.plain(chart.y.title), chart.y.bins)
    samples.footnote(ax, selection)
    return ax


def _response(study: Study, state: State) -> Axes:
    chart, selection, ax = study.chart(state), study.samples.select(state.where), style.new_axes()
    if not chart.is_label:
        return curves.response(study.samples.dataset, state.x, state.of, where=state.where, ax=ax)
    colours = samples.label_colours(selection, chart.of.variable)
    for name, shares in chart.curves(study.tallies.of(selection, [], chart.questions)).items():
        ax.plot(chart.x.bins.centres, shares, color=colours[name], label=style.plain(name))
    ax.set_ylabel(style.plain(f"share, {chart.of.title}"))
    samples.set_axis(ax, "x", style.plain(chart.x.title), chart.x.bins)
    style.legend(ax)
    samples.footnote(ax, selection)
    return ax
