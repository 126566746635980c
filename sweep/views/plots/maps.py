"""Regimes and probabilities over two parameters. The others vary as they do in the store."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from sweep.analyses.base import Variable
from sweep.analyses.conditions import Formula
from sweep.errors import SweepError
from sweep.results.queries.groups import Groups, bins_for
from sweep.results.queries.selection import Selection
from sweep.results.statistics.bins import Bins
from sweep.store.reading import Source
from sweep.views.plots import style
from sweep.views.plots.samples import (
    axes_for,
    bins_along,
    in_percent,
    label_for,
    probability_label,
    say_what_is_drawn,
    set_axis,
)

_CONTOURS = (0.1, 0.5, 0.9)


def regime_map(
    store: Source,
    x: str | None = None,
    y: str | None = None,
    *,
    of: str = "regime",
    where: str | None = None,
    bins: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The most frequent value of the label `of` in each cell, with a white dot that grows with the share of others.

    `x` and `y` are by default the parameters that tell most about it.
    """
    selection = Selection(store, where)
    label = selection.vocabulary.formula(of)
    if not (variable := selection.variable(label)) or not variable.flags:
        raise SweepError(f"{of!r} is not a label, such as regime. For a condition, draw a probability map.")
    axes = axes_for(selection, label, x, y)
    cells = bins_along(selection, axes, bins, fineness=1.5, most=28)
    (kinds,) = bins_for(selection, [label], 1)
    counts = Groups(selection, [*axes, label], [*cells, kinds]).counts()[:-1, :-1, :-1]
    names, colours = [variable.flags[int(code)] for code in kinds.centres], label_colours(selection, variable)
    winner, share = counts.argmax(axis=2), counts.max(axis=2) / np.maximum(counts.sum(axis=2), 1)
    image = np.where(share[..., None] > 0, np.array([to_rgb(colours[name]) for name in names])[winner], 1)
    ax = style.axes_or_new(ax)
    _draw_cells(ax, selection, axes, cells, image)
    shown = {_short(selection, names[k]): colours[names[k]] for k in np.unique(winner[share > 0])[::-1]}
    handles = [Patch(color=colour, label=style.plain(name)) for name, colour in shown.items()]
    style.legend(ax, handles, columns=max(1, 58 // (6 + max(map(len, shown), default=0))))
    mixed = ""
    if len(selection.with_role("parameter")) > 2 and (share % 1).any():
        across, up = np.nonzero(share % 1)
        size = (150 / max(map(len, cells))) ** 2 * (1 - share[across, up])
        ax.scatter(
            cells[0].centres[across], cells[1].centres[up], np.minimum(size, 120), "white", lw=0, rasterized=True
        )
        mixed = f"Colour: the most frequent {variable.name}. Dots: the share of others."
    say_what_is_drawn(ax, selection, mixed, undefined=selection.matched - int(counts.sum()))
    return ax


def probability_map(
    store: Source,
    x: str | None = None,
    y: str | None = None,
    *,
    of: str = "stable",
    where: str | None = None,
    bins: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The share of the samples in each cell that meet the condition `of`.

    `x` and `y` are by default the parameters that tell most about it.
    """
    selection = Selection(store, where)
    condition = selection.vocabulary.condition(of)
    axes = axes_for(selection, condition, x, y)
    cells = bins_along(selection, axes, bins, fineness=1.5, most=50)
    groups = Groups(selection, axes, cells)
    found = groups.statistics(condition)
    share, count = (values.reshape(groups.shape)[:-1, :-1] for values in (found.mean, found.count))
    ax = style.axes_or_new(ax)
    mesh = _draw_cells(ax, selection, axes, cells, share, cmap=style.SEQUENTIAL, vmin=0, vmax=1)
    bar = ax.figure.colorbar(mesh, ax=ax, format=in_percent(), pad=0.03)
    bar.set_label(probability_label(condition))
    if cells[0].levels is None and cells[1].levels is None and count.min() >= 20:
        _draw_contours(ax, cells, share)
    say_what_is_drawn(ax, selection, undefined=selection.matched - int(count.sum()))
    return ax


def label_colours(selection: Selection, variable: Variable) -> dict[str, str]:
    """A colour for each value of a label. It depends on the model, never on which samples are drawn."""
    names, states = list(variable.flags.values()), list(selection.pipeline.model.states)
    if any(set(name.split("+")) <= set(states) for name in names):
        regime = selection.vocabulary.variables.get("regime", variable)
        return style.regime_colours(states, [*regime.flags.values(), *names])
    known = [name for name in names if name not in ("not_computed", "not_run")]
    colours = {name: style.COLOURS[k % len(style.COLOURS)] for k, name in enumerate(known)}
    return dict.fromkeys(names, style.PALE) | colours


def _short(selection: Selection, name: str) -> str:
    """With many states, a regime is easier to read by those that it lacks."""
    states, present = list(selection.pipeline.model.states), name.split("+")
    lost = [state for state in states if state not in present]
    if len(states) > 3 and set(present) <= set(states) and len(lost) < len(present):
        return f"without {', '.join(lost)}" if lost else "all present"
    return name if set(present) <= set(states) else name.replace("_", " ")


def _draw_cells(ax: Axes, selection: Selection, axes: list[Formula], cells: list[Bins], image: Any, **look: Any) -> Any:
    mesh = ax.pcolormesh(cells[0].edges, cells[1].edges, image.swapaxes(0, 1), rasterized=True, **look)
    set_axis(ax, "x", label_for(selection, axes[0]), cells[0])
    set_axis(ax, "y", label_for(selection, axes[1], 34), cells[1])
    return mesh


def _draw_contours(ax: Axes, cells: list[Bins], share: Any) -> None:
    """Of the lightly smoothed shares, since contours of the raw ones trace their sampling noise."""
    from contourpy import contour_generator
    from scipy.ndimage import gaussian_filter

    # Odd reflection continues a slope past the edge, so the contours do not bend there.
    smooth = gaussian_filter(np.pad(share, 6, "reflect", reflect_type="odd"), np.clip(len(share) / 40, 0.55, 1.5))[
        6:-6, 6:-6
    ]
    for level in _CONTOURS:
        lines = contour_generator(z=smooth.T).lines(level)
        colour = "white" if level <= 0.5 else style.INK
        for line in (np.asarray(line) for line in lines if len(line) > len(share) / 2):  # the short ones are noise
            x, y = (np.interp(steps, range(len(bins)), bins.centres) for steps, bins in zip(line.T, cells, strict=True))
            ax.plot(x, y, color=colour, linewidth=0.9)
            middle = np.argsort(line[:, np.ptp(line, axis=0).argmax()])[
                int(len(line) * (0.25 + level / 2))
            ]  # staggered
            ground = {"facecolor": colormaps[style.SEQUENTIAL](level), "linewidth": 0, "pad": 1}
            ax.text(x[middle], y[middle], f"{level:.0%}", color=colour, size=8, ha="center", va="center", bbox=ground)
