"""An indexed quantity along its dimension: a stock's ages, or its patches."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_rgba
from numpy.typing import ArrayLike

from sweep.arrays import Floats
from sweep.errors import SweepError, suggest
from sweep.model.definition import indexing_of
from sweep.model.elements import families, split_element
from sweep.results.queries.selection import Selection
from sweep.results.statistics.quantiles import statistics
from sweep.store.reading import Source
from sweep.views.plots import samples, style

_BANDS = [0.05, 0.25, 0.5, 0.75, 0.95]
_MOST_TICKS = 16
_SHADES = ListedColormap(colormaps[style.SEQUENTIAL](np.linspace(0, 0.9, 256)))  # its last yellow is lost on white


def profile(store: Source, of: str | None = None, *, where: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw an indexed quantity along its dimension: the median, with half and nine tenths of the samples.

    Parameters
    ----------
    store : str, path or xarray.Dataset
        A store, or a Dataset from `sweep.open` or `sweep.run`.
    of : str, optional
        A variable that runs over a dimension of the model, such as `N` or `N_final`. By default, the first result.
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
    >>> weight = {"over": "a in age", "value": "5*(1 - exp(-k*a))^3"}
    >>> model = sweep.Model(dimensions={"age": 10}, parameters={"k": 0.3}, outputs={"w": weight})
    >>> study = sweep.Pipeline(model=model, vary={"k": "30%"}, design={"samples": 100})
    >>> sweep.plots.profile(sweep.run(study, "weights.zarr")).get_xlabel()
    'age'
    """
    selection = Selection(store, where)
    variables, indexed = selection.vocabulary.variables, profiles_in(selection)
    if (of := of or next(iter(indexed), "")) not in indexed:
        raise SweepError(f"a profile needs a variable that runs over a dimension of the model. {suggest(of, indexed)}")
    names = indexed[of]

    def by_element(part: Selection) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for block in part.blocks(names):
            values = np.concatenate([block[name] for name in names], dtype=float)
            defined = np.isfinite(values)
            yield np.repeat(np.arange(len(names)), len(block["status"]))[defined], values[defined]

    quantiles = statistics(selection, by_element, len(names), _BANDS).quantiles
    if not selection.matched:
        raise SweepError("no sample is left to draw. Widen the condition.")
    ax, places = style.axes_or_new(ax), np.arange(len(names))
    ax.plot(places, quantiles[2], "o", color=style.BLUE, markersize=min(5, 250 / len(names)), label="median", zorder=3)
    for inset, share in enumerate(("5–95%", "25–75%")):
        low, high, colour = quantiles[inset], quantiles[-1 - inset], to_rgba(style.BLUE, 0.15 * (inset + 1))
        ax.bar(places, high - low, 1 if len(names) > 40 else 0.7, low, color=colour, linewidth=0, label=share)
    first = variables[names[0]]
    ax.set_ylabel(style.label(of, first.about.rpartition(" (")[0], first.unit, width=34))
    ax.set_xlabel(", ".join(indexing_of(selection.pipeline.model).extended(names).over.get(of, ())))
    if sum(map(len, _mark(ax.xaxis, names))) > 50:
        ax.tick_params("x", labelrotation=90)
    style.legend(ax)
    samples.footnote(ax, selection)
    return ax


def profiles_in(selection: Selection) -> dict[str, list[str]]:
    """The elements of each indexed number in a store, results before parameters."""
    names = [name for role in ("state", "output", "result", "parameter") for name in selection.with_role(role)]
    numbers = [name for name in names if selection.vocabulary.variables[name].dtype == "float64"]
    return {family: elements for family, elements in families(numbers).items() if elements != [family]}


def shaded_lines(ax: Axes, x: ArrayLike, lines: Floats, names: Sequence[str], title: str, **look: Any) -> None:
    """A line for each element of a long family, with a scale of colours where a legend would not fit."""
    shades = ScalarMappable(Normalize(0, len(names) - 1), _SHADES)
    for k, line in enumerate(lines):
        ax.plot(x, line, color=shades.to_rgba(np.array(k)), linewidth=1.1 if len(names) <= 30 else 0.6, **look)
    bar = ax.figure.colorbar(shades, cax=ax.inset_axes((1.015, 0, 0.02, 1)), label=style.plain(title))
    _mark(bar.ax.yaxis, names, 6)
    bar.ax.tick_params(labelsize=8)


def _mark(axis: Axis, names: Sequence[str], most: int = _MOST_TICKS) -> list[str]:
    """Ticks at equal steps, labelled as the elements are."""
    places = range(0, len(names), -(-len(names) // most))
    labels = [style.plain(",".join(split_element(names[k])[1])) for k in places]
    axis.set_ticks(places, labels)
    return labels
