"""Figures of a fit: what it predicts, what it misses, what it has learnt, and how steady it is."""

import json
import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from sweep.arrays import Floats
from sweep.errors import SweepError, suggest
from sweep.fitting.result import Fit
from sweep.model.elements import members, split_commas
from sweep.store.fits import fit_in
from sweep.store.reading import Source
from sweep.views.plots import style

_MOST_PANELS, _MOST_PAIRED, _MOST_DOTS = 12, 6, 1500
_WIDE = 30  # times from end to end, beyond which positive values get a logarithmic axis
_ENDS = (0.002, 0.998)  # of the draws that an axis shows


def predictions(fit: Fit | Source, of: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the data against what the posterior predicts, in a panel for each observed series.

    Parameters
    ----------
    fit : Fit, str, path or xarray.Dataset
        What `sweep.fit` returns, or the store of a fitted study.
    of : str, optional
        One series. By default all, up to twelve.
    ax : matplotlib.axes.Axes, optional
        The place that the panels share. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel. The dark band holds 90% of the model's values, and the pale one should hold 90% of the data.

    Examples
    --------
    >>> sweep.plots.predictions(sweep.fit("simulated_stock", draws=400)).get_ylabel()
    'index'
    """
    data, expected, predicted = _groups(fit, "observed_data", "expected", "posterior_predictive")
    names, time = _chosen(data, of), data["time"].values
    panels = _stacked(ax, len(names))
    for name, panel in zip(names, panels, strict=True):
        _band(panel, time, predicted[name], 0.14, "90% of new data")
        _band(panel, time, expected[name], 0.3, "90% of the model", median=True)
        panel.plot(time, data[name], "o", color=style.INK, markersize=3.2, label="data")
        panel.set_ylabel(style.plain(name))
    style.legend(panels[0])
    return panels[0]


def residuals(fit: Fit | Source, of: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw how far each observation lies from the model, in standard deviations of its error.

    Parameters
    ----------
    fit : Fit, str, path or xarray.Dataset
        What `sweep.fit` returns, or the store of a fitted study.
    of : str, optional
        One series. By default all, up to twelve.
    ax : matplotlib.axes.Axes, optional
        The place that the panels share. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel. A dot is the posterior's median, and its line holds 90%. Runs of one sign show a wrong model.

    Examples
    --------
    >>> sweep.plots.residuals(sweep.fit("simulated_stock", draws=400)).get_ylabel()
    'residual of index (sd)'
    """
    (found,) = _groups(fit, "residuals")
    names, time = _chosen(found, of), found["time"].values
    panels = _stacked(ax, len(names))
    for name, panel in zip(names, panels, strict=True):
        low, middle, high = _spread(found[name])
        panel.axhspan(-2, 2, color=style.PALE, alpha=0.45, linewidth=0)
        panel.axhline(0, color=style.GREY, linewidth=0.8)
        panel.vlines(time, low, high, color=style.BLUE, linewidth=1, alpha=0.6)
        panel.plot(time, middle, "o", color=style.BLUE, markersize=3.5)
        panel.set_ylabel(style.label(f"residual of {name} (sd)", width=24))
    return panels[0]


def history(fit: Fit | Source, of: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the course of the states over the years of the data, as the posterior has it.

    Parameters
    ----------
    fit : Fit, str, path or xarray.Dataset
        What `sweep.fit` returns, or the store of a fitted study.
    of : str, optional
        A state, an output or a noise. By default the states, up to twelve.
    ax : matplotlib.axes.Axes, optional
        The place that the panels share. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel, with the median and a band for 90% of the draws.

    Examples
    --------
    >>> sweep.plots.history(sweep.fit("simulated_stock", draws=400), "depletion").get_ylabel()
    'depletion'
    """
    (found,) = _groups(fit := fit_in(fit), "states")
    names = _chosen(found, of) if of else _states(fit)
    panels = _stacked(ax, len(names))
    for name, panel in zip(names, panels, strict=True):
        _band(panel, found["time"].values, found[name], 0.25, "90% of the draws", median=True)
        panel.set(ylabel=style.plain(name), ylim=(min(0, panel.dataLim.y0), None))
    style.legend(panels[0])
    return panels[0]


def prior_and_posterior(fit: Fit | Source, of: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw each parameter's posterior over its prior. Where they are alike, the data have said nothing.

    Parameters
    ----------
    fit : Fit, str, path or xarray.Dataset
        What `sweep.fit` returns, or the store of a fitted study.
    of : str, optional
        Parameters, with commas between them. By default all, up to twelve.
    ax : matplotlib.axes.Axes, optional
        The place that the panels share. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel. Each histogram is scaled to the same height.

    Examples
    --------
    >>> sweep.plots.prior_and_posterior(sweep.fit("simulated_stock", draws=400), "r").get_xlabel()
    'r'
    """
    posterior, prior = _groups(fit, "posterior", "prior")
    names = _chosen(posterior, of)
    across = len(names) if len(names) < 4 else 2 if len(names) == 4 else 3
    panels = _grid(ax, math.ceil(len(names) / across), across, (max(2.1, 4 / across), 1.7), len(names))
    for name, panel in zip(names, panels, strict=True):
        drawn = {"prior": prior[name].values.ravel(), "posterior": posterior[name].values.ravel()}
        ends = [*np.quantile(drawn["prior"], (0.01, 0.99)), *np.quantile(drawn["posterior"], _ENDS)]
        logged = _scale(panel.xaxis, min(ends), max(ends))
        for (label, values), colour in zip(drawn.items(), (style.GREY, style.BLUE), strict=True):
            values = np.log(values[values > 0]) if logged else values
            counts, edges = np.histogram(values, 28, tuple(np.quantile(values, _ENDS)))
            shade: dict[str, Any] = {"fill": True, "color": colour, "alpha": 0.3 if label == "prior" else 0.75}
            panel.stairs(counts / counts.max(), np.exp(edges) if logged else edges, label=label, linewidth=0, **shade)
        panel.set(xlabel=style.plain(name), yticks=[], xlim=(min(ends), max(ends)))
        panel.spines["left"].set_visible(False)
    style.legend(panels[0])
    return panels[0]


def pairs(fit: Fit | Source, of: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the posterior of each pair of parameters. A thin ridge shows two that are known only together.

    Parameters
    ----------
    fit : Fit, str, path or xarray.Dataset
        What `sweep.fit` returns, or the store of a fitted study.
    of : str, optional
        Parameters, with commas between them. By default all, or the six that are most strongly tied.
    ax : matplotlib.axes.Axes, optional
        The place that the panels share. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel. Each has up to 1,500 draws, and their rank correlation.

    Examples
    --------
    >>> sweep.plots.pairs(sweep.fit("simulated_stock", draws=400), "r,K").get_ylabel()
    'K'
    """
    (posterior,) = _groups(fit, "posterior")
    draws = posterior[_chosen(posterior, of, None)].to_dataframe()
    if draws.shape[1] < 2:
        raise SweepError("pairs need two parameters. Name more, or draw the prior and the posterior instead.")
    ties = draws.corr("spearman")
    strongest = (ties.abs() - np.eye(len(ties))).max().nlargest(_MOST_PANELS if of else _MOST_PAIRED).index
    names, dots = [name for name in draws if name in strongest], draws.iloc[:: max(1, len(draws) // _MOST_DOTS)]
    side = len(names) - 1
    for k, panel in enumerate(panels := _grid(ax, side, side, (max(1.5, 3.6 / side),) * 2, side**2)):
        row, column = divmod(k, side)
        if column > row:
            panel.remove()
            continue
        x, y = names[column], names[row + 1]
        panel.plot(
            dots[x], dots[y], ".", color=style.BLUE, markersize=2.5, alpha=0.3, markeredgewidth=0, rasterized=True
        )
        for axis, name, outer in ((panel.xaxis, x, row == side - 1), (panel.yaxis, y, column == 0)):
            _scale(axis, *(ends := np.quantile(draws[name], _ENDS)))
            panel.set(**{f"{axis.axis_name}lim": ends, f"{axis.axis_name}label": style.plain(name) * outer})
        panel.tick_params(labelbottom=row == side - 1, labelleft=column == 0, labelsize=8)
        panel.set_title(f"{ties.loc[x, y]:+.2f}".replace("-", "−"), loc="right", fontsize=8, color=style.GREY, pad=2)
    return panels[0]


def retrospective(fit: Fit | Source, of: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the fitted course again with the last years of data left out, one more each time, and give Mohn's rho.

    Parameters
    ----------
    fit : Fit, str, path or xarray.Dataset
        What `sweep.fit` returns, or the store of a fitted study.
    of : str, optional
        A state or an output. By default the states, up to twelve.
    ax : matplotlib.axes.Axes, optional
        The place that the panels share. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel. Rho is the mean relative distance of the dots from the line with all the data.

    Examples
    --------
    >>> sweep.plots.retrospective(sweep.fit("simulated_stock", draws=400)).get_ylabel()
    'B'
    """
    (found,) = _groups(fit := fit_in(fit), "retrospective")
    courses, time = found["value"].to_dataset("quantity"), found["time"].values
    names = _chosen(courses, of) if of else _states(fit)
    panels = _stacked(ax, len(names))
    for name, panel in zip(names, panels, strict=True):
        whole, *peeled = courses[name].values
        for k, course in enumerate(peeled):
            colour, last = (
                colormaps[style.SEQUENTIAL](0.85 - 0.7 * k / len(peeled)),
                np.flatnonzero(course == course)[-1:],
            )
            label = "with later data left out" if k == len(peeled) // 2 else None
            panel.plot(time, course, "o-", color=colour, linewidth=1, markersize=4, markevery=list(last), label=label)
        panel.plot(time, whole, color=style.INK, linewidth=1.6, label="with all data")
        rho = f"Mohn's rho {float(found['rho'].sel(quantity=name)):+.3f}".replace("-", "−")
        panel.text(0.02, 0.04, rho, transform=panel.transAxes, fontsize=9)
        panel.set(ylabel=style.plain(name), ylim=(min(0, panel.dataLim.y0), None))
    style.legend(panels[0])
    return panels[0]


def _groups(source: Fit | Source, *names: str) -> list[xr.Dataset]:
    fit = fit_in(source)
    for name in names:
        if name in fit.tree:
            continue
        if fit.share is not None:
            raise SweepError("a fit by keep has no observations. Draw its history, priors or pairs instead.")
        if fit.posterior is None:
            raise SweepError("this figure needs the posterior. Fit again, and ask for it.")
        raise SweepError(f"this fit has no {name}. It needs states, more times than parameters, and peels above 0.")
    return [fit.tree[name].to_dataset() for name in names]


def _chosen(group: xr.Dataset, of: str | None, most: int | None = _MOST_PANELS) -> list[str]:
    known = list(map(str, group.data_vars))
    names = known if of is None else [of] if of in known else list(members(map(str.strip, split_commas(of)), known))
    if unknown := [name for name in names if name not in known]:
        raise SweepError(f"{unknown[0]!r} is not in this part of the fit. {suggest(unknown[0], known)}")
    if not names:
        raise SweepError("the fit has nothing of this kind to draw. Choose another figure.")
    return names[:most]


def _states(fit: Fit) -> list[str]:
    if not (states := json.loads(fit.tree.attrs["states"])):
        raise SweepError("the model has no states. Name an output to draw.")
    return list(states[:_MOST_PANELS])


def _spread(draws: xr.DataArray) -> Floats:
    return np.quantile(draws.values.reshape(-1, draws.shape[-1]), [0.05, 0.5, 0.95], axis=0)


def _band(ax: Axes, time: Floats, draws: xr.DataArray, alpha: float, label: str, *, median: bool = False) -> None:
    low, middle, high = _spread(draws)
    known = np.isfinite(low + high)
    ax.fill_between(time[known], low[known], high[known], color=style.BLUE, alpha=alpha, linewidth=0, label=label)
    if median:
        ax.plot(time[known], middle[known], color=style.BLUE, linewidth=1.4)


def _scale(axis: Any, low: float, high: float) -> bool:
    """Whether it has become logarithmic."""
    if logged := 0 < _WIDE * low < high:
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})
        axis.set_minor_formatter(NullFormatter())
        axis.set_major_formatter("{x:g}")
    axis.set_major_locator(
        LogLocator(subs=(1, 3) if high < 60 * low else (1,), numticks=5) if logged else MaxNLocator(3)
    )
    return logged


def _stacked(ax: Axes | None, count: int) -> list[Axes]:
    panels = _grid(ax, count, 1, (style.SIZE[0], max(1.7, 3.2 / count)), count)
    for panel in panels[:-1]:
        panel.sharex(panels[-1])
        panel.tick_params(labelbottom=False)
    panels[-1].set_xlabel("time")
    panels[-1].xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    return panels


def _grid(ax: Axes | None, rows: int, columns: int, each: tuple[float, ...], count: int) -> list[Axes]:
    """Panels in the place of `ax`, which becomes the first. A figure of the usual size grows to hold them."""
    ax = style.axes_or_new(ax)
    if count == 1:
        return [ax]
    figure, place = ax.get_figure(root=True), ax.get_subplotspec()
    if figure is None or place is None:
        raise SweepError("these axes cannot be divided into panels. Give a subplot, or name one thing to draw.")
    if len(figure.axes) == 1 and tuple(figure.get_size_inches()) == style.SIZE:
        figure.set_size_inches(columns * each[0], rows * each[1] + 0.4)
    cells = figure.add_gridspec(rows, columns) if len(figure.axes) == 1 else place.subgridspec(rows, columns)
    ax.set_subplotspec(cells[0])
    panels = [ax, *(ax.figure.add_subplot(cells[k]) for k in range(1, count))]
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return panels
