"""The Pareto front of two aims."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.patches import Patch

from sweep.analyses.conditions import Formula
from sweep.model.expression import Call, Name
from sweep.results.queries.groups import Groups
from sweep.results.queries.ranking import pareto_front as front_of
from sweep.results.queries.selection import Selection
from sweep.store.reading import Source
from sweep.views.plots import style
from sweep.views.plots.samples import bins_along, label_for, number, say_what_is_drawn, set_axis

_GREYS = LinearSegmentedColormap.from_list("greys", ["#E3E3E3", "#333333"])
_MOST_MARKERS = 300


def pareto_front(
    store: Source,
    x: str = "yield",
    y: str = "-max_real",
    *,
    where: str | None = None,
    bins: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The samples that no other beats in both aims, over the density of all. `-name` is an aim to minimise."""
    selection = Selection(store, where)
    aims = [number(selection, text) for text in (x, y)]
    axes, signs = zip(*(_unsigned(selection, aim) for aim in aims), strict=True)
    cells = bins_along(selection, list(axes), bins, fineness=5, most=90)
    counts = Groups(selection, axes, cells).counts()[:-1, :-1]
    front, _, undefined = front_of(selection, aims)
    points = np.unique(front, axis=1) * np.array(signs)[:, None]
    ax = style.axes_or_new(ax)
    density = np.ma.masked_equal(counts.T, 0)
    scale = LogNorm(1, max(counts.max(), 10))
    ax.pcolormesh(cells[0].edges, cells[1].edges, density, cmap=_GREYS, norm=scale, rasterized=True)
    marker = "o" if points.shape[1] <= _MOST_MARKERS else ""
    (line,) = ax.plot(*points, color=style.RED, marker=marker, markersize=3.5, linewidth=1, label="Pareto front")
    line.set_drawstyle("steps-pre")  # a slope between two samples would promise what none achieves
    better = ["more is better" if sign > 0 else "less is better" for sign in signs]
    set_axis(ax, "x", f"{label_for(selection, axes[0])}\n({better[0]})", cells[0])
    set_axis(ax, "y", f"{label_for(selection, axes[1], 34)}\n({better[1]})", cells[1])
    ax.use_sticky_edges = False
    ax.margins(0.02)
    ax.autoscale()
    style.legend(ax, [line, Patch(color="#999999", label="density of samples")])
    say_what_is_drawn(ax, selection, undefined=undefined)
    return ax


def _unsigned(selection: Selection, aim: Formula) -> tuple[Formula, int]:
    """An aim `-name` is drawn as `name`, which has a description and a unit."""
    match aim.tree:
        case Call("negative", (Name(name),)):
            return selection.vocabulary.formula(name), -1
    return aim, 1
