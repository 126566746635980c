"""Figures for the comparison of harvest rules: their trade-off, and the Kobe plot."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from sweep.errors import SweepError
from sweep.model.elements import canonical
from sweep.model.kinds import kind_of
from sweep.results.queries.groups import Groups, bins_for
from sweep.results.queries.selection import Selection
from sweep.store import reading
from sweep.store.subsample import random_keys
from sweep.study.structure import axes_of
from sweep.views.plots import samples, style

QUADRANTS = {  # (overfished, overfishing), with the colours that the tuna commissions use
    (False, False): ("healthy", "#BFE3C0"),
    (False, True): ("overfishing", "#FAD9A6"),
    (True, False): ("overfished", "#FBF1A9"),
    (True, True): ("overfished and overfishing", "#F2B5B0"),
}

STATUS = ("stock_over_msy", "fishing_over_msy")  # of a fitted stock, at the end of its data

_MOST_DOTS = 3000
_MOST_LINES = 8  # in a legend
_MOST_LEVELS = 10_000  # of a lever, so that a grid's levels are never binned


def comparison(selection: Selection, names: list[str]) -> pd.DataFrame:
    """A row for each combination of the grid's levers, with the number of `samples` and the mean of each of `names`."""
    levers = axes_of(selection.pipeline)
    if not levers:
        raise SweepError('there are no rules to compare. Put their parameters on a grid: grid = ["F"] in [design].')
    keys = [selection.vocabulary.formula(name) for name in levers]
    groups = Groups(selection, keys, bins_for(selection, keys, 2, most_levels=_MOST_LEVELS))
    found = [groups.statistics(samples.number(selection, name)) for name in names]
    occupied = np.flatnonzero(found[0].count)
    indices = zip(levers, groups.bins, np.unravel_index(occupied, groups.shape), strict=True)
    columns = {name: np.asarray(bins.levels)[index] for name, bins, index in indices}
    columns["samples"] = found[0].count[occupied]
    return pd.DataFrame(columns | {name: each.mean[occupied] for name, each in zip(names, found, strict=True)})


def risks_in(selection: Selection) -> list[str]:
    table = selection.pipeline.trajectory
    names = (canonical(f"{name}_{measure}") for name in (table.below if table else ()) for measure in ("risk", "falls"))
    return [name for name in names if name in selection.vocabulary.variables]


def rule_trade_off(
    store: reading.Source,
    x: str | None = None,
    y: str | None = None,
    *,
    where: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw what each rule of a grid catches against what it risks, as means over the uncertain parameters.

    Parameters
    ----------
    store : str, path or xarray.Dataset
        A study whose design has a grid of levers.
    x, y : str, optional
        Variables or expressions. By default the first risk of `[trajectory]`, and `mean_catch`.
    where : str, optional
        Use only the samples that meet this condition.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. A line joins the levels of the first lever, whose ends are labelled.

    Examples
    --------
    >>> store = sweep.run("hockey_stick", samples=10, indices=False, report=False)
    >>> sweep.plots.rule_trade_off(store).get_xlabel().endswith("depletion_risk")
    True
    """
    selection = Selection(store, where)
    if not (x := x or next(iter(risks_in(selection)), None)):
        raise SweepError("the study has no risk to draw. Add `below` to its [trajectory], or name a result with -x.")
    y = y or ("mean_catch" if "mean_catch" in selection.vocabulary.variables else "total_catch")
    table, ax = comparison(selection, [x, y]), style.axes_or_new(ax)
    first, *others = axes_of(selection.pipeline)
    lines = list(table.groupby(others)) if others else [((), table)]
    for k, (levels, rows) in enumerate(lines):
        colour = style.COLOURS[k] if len(lines) <= _MOST_LINES else colormaps[style.SEQUENTIAL](k / len(lines))
        label = ", ".join(f"{name} = {level:g}" for name, level in zip(others, levels, strict=True))
        ax.plot(rows[x], rows[y], "o-", color=colour, markersize=3.5, linewidth=1.1, label=style.plain(label))
    for _, row in lines[0][1].iloc[:: max(1, len(lines[0][1]) // 6)].iterrows():
        text = style.plain(f"{first} = {row[first]:g}")
        ax.annotate(text, (row[x], row[y]), (4, -9), textcoords="offset points", fontsize=7, color=style.GREY)
    ax.margins(x=0.1)
    ax.set(
        **{
            f"{axis}label": samples.label_for(selection, samples.number(selection, n), 34)
            for axis, n in zip("xy", (x, y), strict=True)
        }
    )
    if x in risks_in(selection):
        ax.xaxis.set_major_formatter(samples.in_percent())
    if 1 < len(lines) <= _MOST_LINES:
        style.legend(ax)
    samples.footnote(ax, selection)
    return ax


def msy_ratios(selection: Selection) -> tuple[str, str] | None:
    """Stock and harvest rate over their MSY levels, as expressions: at the end of a projection, or else at rest."""
    model, known, table = selection.pipeline.model, selection.vocabulary.variables, selection.pipeline.trajectory
    stocks = [*(table.below if table else ()), "biomass", "SSB", *(model.states if len(model.states) == 1 else ())]
    for end in ("_final", ""):
        for name in stocks:
            now, best = canonical(name + end), canonical(f"msy_{name}")
            if {now, best, f"yield{end}", "msy_yield"} <= set(known):
                return f"{now}/{best}", f"(yield{end}/max({now}, 1e-300))/(msy_yield/{best})"
    return None


def kobe(
    store: reading.Source,
    x: str | None = None,
    y: str | None = None,
    *,
    where: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the Kobe plot: each sample's stock and fishing, against their levels at maximum sustainable yield.

    Parameters
    ----------
    store : str, path or xarray.Dataset
        A fitted stock, or a study with `kind = "msy"` in its `[policy]`, unless `x` and `y` are given.
    x, y : str, optional
        Expressions for the two ratios. By default the stock is what `[trajectory]` watches, an output named `biomass`
        or `SSB`, or the only state; and fishing is the yield over the stock. Both are taken at the end of a projection,
        or else at the reference equilibrium. For a fitted stock they are its status at the end of the data.
    where : str, optional
        Use only the samples that meet this condition.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Each quadrant shows its share of all the samples, and up to 3,000 are drawn.

    Examples
    --------
    >>> store = sweep.run("hockey_stick", samples=10, indices=False, report=False)
    >>> sweep.plots.kobe(store, where="F == 0.2").get_xlabel()
    'stock over its MSY level'
    """
    selection = Selection(store, where)
    is_fitted = set(STATUS) <= set(selection.vocabulary.variables)
    usual = STATUS if is_fitted else msy_ratios(selection) or (None, None)
    if not ((x := x or usual[0]) and (y := y or usual[1])):
        raise SweepError('a Kobe plot needs MSY levels. Add kind = "msy" to [policy], or give both ratios, -x and -y.')
    counts, dots, undefined = dict.fromkeys(QUADRANTS, 0), np.empty((3, 0)), 0
    formulas = [samples.number(selection, text) for text in (x, y)]
    for block in selection.blocks(["sample", *formulas[0].names, *formulas[1].names], gaps=True):
        stock, fishing = (selection.value(formula, block) for formula in formulas)
        known = np.isfinite(stock) & np.isfinite(fishing)
        undefined += int((~known).sum())
        for low, hard in counts:
            counts[low, hard] += int((known & ((stock < 1) == low) & ((fishing > 1) == hard)).sum())
        dots = np.hstack([dots, np.array([stock, fishing, random_keys(block["sample"])])[:, known]])
        dots = dots[:, np.argsort(dots[2])[:_MOST_DOTS]]
    if not dots.size:
        raise SweepError("no sample has both ratios, so there is no Kobe plot to draw. Check the MSY results.")
    ax = style.axes_or_new(ax)
    right, top = (min(max(2.0, 1.05 * np.quantile(row, 0.99)), 6.0) for row in dots[:2])
    for (low, hard), (name, colour) in QUADRANTS.items():
        corner, size = (0 if low else 1, 1 if hard else 0), (1 if low else right - 1, top - 1 if hard else 1)
        ax.add_patch(Rectangle(corner, *size, color=colour, linewidth=0, zorder=0))
        sides: dict[str, Any] = {"ha": "left" if low else "right", "va": "top" if hard else "bottom"}
        share = f"{counts[low, hard] / sum(counts.values()):.0%}"
        ax.text(
            0.02 if low else 0.98,
            0.98 if hard else 0.02,
            share,
            transform=ax.transAxes,
            weight="bold",
            gid=name,
            **sides,
        )
    ax.plot(*np.minimum(dots[:2], [[right], [top]]), ".", color=style.INK, markersize=2.5, alpha=0.4, markeredgewidth=0)
    ax.set(xlim=(0, right), ylim=(0, top), xlabel="stock over its MSY level", ylabel="fishing over its MSY level")
    means = "Each dot is a sample's mean over the noise." * (
        kind_of(selection.pipeline.model).random and (x, y) != STATUS
    )
    samples.footnote(ax, selection, means, undefined=undefined)
    return ax
