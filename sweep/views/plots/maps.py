"""Figures of cells over two axes: regimes, probabilities, and a Pareto front over the density of samples."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm, to_rgb
from matplotlib.patches import Patch

from sweep.analyses.conditions import Formula
from sweep.errors import SweepError
from sweep.model.elements import abbreviated, states_in
from sweep.model.expression import Call, Name
from sweep.results.queries.groups import Groups, bins_for
from sweep.results.queries.ranking import pareto_front as front_of
from sweep.results.queries.selection import Selection
from sweep.results.statistics.bins import Bins
from sweep.store.reading import Source
from sweep.views.plots import samples, style

_CONTOURS = (0.1, 0.5, 0.9)
_GREYS = LinearSegmentedColormap.from_list("greys", ["#E3E3E3", "#333333"])
_MOST_MARKERS = 300  # more would merge into a line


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
    """Map the most frequent regime over two parameters, while the others vary as they do in the store.

    A white dot in a cell grows with the share of other regimes there.

    Parameters
    ----------
    store : str, path or xarray.Dataset
        A store, or a Dataset from `sweep.open` or `sweep.run`.
    x, y : str, optional
        Names or expressions for the axes. By default, the parameters that tell most about `of`.
    of : str
        The label to draw.
    where : str, optional
        Draw only the samples that meet this condition.
    bins : int, optional
        The number of bins along each axis, from 2 to 1,000. By default it grows with the number of samples.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> study = sweep.Pipeline(model="schaefer", vary={"E": [0, 150], "r": [0.2, 1.0]}, design={"samples": 1000})
    >>> ax = sweep.plots.regime_map(sweep.run(study, "regimes.zarr"), "E", "r")
    >>> ax.figure.savefig("regimes.png")
    """
    selection = Selection(store, where)
    label = selection.vocabulary.formula(of)
    if not (variable := selection.variable(label)) or not variable.flags:
        raise SweepError(f"{of!r} is not a label, such as regime. For a condition, draw a probability map.")
    axes = samples.axes_for(selection, label, x, y)
    cells = samples.bins_along(selection, axes, bins, fineness=1.5, most=28)
    (kinds,) = bins_for(selection, [label], 1)
    counts = Groups(selection, [*axes, label], [*cells, kinds]).counts()[:-1, :-1, :-1]
    names, colours = [variable.flags[int(code)] for code in kinds.centres], samples.label_colours(selection, variable)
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
        area = np.minimum((150 / max(map(len, cells))) ** 2 * (1 - share[across, up]), 120)
        ax.scatter(cells[0].centres[across], cells[1].centres[up], area, "white", lw=0, rasterized=True)
        mixed = f"Colour: the most frequent {variable.name}. Dots: the share of others."
    samples.footnote(ax, selection, mixed, undefined=selection.matched - int(counts.sum()))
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
    """Map the share of samples that meet a condition over two parameters, while the others vary as in the store.

    Parameters
    ----------
    store : str, path or xarray.Dataset
        A store, or a Dataset from `sweep.open` or `sweep.run`.
    x, y : str, optional
        Names or expressions for the axes. By default, the parameters that tell most about `of`.
    of : str
        The condition.
    where : str, optional
        Draw only the samples that meet this condition.
    bins : int, optional
        The number of bins along each axis, from 2 to 1,000. By default it grows with the number of samples.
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
    >>> store = sweep.run(sweep.Pipeline(model=model, vary=vary, design={"samples": 1000}), "probability.zarr")
    >>> sweep.plots.probability_map(store, of="msy > 15").get_xlabel()
    'r'
    """
    selection = Selection(store, where)
    condition = selection.vocabulary.condition(of)
    axes = samples.axes_for(selection, condition, x, y)
    cells = samples.bins_along(selection, axes, bins, fineness=1.5, most=50)
    groups = Groups(selection, axes, cells)
    found = groups.statistics(condition)
    share, count = (values.reshape(groups.shape)[:-1, :-1] for values in (found.mean, found.count))
    ax = style.axes_or_new(ax)
    mesh = _draw_cells(ax, selection, axes, cells, share, cmap=style.SEQUENTIAL, vmin=0, vmax=1)
    bar = ax.figure.colorbar(mesh, ax=ax, format=samples.in_percent(), pad=0.03)
    bar.set_label(samples.probability_label(condition))
    if cells[0].levels is None and cells[1].levels is None and count.min() >= 20:  # fewer are too noisy
        _draw_contours(ax, cells, share)
    samples.footnote(ax, selection, undefined=selection.matched - int(count.sum()))
    return ax


def _short(selection: Selection, name: str) -> str:
    """With many states, a regime is easier to read by those that it lacks."""
    states = list(selection.pipeline.model.states)
    present = states_in(name, states)
    lost = abbreviated([state for state in states if state not in present], states)
    if len(states) > 3 and set(present) <= set(states) and len(lost) < len(present):
        return f"without {', '.join(lost)}" if lost else "all present"
    return name if set(present) <= set(states) else name.replace("_", " ")


def _draw_cells(ax: Axes, selection: Selection, axes: list[Formula], cells: list[Bins], image: Any, **look: Any) -> Any:
    mesh = ax.pcolormesh(cells[0].edges, cells[1].edges, image.swapaxes(0, 1), rasterized=True, **look)
    samples.set_axis(ax, "x", samples.label_for(selection, axes[0]), cells[0])
    samples.set_axis(ax, "y", samples.label_for(selection, axes[1], 34), cells[1])
    return mesh


def _draw_contours(ax: Axes, cells: list[Bins], share: Any) -> None:
    """Of the lightly smoothed shares, since contours of the raw ones trace their sampling noise."""
    from contourpy import contour_generator
    from scipy.ndimage import gaussian_filter

    # Odd reflection continues a slope past the edge, so the contours do not bend there.
    padded = np.pad(share, 6, "reflect", reflect_type="odd")  # by four standard deviations of the widest kernel
    smooth = gaussian_filter(padded, np.clip(len(share) / 40, 0.55, 1.5))[6:-6, 6:-6]
    for level in _CONTOURS:
        lines = contour_generator(z=smooth.T).lines(level)
        colour = "white" if level <= 0.5 else style.INK
        for line in (np.asarray(line) for line in lines if len(line) > len(share) / 2):  # the short ones are noise
            x, y = (np.interp(steps, range(len(bins)), bins.centres) for steps, bins in zip(line.T, cells, strict=True))
            ax.plot(x, y, color=colour, linewidth=0.9)
            # The labels of the levels are staggered along their lines.
            middle = np.argsort(line[:, np.ptp(line, axis=0).argmax()])[int(len(line) * (0.25 + level / 2))]
            ground = {"facecolor": colormaps[style.SEQUENTIAL](level), "linewidth": 0, "pad": 1}
            ax.text(x[middle], y[middle], f"{level:.0%}", color=colour, size=8, ha="center", va="center", bbox=ground)


def pareto_front(
    store: Source,
    x: str = "yield",
    y: str = "-max_real",
    *,
    where: str | None = None,
    bins: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the samples that no other beats in both of two objectives, over the density of all samples.

    Parameters
    ----------
    store : str, path or xarray.Dataset
        A store, or a Dataset from `sweep.open` or `sweep.run`.
    x, y : str
        The objectives, as names or expressions. Each is maximised, so write `-name` to minimise.
    where : str, optional
        Draw only the samples that meet this condition.
    bins : int, optional
        The number of bins along each axis, from 2 to 1,000. By default it grows with the number of samples.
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
    >>> store = sweep.run(sweep.Pipeline(model=model, vary=vary, design={"samples": 1000}), "front.zarr")
    >>> sweep.plots.pareto_front(store, "msy", "-r").get_ylabel().splitlines()
    ['r', '(less is better)']
    """
    selection = Selection(store, where)
    objectives = [samples.number(selection, text) for text in (x, y)]
    axes, signs = zip(*(_unsigned(selection, objective) for objective in objectives), strict=True)
    cells = samples.bins_along(selection, list(axes), bins, fineness=5, most=90)
    counts = Groups(selection, axes, cells).counts()[:-1, :-1]
    front, _, undefined = front_of(selection, objectives)
    points = np.unique(front, axis=1) * np.array(signs)[:, None]
    ax = style.axes_or_new(ax)
    density = np.ma.masked_equal(counts.T, 0)
    scale = LogNorm(1, int(counts.max(initial=10)))
    ax.pcolormesh(cells[0].edges, cells[1].edges, density, cmap=_GREYS, norm=scale, rasterized=True)
    marker = "o" if points.shape[1] <= _MOST_MARKERS else ""
    (line,) = ax.plot(*points, color=style.RED, marker=marker, markersize=3.5, linewidth=1, label="Pareto front")
    line.set_drawstyle("steps-pre")  # a slope between two samples would promise what none achieves
    better = ["more is better" if sign > 0 else "less is better" for sign in signs]
    samples.set_axis(ax, "x", f"{samples.label_for(selection, axes[0])}\n({better[0]})", cells[0])
    samples.set_axis(ax, "y", f"{samples.label_for(selection, axes[1], 34)}\n({better[1]})", cells[1])
    ax.use_sticky_edges = False
    ax.margins(0.02)
    ax.autoscale()
    style.legend(ax, [line, Patch(color="#999999", label="density of samples")])
    samples.footnote(ax, selection, undefined=undefined)
    return ax


def _unsigned(selection: Selection, objective: Formula) -> tuple[Formula, int]:
    """An objective `-name` is drawn as `name`, which has a description and a unit."""
    match objective.tree:
        case Call("negative", (Name(name),)):
            return selection.vocabulary.formula(name), -1
    return objective, 1
