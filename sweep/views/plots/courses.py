"""One trajectory: against time, and among its states."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sweep.analyses.dynamics.integrator import Integrator
from sweep.analyses.equilibria.listing import equilibria
from sweep.errors import SweepError, suggest
from sweep.model.definition import Model, indexing_of
from sweep.model.elements import canonical, families, family_of, is_long
from sweep.model.kinds import kind_of
from sweep.views.plots import style
from sweep.views.plots.profiles import shaded_lines
from sweep.views.plots.style import state_label

_ALIKE = 30  # lines share a panel while the tallest is at most this many times the others
_MOST_DOTS = 120  # of a map's steps; more would blur into a line
_GRID = 160  # points a side, for nullclines


def panels(count: int, height: float = 1.9) -> list[Axes]:
    """New axes one above the other, with one horizontal axis."""
    first = style.new_axes((6.4, 1 + height * count))
    figure: Any = first.figure
    grid = figure.add_gridspec(count, 1)
    first.set_subplotspec(grid[0])
    stack = [first, *(figure.add_subplot(grid[row], sharex=first) for row in range(1, count))]
    for ax in stack:
        ax.spines[["top", "right"]].set_visible(False)
        ax.ticklabel_format(useOffset=False)
        ax.label_outer()
    return stack


def time_series(model: Model, table: pd.DataFrame) -> Axes:
    """The states, and below them the outputs. Lines of very different sizes get panels of their own."""
    kinds = {"states": list(model.states), "outputs": list(model.outputs)}
    groups = [(kind, group) for kind, names in kinds.items() for group in _panels_for(table, names)]
    stack, colours = panels(len(groups)), {kind: cycle(style.COLOURS) for kind in kinds}
    fan = canonical(f"{kinds['states'][0]}_q05") in table and f"{kinds['states'][0]}_q05" not in model.outputs
    for ax, (kind, names) in zip(stack, groups, strict=True):
        if is_long(names) and len(families(names)) == 1:
            _draw_family(ax, model, table, names)
            continue
        for name in names:
            label = state_label(model, name, 60)
            (line,) = ax.plot(table["t"], table[name], color=next(colours[kind]), linewidth=1.4, label=label)
            if kind_of(model).discrete and len(table) <= _MOST_DOTS:
                line.set(marker="o", markersize=2.5)
            for low, high in (("q05", "q95"), ("q25", "q75")) if fan else ():
                band = table[canonical(f"{name}_{low}")], table[canonical(f"{name}_{high}")]
                ax.fill_between(table["t"], *band, color=line.get_color(), alpha=0.2, linewidth=0)
        ax.set_ylabel(state_label(model, names[0]) if len(names) == 1 else kind)
        ax.margins(x=0)
        if kind == "states":
            ax.set_ylim(bottom=-0.02 * ax.get_ylim()[1])
        if len(names) > 1:
            style.legend(ax, columns=3 if max(len(state_label(model, name, 60)) for name in names) < 27 else 2)
    stack[-1].set_xlabel("time, t")
    if kind_of(model).discrete:
        stack[-1].locator_params(axis="x", integer=True, steps=[1, 2, 5, 10])
    if fan:
        stack[0].set_title("the mean, with half and nine tenths of the replicates", loc="left", fontsize="medium")
    return stack[0]


def _draw_family(ax: Axes, model: Model, table: pd.DataFrame, names: list[str]) -> None:
    family, described = family_of(names[0]), {**model.states, **model.outputs}[names[0]]
    shaded_lines(ax, table["t"], table[names].to_numpy().T, names, ", ".join(indexing_of(model).over.get(family, ())))
    ax.set_ylabel(style.label(family, described.about, described.unit, width=24))
    ax.margins(x=0)


def _panels_for(table: pd.DataFrame, names: list[str]) -> list[list[str]]:
    """A long family has a panel to itself."""
    long = [family for family in families(names).values() if is_long(family)]
    return [*long, *_alike(table, [name for name in names if not any(name in family for family in long)])]


def _alike(table: pd.DataFrame, names: list[str]) -> list[list[str]]:
    sizes = table[names].abs().max().fillna(0).sort_values(ascending=False)
    groups: list[list[str]] = []
    for name, size in sizes.items():
        if not groups or 0 < _ALIKE * size < sizes[groups[-1][0]]:
            groups.append([])
        groups[-1].append(str(name))
    return [[name for name in names if name in group] for group in groups]


def portrait_axes(model: Model, names: Sequence[str]) -> list[str]:
    """The states to draw: those named, or else all of up to three, or else the first two."""
    if unknown := [name for name in names if name not in model.states]:
        raise SweepError(f"--axes: {unknown[0]!r} is not a state. {suggest(unknown[0], model.states)}")
    if names and not 2 <= len(set(names)) == len(names) <= 3:
        raise SweepError("--axes: takes two or three different states. Write, say, --axes x,y.")
    return list(names or model.states)[: 3 if names or len(model.states) <= 3 else 2]


def phase_portrait(model: Model, table: pd.DataFrame, names: list[str]) -> Axes:
    """With one state, its rate against itself. Two states have nullclines, unless time or other states move them."""
    ax: Any = style.new_axes((5.6, 4.6))
    rests, remarks = _equilibria(model)
    path = table[names].to_numpy().T
    tops = np.where(path.max(axis=1) > 0, path.max(axis=1), 1.0)
    shown = rests[(rests[names] <= 3 * tops).all(axis=1)]
    tops = 1.08 * np.vstack([tops, shown[names]]).max(axis=0)
    if hidden := len(rests) - len(shown):
        remarks.append(f"{hidden} of the {len(rests)} equilibria lie{'s' * (hidden == 1)} beyond the axes.")
    spots, handles = shown[names].to_numpy().T, []
    kind = kind_of(model)
    if len(names) == 1 and kind.discrete:  # a cobweb: each value against the next
        ax.axline((0, 0), slope=1, color=style.PALE, linewidth=0.8, zorder=0)
        ax.set_ylabel(style.plain(f"next {names[0]}"))
        doubled = np.repeat(path[0], 2)
        path, spots = np.array([doubled[:-1], doubled[1:]]), np.vstack([spots, spots])
    elif len(names) == 1:
        _draw_rate(ax, model, tops[0])
        path, spots = np.vstack([path, 0 * path]), np.vstack([spots, 0 * spots])
    elif len(names) == 3:
        figure = ax.figure
        ax.remove()
        ax = figure.add_subplot(projection="3d", computed_zorder=False)
        ax.set_box_aspect(None, zoom=0.88)
        ax.locator_params(nbins=4)
    elif len(model.states) == 2 and not (kind.forced or kind.discrete):
        handles = _draw_field(ax, model, names, tops)
    form = "." if kind.discrete and len(names) > 1 else "-"
    ax.plot(*path, form, color=style.INK, linewidth=1.1, markersize=3, label="trajectory")
    ax.plot(*path[:, :1], "s", color=style.INK, markersize=5, label="start")
    for stable, fill, name in ((True, style.RED, "stable equilibrium"), (False, "white", "not stable")):
        if (chosen := (shown["stable"] == stable).to_numpy()).any():
            ax.plot(*spots[:, chosen], "o", color=style.RED, markerfacecolor=fill, label=name, zorder=3 + stable)
    for axis, name, top in zip("xyz", names, tops, strict=False):
        ax.set(**{f"{axis}label": state_label(model, name, 34), f"{axis}lim": (-0.03 * top, top)})
    style.legend(ax, [*ax.get_legend_handles_labels()[0], *handles], columns=3 if handles else 4)
    if remarks:
        ax.figure.supxlabel(style.plain("\n".join(remarks)), fontsize=8, color=style.GREY)
    return ax


def _equilibria(model: Model) -> tuple[pd.DataFrame, list[str]]:
    try:
        return equilibria(model), []
    except SweepError:  # the trajectory is still worth drawing
        why = "The model depends on time, so it has no equilibria." if kind_of(model).forced else ""
        return pd.DataFrame(columns=[*model.states, "stable"], dtype=float), [why or "Equilibria cannot be listed."]


def _rates(model: Model, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rates, and the same without the factor that makes an axis a nullcline."""
    integrator = Integrator(model, rtol=1e-6, max_steps=1)
    growth = integrator.growth(states)
    return np.where(integrator.logs[:, None], growth * states, growth), growth


def _draw_rate(ax: Axes, model: Model, top: float) -> None:
    states = np.linspace(1e-9, 1, 400)[None] * top
    ax.axhline(0, color=style.PALE, linewidth=0.8, zorder=0)
    ax.plot(states[0], _rates(model, states)[0][0], color=style.BLUE)
    ax.set_ylabel(style.plain(f"rate of {next(iter(model.states))}{' at t = 0' * kind_of(model).forced}"))


def _draw_field(ax: Axes, model: Model, names: list[str], tops: np.ndarray) -> list[Line2D]:
    x, y = np.meshgrid(*(np.linspace(1e-9, 1, _GRID) * top for top in tops))
    order = [list(model.states).index(name) for name in names]
    rates, growth = (part[order].reshape(2, _GRID, _GRID) for part in _rates(model, np.array([x.flat, y.flat])[order]))
    with np.errstate(all="ignore"):
        arrows = np.nan_to_num(rates / np.hypot(*(rates / tops[:, None, None])))[:, 5::10, 5::10] / 28
    ax.quiver(x[5::10, 5::10], y[5::10, 5::10], *arrows, angles="xy", scale_units="xy", scale=1, color="#C4C4C4")
    handles = []
    for name, values, colour in zip(names, growth, (style.BLUE, style.ORANGE), strict=True):
        if (values < 0).any() and (values > 0).any():
            ax.contour(x, y, np.ma.masked_invalid(values), [0], colors=colour, linewidths=1.4)
            handles.append(Line2D([], [], color=colour, label=style.plain(f"nullcline of {name}")))
    return handles
