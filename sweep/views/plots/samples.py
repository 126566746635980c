"""What the figures drawn from a store's samples share."""

import textwrap
from dataclasses import replace
from typing import Literal

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from sweep.analyses.base import Variable
from sweep.analyses.conditions import Formula
from sweep.errors import SweepError
from sweep.model.elements import states_in
from sweep.results.queries.answer import check_whole
from sweep.results.queries.groups import bins_for, leading_parameters
from sweep.results.queries.selection import Selection
from sweep.results.statistics.bins import Bins
from sweep.views.plots import style

_MOST_LEVELS = 400  # a grid is drawn at its own levels, since other bins would show stripes


def number(selection: Selection, text: str) -> Formula:
    formula = selection.vocabulary.formula(text)
    if (variable := selection.variable(formula)) and variable.flags and variable.role != "parameter":
        raise SweepError(f"{text!r} is a label, so it cannot be an axis here. Name a number.")
    return formula


def axes_for(selection: Selection, result: Formula, *given: str | None) -> list[Formula]:
    """The axes given, and in place of None the parameters that tell most about `result`."""
    selection.look_at(result)
    spare = [name for name in leading_parameters(selection, result) if name not in given] if None in given else []
    if len(spare) < given.count(None):
        raise SweepError("too few parameters are varied for this figure. Name each of its axes, or draw a response.")
    return [number(selection, spare.pop(0) if text is None else text) for text in given]


def bins_along(
    selection: Selection, axes: list[Formula], bins: int | None, *, fineness: float, most: int
) -> list[Bins]:
    """By default their number grows as Scott's (1979) rule has it, which balances noise against blur."""
    if bins is not None:
        check_whole("bins", bins, 2)
        if bins > 1000:
            raise SweepError(f"{bins:,} bins are more than a figure can show. Ask for 1,000 at most.")
    selection.look_at(*axes)
    selected = selection.count()
    if not selected:
        raise SweepError(" ".join(["no sample is left to draw. Widen the condition.", *selection.notes()]))
    usual = min(most, fineness * selected ** (1 / (len(axes) + 2)))
    if {axis.text for axis in axes} == set(selection.with_role("parameter")):
        usual = min(200, (selected / 8) ** (1 / len(axes)))  # nothing else varies, so there is no noise
    count = bins or max(6, int(usual))
    design = selection.pipeline.design
    gridded = selection.pipeline.vary if design.method == "grid" else design.grid
    repeats = 1 if all(axis.text in gridded for axis in axes) else 10  # values that seldom recur are no levels
    found = bins_for(selection, axes, count, most_levels=0 if bins else min(_MOST_LEVELS, selected // repeats))
    return [_named(cells, selection.variable(axis)) for cells, axis in zip(found, axes, strict=True)]


def _named(bins: Bins, variable: Variable | None) -> Bins:
    if variable is None or not variable.flags or bins.levels is None:
        return bins
    return replace(bins, names=tuple(style.plain(variable.flags[int(code)]) for code in bins.levels))


def label_for(selection: Selection, formula: Formula, width: int = 44) -> str:
    variable = selection.variable(formula) or Variable(formula.text, "", "")
    return style.label(variable.name, variable.about, variable.unit, width=width)


def probability_label(condition: Formula) -> str:
    usual = {"stable": "probability of stability", "exists": "probability that all states coexist"}
    text = textwrap.shorten(condition.text, 80, placeholder="…")
    return style.label(usual.get(text, f"probability that {text}"), width=34)


def in_percent() -> FuncFormatter:
    return FuncFormatter(lambda share, _: f"{100 * share:.6g}%")


def set_axis(ax: Axes, which: Literal["x", "y"], text: str, bins: Bins) -> None:
    ax.set(**{f"{which}label": text, f"{which}scale": "log" if bins.log else "linear"})
    ax.set(**{f"{which}lim": (bins.edges[0], bins.edges[-1])})
    axis = ax.xaxis if which == "x" else ax.yaxis
    if bins.log and (ratio := bins.edges[-1] / bins.edges[0]) < 1000:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if ratio > 8 else (1, 1.5, 2, 3, 4, 5, 7)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    if bins.levels is not None and (bins.names or len(bins) <= 8):
        axis.set_ticks(bins.levels, bins.names or [f"{level:.4g}" for level in bins.levels])


def footnote(ax: Axes, selection: Selection, *remarks: str, undefined: int = 0) -> None:
    """A figure travels without its caption, so it owns up to any samples that it leaves out."""
    failed = int(selection.left_out.sum())
    subset = f"Samples where {textwrap.shorten(selection.where, 120, placeholder='…')}." if selection.where else ""
    missing = [f"{count:,} {what}" for count, what in ((failed, "without results"), (undefined, "undefined")) if count]
    style.footnote(ax, *remarks, subset, f"Samples left out: {', '.join(missing)}." if missing else "")


def label_colours(selection: Selection, variable: Variable) -> dict[str, str]:
    """A colour for each value of a label. It depends on the model, never on which samples are drawn."""
    names, states = list(variable.flags.values()), list(selection.pipeline.model.states)
    if any(set(states_in(name, states)) <= set(states) for name in names):
        regime = selection.vocabulary.variables.get("regime", variable)
        return style.regime_colours(states, [*regime.flags.values(), *names])
    known = [name for name in names if name not in ("not_computed", "not_run")]
    colours = {name: style.COLOURS[k % len(style.COLOURS)] for k, name in enumerate(known)}
    return dict.fromkeys(names, style.PALE) | colours
