"""One result: its distribution, its response to a parameter, and its spread through time."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from sweep.analyses.conditions import Formula
from sweep.errors import SweepError, suggest
from sweep.io.words import percent
from sweep.model.elements import canonical
from sweep.results.queries.groups import Groups, overall
from sweep.results.queries.selection import Selection
from sweep.results.statistics.bins import Bins, of_levels, of_range
from sweep.results.statistics.quantiles import statistics
from sweep.store.reading import Source
from sweep.views.plots import samples, style

_BANDS = [0.05, 0.25, 0.5, 0.75, 0.95]
_FEWEST_IN_A_BAND = 5  # samples in a bin: one for each quantile
_HEAVY_TAIL = 50  # times the median, beyond which positive values get a logarithmic axis


def response(
    store: Source,
    x: str | None = None,
    y: str = "yield",
    *,
    where: str | None = None,
    bins: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the median and mean of a result against a parameter, with bands of half and nine tenths of the samples.

    Parameters
    ----------
    store : str, path or xarray.Dataset
        A store, or a Dataset from `sweep.open` or `sweep.run`.
    x : str, optional
        A name or expression. By default, the parameter that tells most about `y`.
    y : str
        A name or expression. For a condition, its probability is drawn.
    where : str, optional
        Draw only the samples that meet this condition.
    bins : int, optional
        The number of bins, from 2 to 1,000. By default it grows with the number of samples.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> model = sweep.Model(parameters={"r": 0.8, "K": 100}, outputs={"msy": "r*K/4"})
    >>> vary = {"r": [0.2, 1.0], "K": [80, 120]}
    >>> store = sweep.run(sweep.Pipeline(model=model, vary=vary, design={"samples": 1000}), "response.zarr")
    >>> sweep.plots.response(store, y="msy").get_xlabel()
    'r'
    """
    selection = Selection(store, where)
    result = samples.number(selection, y)
    (axis,) = samples.axes_for(selection, result, x)
    (cells,) = samples.bins_along(selection, [axis], bins, fineness=0.5, most=50)
    found = Groups(selection, [axis], [cells]).statistics(result, [] if result.is_truth else _BANDS)
    count = found.count[:-1]
    drawn = count >= (1 if cells.levels is not None or count.max() < 4 * _FEWEST_IN_A_BAND else _FEWEST_IN_A_BAND)
    mean, *quantiles = np.where(drawn, np.vstack([found.mean, found.quantiles])[:, :-1], np.nan)
    marker = "o" if len(cells) <= 12 else ""
    ax = style.axes_or_new(ax)
    if result.is_truth:
        ax.plot(cells.centres, mean, color=style.BLUE, linewidth=2, marker=marker, markersize=4)
        ax.set(ylim=(-0.02, 1.02), ylabel=samples.probability_label(result))
        ax.yaxis.set_major_formatter(samples.in_percent())
    else:
        ax.plot(cells.centres, quantiles[2], color=style.BLUE, linewidth=2, marker=marker, markersize=4, label="median")
        ax.plot(cells.centres, mean, color=style.INK, linewidth=1, linestyle="--", label="mean")
        for k, alpha, name in ((1, 0.3, "25–75%"), (0, 0.15, "5–95%")):
            band = to_rgba(style.BLUE, alpha)
            ax.fill_between(cells.centres, quantiles[k], quantiles[4 - k], color=band, linewidth=0, label=name)
        ax.set_ylabel(samples.label_for(selection, result, 34))
        low, middle, high = (quantiles[k][drawn] for k in (0, 2, 4))
        if drawn.any() and low.min() > 0 and high.max() > _HEAVY_TAIL * np.median(middle):
            ax.set_yscale("log")
        style.legend(ax, columns=4)
    samples.set_axis(ax, "x", samples.label_for(selection, axis), cells)
    samples.footnote(ax, selection, undefined=selection.matched - int(count.sum()))
    return ax


def distribution(
    store: Source, x: str = "yield", *, where: str | None = None, bins: int | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a histogram of a result, or a bar for each of its labels or few values.

    Parameters
    ----------
    store : str, path or xarray.Dataset
        A store, or a Dataset from `sweep.open` or `sweep.run`.
    x : str
        A name, expression or condition.
    where : str, optional
        Draw only the samples that meet this condition.
    bins : int, optional
        The number of bins, from 2 to 1,000. By default it grows with the number of samples.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> model = sweep.Model(parameters={"r": 0.8, "K": 100}, outputs={"msy": "r*K/4"})
    >>> vary = {"r": [0.2, 1.0], "K": [80, 120]}
    >>> store = sweep.run(sweep.Pipeline(model=model, vary=vary, design={"samples": 1000}), "distribution.zarr")
    >>> ax = sweep.plots.distribution(store, "msy", where="K > 100")
    >>> ax.figure.savefig("msy.png")
    """
    selection = Selection(store, where)
    formula = selection.vocabulary.formula(x)
    selection.look_at(formula)
    (cells,) = samples.bins_along(selection, [formula], bins, fineness=1.3, most=60)
    defined, _, quantiles = overall(selection, formula, [0.001, 0.05, 0.5, 0.95, 0.999])
    if not defined:
        raise SweepError(f"{x} is undefined in every sample, so there is nothing to draw. Choose another variable.")
    ax, variable = style.axes_or_new(ax), selection.variable(formula)
    if cells.levels is not None and (len(cells) <= 12 or (variable and variable.flags)):
        remarks = _draw_bars(ax, selection, formula, cells)
    else:
        remarks = _draw_histogram(ax, selection, formula, cells, quantiles.tolist(), defined)
    samples.footnote(ax, selection, *remarks, undefined=selection.matched - defined)
    return ax


def _draw_bars(ax: Axes, selection: Selection, formula: Formula, cells: Bins) -> list[str]:
    shares = Groups(selection, [formula], [cells]).counts()[:-1] / selection.matched
    names, colours = [f"{level:.6g}" for level in cells.centres], [style.BLUE] * len(cells)
    if (variable := selection.variable(formula)) and variable.flags:
        names = [variable.flags[int(code)] for code in cells.centres]
        colours = [samples.label_colours(selection, variable)[name] for name in names]
    elif formula.is_truth:
        names = ["yes" if level else "no" for level in cells.centres]
    bars = ax.barh(range(len(names)), shares, color=colours, height=0.65)
    ax.bar_label(bars, [percent(share) for share in shares], padding=3, fontsize=9)
    ax.set_yticks(range(len(names)), map(style.plain, names))
    ax.set(xlabel="share of samples", ylabel=samples.label_for(selection, formula, 34), xlim=(0, 1.15 * shares.max()))
    ax.xaxis.set_major_formatter(samples.in_percent())
    return []


def _draw_histogram(
    ax: Axes, selection: Selection, formula: Formula, cells: Bins, quantiles: list[float], defined: int
) -> list[str]:
    """A closed fishery's many exact zeros, or a few far values, would flatten the rest, so they are told in words."""
    least, low, median, high, most = quantiles
    if not cells.log and least > 0 and most > _HEAVY_TAIL * median:
        cells = of_range(least, most, min(len(cells), 60), log=True)
    elif not cells.log and 0 < most - least < 0.7 * np.ptp(cells.edges):
        cells = of_range(least, most, min(len(cells), 60))
    zero = selection.vocabulary.formula(f"({formula.text}) == 0")
    both = Groups(selection, [formula, zero], [cells, of_levels(np.array([0.0, 1.0]))]).counts()[:-1, :2]
    apart = both[:, 1].sum() > max(int(both[:, 0].max()), 0.01 * defined) and cells.levels is None
    shares = (both[:, 0] if apart else both.sum(axis=1)) / selection.matched
    ax.stairs(shares, cells.edges, fill=True, color=to_rgba(style.BLUE, 0.75), linewidth=0)
    ax.axvline(median, color=style.INK, linewidth=1.2, label=f"median {median:.3g}".replace("-", "−"))
    spread = f"5–95%: {low:.3g} to {high:.3g}".replace("-", "−")
    ax.axvspan(low, high, color=style.PALE, alpha=0.5, linewidth=0, zorder=0, label=spread)
    ax.set_ylabel("share of samples")
    ax.yaxis.set_major_formatter(samples.in_percent())
    samples.set_axis(ax, "x", samples.label_for(selection, formula), cells)
    style.legend(ax)
    zeros, beyond = both[:, 1].sum() / selection.matched, (defined - both.sum()) / selection.matched
    hidden = [f"{percent(zeros)} exactly 0"] * bool(apart)
    hidden += [f"{percent(beyond)} beyond the axis"] * bool(beyond)
    return [f"Not in the bars: {', '.join(hidden)}."] if hidden else []


def series_of(selection: Selection) -> list[str]:
    """The outputs that lie along one dimension of numbers, such as time."""
    dataset, outputs = selection.dataset, (v for v in selection.vocabulary.variables.values() if v.role == "output")
    return [v.name for v in outputs if len(v.dims) == 1 and dataset[v.dims[0]].dtype.kind in "iuf"]


def fan_chart(store: Source, state: str | None = None, *, where: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the median of a state through time, with bands of half and nine tenths of the samples.

    Parameters
    ----------
    store : str, path or xarray.Dataset
        A store, or a Dataset from `sweep.open` or `sweep.run`, whose `[trajectory]` has `times`.
    state : str, optional
        A state, or an output of a Python function that is a series. By default, the first.
    where : str, optional
        Draw only the samples that meet this condition.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> course = {"until": 10, "times": [0, 5, 10]}
    >>> study = sweep.Pipeline(model="schaefer", vary={"E": [0, 50]}, design={"samples": 100}, trajectory=course)
    >>> sweep.plots.fan_chart(sweep.run(study, "fan.zarr")).get_xlabel()
    'time, t'
    """
    selection = Selection(store, where)
    model, table = selection.pipeline.model, selection.pipeline.trajectory
    if model.states:
        if table is None or not table.times:
            raise SweepError("the store holds no states through time. Add `times` to [trajectory], and run it again.")
        if (state := canonical(state or next(iter(model.states)))) not in model.states:
            raise SweepError(f"{state!r} is not a state. {suggest(state, model.states)}")
        name, label = canonical(f"{state}_path"), style.state_label(model, state, 34)
    else:
        series = series_of(selection)
        if (name := state or next(iter(series), "")) not in series:
            lacking = f"{name!r} is not a series" if name else "the store holds no series"
            raise SweepError(f"{lacking}, with one number for each time. {suggest(name, series)}")
        label = style.label(name)
    (dim,) = selection.vocabulary.variables[name].dims
    times = selection.dataset[dim].to_numpy()

    def by_time(part: Selection) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for block in part.blocks([name]):
            yield np.tile(np.arange(len(times)), len(block[name])), block[name].ravel().astype(float)

    quantiles = statistics(selection, by_time, len(times), _BANDS).quantiles
    if not selection.matched:
        raise SweepError("no sample is left to draw. Widen the condition.")
    ax = style.axes_or_new(ax)
    ax.plot(times, quantiles[2], color=style.BLUE, linewidth=2, marker="o" * (len(times) <= 12), label="median")
    for inset, share in enumerate(("5–95%", "25–75%")):
        colour = to_rgba(style.BLUE, 0.15 * (inset + 1))
        ax.fill_between(times, quantiles[inset], quantiles[-1 - inset], color=colour, linewidth=0, label=share)
    if table and state in table.below:
        ax.axhline(table.below[state], color=style.RED, linewidth=1, linestyle="--", label="threshold")
    ax.set(xlabel="time, t" if dim == "t" else style.label(dim), ylabel=label)
    ax.set_ylim(bottom=0 if np.nanmin(quantiles) >= 0 or model.states else None)
    ax.margins(x=0)
    style.legend(ax, columns=4)
    samples.footnote(ax, selection)
    return ax
