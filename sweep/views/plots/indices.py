"""Sensitivity indices. Each figure takes a result of `sweep.sensitivity`, or a store.

From a store, indices that it has kept are used, and others are computed.
"""

import json
import textwrap
import warnings
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Patch

from sweep.errors import SweepError, suggest
from sweep.results.sensitivity.api import sensitivity
from sweep.results.sensitivity.noise import UNCHECKED, kept_indices
from sweep.results.sensitivity.result import of_output
from sweep.results.sensitivity.targets import usual_outputs
from sweep.store import reading
from sweep.views.plots import style

MEANINGS = {
    "S1": "alone, S1",
    "ST": "in total, ST",
    "mu_star": "mean absolute effect, μ*",
    "PRCC": "partial rank correlation",
    "PAWN": "PAWN index",
    "delta": "Borgonovo's δ",
    "CvM": "Cramér–von Mises statistic",
}
MOST_BARS = 14  # whose labels fit a figure of the usual size
_SAME_QUESTION = {"outputs", "method", "samples", "precision", "second_order", "seed"}


def sensitivity_bars(source: reading.Source, output: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw first-order and total Sobol indices, or those of another method, with their intervals, largest first.

    Parameters
    ----------
    source : xarray.Dataset, str or path
        A result of `sweep.sensitivity`, or a store.
        Indices that the store has kept are used, and others are computed.
    output : str, optional
        Whose indices to draw. By default, the first other than `exists` and `stable`.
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
    >>> store = sweep.run(sweep.Pipeline(model=model, vary=vary, design={"samples": 1000}), "bars.zarr")
    >>> sweep.plots.sensitivity_bars(sweep.sensitivity(store, samples=256)).get_xlabel()
    'share of the variance of msy'
    """
    part = _indices(source, output, ("ST", "S1", "mu_star"))
    if "PRCC" in part:
        return tornado(source, output, ax=ax)
    shown = [index for index in ("ST", "S1") if index in part] or part.attrs["indices"][:1]
    ax = style.axes_or_new(ax)
    part, omitted = _largest(part, shown[0])
    height = 0.76 / len(shown)
    for k, (index, colour) in enumerate(zip(shown, (style.BLUE, style.ORANGE), strict=False)):
        _bars(ax, part, index, (k - (len(shown) - 1) / 2) * height, height, [colour] * part.sizes["parameter"])
    if len(shown) > 1:
        colours = {"ST": style.BLUE, "S1": style.ORANGE}
        style.legend(ax, [Patch(color=colours[index], label=MEANINGS[index]) for index in shown])
    name = part["output"].item()
    alone = ", alone (S1)" * (len(shown) == 1)
    what = f"share of the variance of {name}{alone}" if "S1" in shown else f"{MEANINGS[shown[0]]}, for {name}"
    _finish(ax, part, what, omitted, shown)
    return ax


def tornado(source: reading.Source, output: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw partial rank correlation coefficients with their intervals, strongest first.

    Parameters
    ----------
    source : xarray.Dataset, str or path
        A result of `sweep.sensitivity` with `method="prcc"`, or a store.
        Indices that the store has kept are used, and others are computed.
    output : str, optional
        Whose indices to draw. By default, the first other than `exists` and `stable`.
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
    >>> store = sweep.run(sweep.Pipeline(model=model, vary=vary, design={"samples": 1000}), "tornado.zarr")
    >>> [label.get_text() for label in sweep.plots.tornado(store).get_yticklabels()]
    ['r', 'K']
    """
    part, omitted = _largest(_indices(source, output, ("PRCC",), method="prcc"), "PRCC")
    ax = style.axes_or_new(ax)
    _bars(ax, part, "PRCC", 0, 0.7, [style.BLUE if value > 0 else style.RED for value in part["PRCC"].values])
    ax.set(xlim=(-1, 1), xticks=[-1, -0.5, 0, 0.5, 1])
    style.legend(ax, [Patch(color=style.RED, label="lowers it"), Patch(color=style.BLUE, label="raises it")])
    _finish(ax, part, f"partial rank correlation with {part['output'].item()}", omitted, ["PRCC"])
    return ax


def interaction_map(source: reading.Source, output: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw second-order Sobol indices. A number is printed where the index can be told from zero.

    Parameters
    ----------
    source : xarray.Dataset, str or path
        A result of `sweep.sensitivity` with `second_order=True`, or a store.
        Indices that the store has kept are used, and others are computed.
    output : str, optional
        Whose indices to draw. By default, the first other than `exists` and `stable`.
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
    >>> store = sweep.run(sweep.Pipeline(model=model, vary=vary, design={"samples": 1000}), "pairs.zarr")
    >>> ax = sweep.plots.interaction_map(sweep.sensitivity(store, second_order=True, samples=256))
    >>> ax.figure.savefig("pairs.png")
    """
    part = _indices(source, output, ("S2",), second_order=True)
    part, omitted = _largest(part, "ST", 10)
    names = part["parameter"].values.tolist()
    if len(names) < 2:
        raise SweepError("an interaction takes two parameters, and only one is varied. Draw its bars instead.")
    part = part.sel(other=names).isel(parameter=slice(1, None), other=slice(-1))
    values = np.ma.masked_array(part["S2"].values, ~np.tri(len(names) - 1, dtype=bool))
    top, colours = max(float(values.max()), 0.01), colormaps["Blues"]
    ax = style.axes_or_new(ax)
    mesh = ax.pcolormesh(values, cmap=colours, vmin=0, vmax=top, edgecolors="white", linewidth=1)
    for row, column in np.argwhere(part["S2_distinct"].values & ~values.mask):
        value = values[row, column]
        text = f"{value:.2f}".removeprefix("0") if value >= 0.005 else "<.01"
        ink = "white" if value > 0.55 * top else style.INK
        ax.text(column + 0.5, row + 0.5, text, ha="center", va="center", fontsize=8, color=ink)
    positions, slanted = np.arange(len(names) - 1) + 0.5, sum(map(len, names)) > 36
    ax.set_xticks(positions, map(style.plain, names[:-1]), rotation=45 * slanted, ha="right" if slanted else "center")
    ax.set_yticks(positions, map(style.plain, names[1:]))
    ax.invert_yaxis()
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    name = part["output"].item()
    ax.figure.colorbar(mesh, ax=ax, pad=0.03).set_label(style.label(f"share of the variance of {name} (S2)", width=40))
    ax.set_xlabel(" ")  # the footnote hangs from it
    style.footnote(ax, "Pairs without a number cannot be told from zero.", _omission(omitted), _conditions(part))
    return ax


def described(result: xr.Dataset, store: xr.Dataset) -> xr.Dataset:
    """The indices with their parameters' descriptions, which the bars then show."""
    about = [store[name].attrs.get("long_name", "") if name in store else "" for name in result["parameter"].values]
    return result.assign_coords(about=("parameter", about))


def _indices(source: reading.Source, output: str | None, wanted: tuple[str, ...], **options: Any) -> xr.Dataset:
    """The indices of one output, ready to draw."""
    if isinstance(source, xr.Dataset) and "indices" in source.attrs:
        result = source if "output" in source.dims else source.expand_dims("output")
    else:
        dataset = reading.flat(source)
        result = described(_from_store(dataset, output, wanted, options), dataset)
        if UNCHECKED in result.attrs["notes"]:
            warnings.warn(UNCHECKED.removeprefix("Warning: "), stacklevel=3)
    if options and wanted[0] not in result:
        asked = ", ".join(f"{key}={value!r}" for key, value in options.items())
        raise SweepError(f"these indices have no {wanted[0]}. Compute them with {asked}.")
    outputs = result["output"].values.tolist()
    if (output := output or _foremost(outputs)) not in outputs:
        raise SweepError(f"there are no indices of {output!r}. {suggest(output, outputs)}")
    part = of_output(result, output)
    if dims := part["verdict"].dims:
        raise SweepError(f"{output} has indices for each {dims[0]}. Choose one, as in result.isel({dims[0]}=-1).")
    if (verdict := part["verdict"].item()) != "ok":
        raise SweepError(f"{output} has no indices to draw ({verdict.replace('_', ' ')}). Choose another output.")
    return part


def _from_store(
    dataset: xr.Dataset, output: str | None, wanted: tuple[str, ...], options: dict[str, Any]
) -> xr.Dataset:
    output = output or _foremost(usual_outputs(dataset))
    for index in wanted:
        for result in kept_indices(dataset).values():
            fits = index in result.attrs.get("indices", ()) and output in result["output"].values
            if fits and set(json.loads(result.attrs["options"])) <= _SAME_QUESTION:
                return result
    return sensitivity(dataset, output, **options)


def _foremost(outputs: list[str]) -> str:
    return next(iter([name for name in outputs if name not in ("exists", "stable")] or outputs), "")


def _largest(part: xr.Dataset, index: str, most: int = MOST_BARS) -> tuple[xr.Dataset, int]:
    order = np.argsort(-np.abs(part[index].values), kind="stable")
    return part.isel(parameter=order[:most]), len(order[most:])


def _bars(ax: Axes, part: xr.Dataset, index: str, offset: float, height: float, colours: list[str]) -> None:
    positions = np.arange(part.sizes["parameter"]) + offset
    shades = to_rgba_array(colours, np.where(part[f"{index}_distinct"].values, 1, 0.35))
    ax.barh(positions, part[index].values, height, color=shades)
    ax.hlines(positions, part[f"{index}_low"].values, part[f"{index}_high"].values, color=style.INK, linewidth=1)


def _finish(ax: Axes, part: xr.Dataset, what: str, omitted: int, shown: list[str]) -> None:
    names = part["parameter"].values.tolist()
    abouts = part["about"].values.tolist() if "about" in part.coords else [""] * len(names)
    short = [textwrap.shorten(about, 36, placeholder="…") for about in abouts]
    labels = [style.label(*pair, width=60) for pair in zip(names, short, strict=True)]
    ax.set_yticks(range(len(names)), labels, size=8.5)
    room = max(24, 62 - round(0.8 * max(map(len, labels))))  # characters that fit below the bars
    ax.set_xlabel(style.label(what, width=room))
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.use_sticky_edges = False
    ax.set_xmargin(0.02)
    ax.axvline(0, color=style.INK, linewidth=0.8)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    unsure = any((~part[f"{i}_distinct"] & (abs(part[i]) > 0.01 * abs(part[shown[0]]).max())).any() for i in shown)
    lines = f"Lines: {100 * part.attrs['confidence']:g}% intervals.{' Pale: may be 0.' * unsure}"
    style.footnote(ax, lines, _omission(omitted), _conditions(part), width=room + 12)


def _omission(omitted: int) -> str:
    return f"Weaker parameters not shown: {omitted}." if omitted else ""


def _conditions(part: xr.Dataset) -> str:
    """The options that change what the indices are of."""
    options = json.loads(part.attrs["options"])
    words = {"where": "Samples where {}.", "transform": "On the {} scale.", "fill": "Undefined values count as {:g}."}
    undefined = {"drop": "Defined samples only.", "indicator": "Of whether it is defined."}
    said = [sentence.format(options[key]) for key, sentence in words.items() if key in options]
    return " ".join([*said, undefined.get(options.get("undefined"), "")]).strip()
