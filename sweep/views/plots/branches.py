"""The bifurcation diagram along one parameter, and the map of regimes along two."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from sweep.analyses.bifurcations.diagram import Diagram
from sweep.model.definition import Model
from sweep.model.elements import canonical, thinned
from sweep.views.plots import style
from sweep.views.plots.courses import panels
from sweep.views.plots.style import state_label

_LINES: dict[int, dict[str, Any]] = {
    -1: {"label": "stable", "color": style.BLUE, "linewidth": 2, "zorder": 3},
    1: {"label": "unstable", "color": style.GREY, "linewidth": 1.1, "linestyle": "--"},
    0: {"label": "marginal", "color": style.PINK, "linewidth": 1.4, "linestyle": ":"},
}
_MARKERS = {"hopf": "o", "fold": "s", "transcritical": "D", "switch": "^", "boundary": "v"}
_MARKERS |= {"flip": "P", "neimark_sacker": "o"}
_ONSETS = {"hopf": "Hopf", "flip": "flip", "neimark_sacker": "Neimark-Sacker"}  # of oscillations
_PANELS_FOR_A_FAMILY = 3  # of a long one: its first, middle and last
_MARGIN = 3  # times the range of all that attracts: a branch further out is left off the axes


def bifurcation_diagram(diagram: Diagram, states: list[str]) -> Axes:
    every, states = states, thinned(states, _PANELS_FOR_A_FAMILY)
    stack, model, remarks = panels(len(states), 2.8 if len(states) == 1 else 1.8), diagram.model, []
    for ax, state in zip(stack, states, strict=True):
        for stability, piece in _pieces(diagram.branches):
            ax.plot(piece[diagram.name], piece[state], **_LINES[stability])
        (_draw_orbits if diagram.discrete else _draw_cycles)(ax, diagram, state)
        for _, point in diagram.points.iterrows():
            kind, criticality = point.iloc[0], point.iloc[-1]
            look: dict[str, Any] = {
                "color": style.RED if kind in _ONSETS else style.INK,
                "markersize": 5.5,
                "zorder": 4,
            }
            name = f"{_ONSETS[kind]}, {criticality}" if kind in _ONSETS else kind
            fill = "white" if criticality == "subcritical" else None
            ax.plot(point[diagram.name], point[state], _MARKERS[kind], markerfacecolor=fill, label=name, **look)
        top, highest = _top(diagram, state), diagram.branches[state].max()
        remarks += [state] * bool(highest > top)
        ax.set(ylabel=state_label(model, state), ylim=(-0.04 * top, 1.06 * top), xlim=(diagram.low, diagram.high))
    stack[-1].set_xlabel(state_label(model, diagram.name, 60))
    if handles := {line.get_label(): line for line in stack[0].get_legend_handles_labels()[0]}:
        style.legend(stack[0], list(handles.values()), columns=3)
    above = f"Branches continue above the axes of {', '.join(remarks)}." if remarks else ""
    style.footnote(stack[-1], above, f"{len(states)} of the {len(every)} states are drawn." * (states != every))
    return stack[0]


def _pieces(branches: pd.DataFrame) -> Iterator[tuple[int, pd.DataFrame]]:
    """The stretches of each branch that are stable (-1), marginal (0) or unstable (1) throughout."""
    for _, branch in branches.groupby(branches.columns[0]):
        signs = np.sign(branch["max_real"].fillna(1).to_numpy())
        signs = np.sign(signs[:-1] + signs[1:])  # of each segment
        for start, stop in pairwise([0, *(np.flatnonzero(np.diff(signs)) + 1), len(signs)] * (len(branch) > 1)):
            yield int(signs[start]), branch.iloc[start : stop + 1]


def _draw_cycles(ax: Axes, diagram: Diagram, state: str) -> None:
    """Dots, since a line would have to guess which cycles belong together."""
    cycles = diagram.cycles
    if len(cycles):
        values, lowest, highest = (
            cycles[diagram.name],
            *(cycles[canonical(f"{state}_{end}")] for end in ("trough", "peak")),
        )
        ax.vlines(values, lowest, highest, color="#E0F3EE", linewidth=4.5, zorder=1)
        ax.plot([*values, *values], [*lowest, *highest], ".", color=style.GREEN, markersize=3.5, label="stable cycle")


def _draw_orbits(ax: Axes, diagram: Diagram, state: str) -> None:
    orbits = diagram.orbits[diagram.orbits["cycle_period"] != 1]
    if len(orbits):
        look: dict[str, Any] = {"color": style.GREEN, "marker": ".", "linestyle": "", "markeredgewidth": 0}
        ax.plot(orbits[diagram.name], orbits[state], markersize=1.5, alpha=0.6, rasterized=True, **look)
        ax.plot([], [], markersize=6, label="visited in the long run", **look)


def _top(diagram: Diagram, state: str) -> float:
    branches = diagram.branches
    usual = branches[state][branches["stable"]].groupby(pd.cut(branches[diagram.name], 50), observed=True).median()
    visited = diagram.orbits[state] if diagram.discrete else diagram.cycles[canonical(f"{state}_peak")]
    attracting = np.nanmax([0, usual.max(), visited.max()])
    reach = _MARGIN * attracting if attracting > 0 else _MARGIN * branches[state].quantile(0.9)
    return float(np.nanmax([attracting, branches[state][branches[state] <= reach].max()])) or 1.0


def regime_figure(model: Model, table: pd.DataFrame) -> Axes:
    """Colour is the regime; hatching marks where no equilibrium is stable, or several are."""
    ax, side = style.new_axes((5.8, 4.8)), round(len(table) ** 0.5)
    x, y = (table.iloc[:, k].to_numpy().reshape(side, side) for k in (0, 1))
    colours = style.regime_colours(list(model.states), sorted(set(table["regime"])))
    pixels = np.array([to_rgba(colour) for colour in colours.values()])[pd.Index(colours).get_indexer(table["regime"])]
    ax.pcolormesh(x, y, pixels.reshape(side, side, 4), shading="nearest", rasterized=True)
    handles = [Patch(color=colour, label=style.plain(name)) for name, colour in colours.items()]
    unstable, several = (table["n_stable"] == 0) & table["max_real"].notna(), table["n_stable"] > 1
    for where, hatch, name in ((unstable, "///", "none is stable"), (several, "..", "several are stable")):
        if where.any():
            ax.contourf(x, y, where.to_numpy(float).reshape(side, side), [0.5, 1.5], colors="none", hatches=[hatch])
            handles.append(Patch(facecolor="white", edgecolor=style.INK, hatch=hatch, label=name))
    ax.set(xlabel=state_label(model, table.columns[0], 60), ylabel=state_label(model, table.columns[1], 44))
    style.legend(ax, handles, columns=3)
    return ax
