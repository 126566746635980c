"""What all figures share: colours, labels that stay text, new axes, and saving. Global settings are left alone."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from sweep.errors import SweepError
from sweep.io.writing import replacing
from sweep.model.definition import Model
from sweep.model.elements import states_in

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness, then some of Paul Tol's.
BLUE, ORANGE, GREEN, RED, SKY, PINK, YELLOW = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#F0E442",
)  # fmt: skip
COLOURS = (BLUE, ORANGE, GREEN, RED, PINK, SKY, YELLOW, "#332288", "#882255", "#999933", "#44AA99", "#663333")
INK, GREY, PALE = "#222222", "#777777", "#DDDDDD"
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"
SIZE = (5.2, 3.6)  # inches: a column of a paper, and readable on a phone
FORMATS = ("png", "svg", "pdf")

_SETTINGS: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
}
_NO_STATES = {"extinct": "#444444", "no_reference": "#BBBBBB", "not_computed": "#EEEEEE"}


def new_axes(size: tuple[float, float] = SIZE) -> Axes:
    """Axes for a file: pyplot does not know of them, so they need no screen and no closing."""
    with mpl.rc_context(_SETTINGS):
        return Figure(figsize=size, layout="constrained").add_subplot()


def axes_or_new(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    """The first line of a public plotting function. New axes are pyplot's, so that a notebook shows them."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    with mpl.rc_context(_SETTINGS):
        return pyplot.figure(figsize=size, layout="constrained").add_subplot()


def plain(text: object) -> str:
    """Text that matplotlib shows as it is, never as mathematics."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in str(text)).replace("$", r"\$")


def label(name: str, about: str = "", unit: str = "", *, width: int = 44) -> str:
    """An axis label such as `growth rate, r (1/year)`, wrapped and safe to draw."""
    about = textwrap.shorten(about, 2 * width, placeholder="…")
    text = about if len(name) > 3 and name in about.split() else f"{about}, {name}" if about else name
    text = f"{text} ({unit})" if unit else text
    if len(text) > width >= len(about) and len(name + unit) > 5 and text.startswith(f"{about}, "):
        return plain(f"{about},\n{text[len(about) + 2 :]}")
    lines = math.ceil(len(text) / width)
    return plain(textwrap.fill(text, min(width, len(text) // max(lines, 1) + 8), break_long_words=False))


def state_label(model: Model, name: str, width: int = 24) -> str:
    described = {**model.parameters, **model.states, **model.outputs}[name]
    return label(name, described.about, described.unit, width=width)


def legend(ax: Axes, handles: Sequence[Any] | None = None, *, columns: int = 3) -> None:
    """A key above the axes, where it hides nothing."""
    handles = handles or ax.get_legend_handles_labels()[0]
    ax.yaxis.get_offset_text().set(horizontalalignment="right", x=-0.01)  # a factor such as 1e6 makes way
    ax.legend(
        handles=handles,
        loc="lower left",
        bbox_to_anchor=(0, 1.01),
        ncols=columns,
        frameon=False,
        fontsize=9,
        borderpad=0,
        borderaxespad=0.2,
        handlelength=1.4,
        handletextpad=0.5,
        columnspacing=1.2,
    )


def footnote(ax: Axes, *sentences: str, width: int = 64) -> None:
    """Small print below the label of the x axis."""
    if text := textwrap.fill(" ".join(filter(None, sentences)), width):
        ax.annotate(
            plain(text),
            (0.5, 0),
            xycoords=("axes fraction", ax.xaxis.label),
            xytext=(0, -5),
            textcoords="offset points",
            ha="center",
            va="top",
            fontsize=8,
            color="#555555",
        )


def regime_colours(states: Sequence[str], regimes: Iterable[str]) -> dict[str, str]:
    """A colour for each regime's name. Pass all that the model can have, not just those in the picture."""
    present = {name: set(states_in(name, states)) for name in regimes}
    codes = {name: sum(1 << k for k, state in enumerate(states) if state in present[name]) for name in present}
    everyone = 2 ** len(states) - 1
    # Up to three states, there is a colour for every subset; beyond, only for those that can occur.
    partial = list(range(1, everyone)) if len(states) <= 3 else sorted(set(codes.values()) - {0, everyone})
    colours = {code: COLOURS[1 + k % (len(COLOURS) - 1)] for k, code in enumerate(partial)} | {everyone: BLUE}
    return {name: colours[code] if code else _NO_STATES.get(name, PALE) for name, code in codes.items()}


def format_of(path: str | PathLike[str]) -> str:
    """Call this before long work, to refuse a bad file name early."""
    if (form := Path(path).suffix.lower().lstrip(".")) not in FORMATS:
        raise SweepError(f"{path}: a figure is saved as PNG, SVG or PDF. End the name with .png, .svg or .pdf.")
    return form


def rendered(ax: Axes, form: str, *, dpi: int = 200) -> bytes:
    """The whole figure of `ax` as a file's bytes, the same for the same picture."""
    figure, file = ax.get_figure(root=True), io.BytesIO()
    assert figure is not None
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(form)
    with mpl.rc_context({"svg.hashsalt": "sweep", "pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(file, format=form, dpi=dpi, metadata=undated, facecolor="white")
    return file.getvalue()


def save(ax: Axes, path: str | PathLike[str], *, dpi: int = 200) -> None:
    """Write the whole figure of `ax`, in the format that the name ends with."""
    content = rendered(ax, format_of(path), dpi=dpi)
    with replacing(Path(path).expanduser()) as draft:
        draft.write_bytes(content)
