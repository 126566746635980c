"""Figures of what `sweep.optimize` returns."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from sweep.analyses.harvest.tables import as_table, mean_of, risk_in_words, with_role
from sweep.errors import SweepError, suggest
from sweep.model.elements import families, family_of, is_long, thinned
from sweep.views.plots import style
from sweep.views.plots.profiles import shaded_lines

_PANELS = {"controls": "control", "states": "state", "costates": "costate", "outputs": "output"}
_WORDS = {"costates": "shadow prices"}


def optimal_path(answer: xr.Dataset, of: str = "controls", *, ax: Axes | None = None) -> Axes:
    """Draw an optimal path through time, beside the best constant harvesting (dashed).

    Parameters
    ----------
    answer : xarray.Dataset
        What `sweep.optimize` returns for the policy "path".
    of : {"controls", "states", "costates", "outputs"}
        Which curves to draw. The costates are the shadow prices of the states.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> path = sweep.optimize("schaefer", "path", horizon=10)
    >>> sweep.plots.optimal_path(path, "costates").get_ylabel()
    'shadow prices'
    """
    _require(answer, "path", 'optimize(model, "path", horizon=...)')
    if of not in _PANELS:
        raise SweepError(f"{of!r} is not a part of a path. {suggest(of, _PANELS)}")
    ax, t, curves = style.axes_or_new(ax), answer["t"].to_numpy(), with_role(answer, _PANELS[of])
    constant = with_role(answer, "best_constant") if of in ("controls", "states") else {}
    drawstyle, handles = "steps-post" if of == "controls" else "default", []
    long = [family for family in families(curves).values() if is_long(family)]
    for family in long[:1]:  # there is one scale of colours
        lines = np.array([curves.pop(name) for name in family])
        shaded_lines(ax, t, lines, family, f"element of {family_of(family[0])}", drawstyle=drawstyle)
    for k, name in enumerate(thinned(curves, 3)):
        values = curves[name]
        colour = style.COLOURS[k % len(style.COLOURS)]
        handles += ax.plot(t, values, color=colour, drawstyle=drawstyle, label=style.plain(name))
        if name in constant:
            ax.plot(t, np.broadcast_to(constant[name], t.shape), color=colour, linestyle="--", linewidth=0.9)
    if np.isfinite(constant.get("value", np.nan)):
        handles.append(Line2D([], [], color=style.GREY, linestyle="--", linewidth=0.9, label="best constant"))
    ax.set(xlabel="time, t", ylabel=_WORDS.get(of, of), xlim=(t[0], t[-1]))
    if handles:
        style.legend(ax, handles, columns=7)
    return ax


def risk_and_return(answer: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the mean return that each risk buys, with the robust choice and the nominal optimum, on fresh cases.

    Parameters
    ----------
    answer : xarray.Dataset
        What `sweep.optimize` returns when it is given `risk` and `safe`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> study = sweep.Pipeline(model="schaefer", vary={"r": [0.4, 1.0]}, design={"samples": 200})
    >>> choice = sweep.optimize(study, "msy", risk=0.1, safe="stable")
    >>> sweep.plots.risk_and_return(choice).get_xlabel()
    'risk that stable fails'
    """
    _require(answer, "robust", "optimize(pipeline, risk=..., safe=...)")
    ax, table = style.axes_or_new(ax), as_table(answer)
    choice = table.iloc[:, 0]
    curve = table[choice != "nominal"].sort_values("risk")
    handles: list[object] = [*ax.plot(curve["risk"], curve["value"], ".-", color=style.BLUE, label="best for its risk")]
    ax.fill_between(curve["risk"], curve["value_low"], curve["value_high"], color=style.BLUE, alpha=0.2, linewidth=0)
    for name, colour, marker in (("robust", style.GREEN, "o"), ("nominal", style.RED, "D")):
        if len(row := table[choice == name]):
            x, y = (np.abs(row[[f"{m}_low", f"{m}_high"]].to_numpy().T - row[m].item()) for m in ("risk", "value"))
            handles.append(ax.errorbar(row["risk"], row["value"], y, x, fmt=marker, color=colour, label=name, zorder=3))
    handles.append(ax.axvline(answer.attrs["limit"], color=style.GREY, linestyle=":", label="limit"))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel(style.label(risk_in_words(answer), width=60))
    ax.set_ylabel(style.label(mean_of(answer.attrs["objective"])))
    style.legend(ax, handles, columns=4)
    return ax


def whole_figure(answer: xr.Dataset) -> Axes:
    """All that there is to draw of an answer, for a file."""
    if answer.attrs["policy"] == "robust":
        return risk_and_return(answer, ax=style.new_axes())
    ax = style.new_axes((6.8, 7.6))
    figure = ax.get_figure(root=True)
    assert figure is not None
    ax.remove()
    for of, panel in zip(("controls", "states", "costates"), figure.subplots(3, sharex=True), strict=True):
        optimal_path(answer, of, ax=panel).label_outer()
        panel.spines[["top", "right"]].set_visible(False)
    words = {"value": "Present value", "best_constant_value": "best constant", "constant_value": "model's own constant"}
    values = [f"{text} {float(answer[name]):.5g}" for name, text in words.items() if np.isfinite(answer[name])]
    figure.suptitle("; ".join(values), fontsize=10)
    return panel


def _require(answer: xr.Dataset, policy: str, call: str) -> None:
    if not isinstance(answer, xr.Dataset) or answer.attrs.get("policy") != policy:
        raise SweepError(f"this figure draws a {policy} policy. Give it what sweep.{call} returns.")
