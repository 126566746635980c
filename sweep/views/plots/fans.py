"""The spread of a state through time, over the samples of a store."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from sweep.errors import SweepError, suggest
from sweep.results.queries.selection import Selection
from sweep.results.statistics.quantiles import statistics
from sweep.store.reading import Source
from sweep.views.plots import style
from sweep.views.plots.courses import state_label
from sweep.views.plots.samples import say_what_is_drawn


def fan_chart(store: Source, state: str | None = None, *, where: str | None = None, ax: Axes | None = None) -> Axes:
    """The median of a state, by default the first, at the stored times, with bands of half and nine tenths."""
    selection = Selection(store, where)
    model, table = selection.pipeline.model, selection.pipeline.trajectory
    if table is None or not table.times:
        raise SweepError("the store holds no states through time. Add `times` to [trajectory], and run it again.")
    if (state := state or next(iter(model.states))) not in model.states:
        raise SweepError(f"{state!r} is not a state. {suggest(state, model.states)}")
    name, times = f"{state}_path", selection.dataset["t"].to_numpy()

    def by_time() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for block in selection.blocks([name]):
            yield np.tile(np.arange(len(times)), len(block[name])), block[name].ravel()

    quantiles = statistics(by_time, len(times), [0.05, 0.25, 0.5, 0.75, 0.95]).quantiles
    if not selection.matched:
        raise SweepError("no sample is left to draw. Widen the condition.")
    ax = style.axes_or_new(ax)
    ax.plot(times, quantiles[2], color=style.BLUE, linewidth=2, marker="o" * (len(times) <= 12), label="median")
    for inset, share in enumerate(("5–95%", "25–75%")):
        colour = to_rgba(style.BLUE, 0.15 * (inset + 1))
        ax.fill_between(times, quantiles[inset], quantiles[-1 - inset], color=colour, linewidth=0, label=share)
    if state in table.below:
        ax.axhline(table.below[state], color=style.RED, linewidth=1, linestyle="--", label="threshold")
    ax.set(xlabel="time, t", ylabel=state_label(model, state, 34), ylim=(0, None))
    ax.margins(x=0)
    style.legend(ax, columns=4)
    say_what_is_drawn(ax, selection)
    return ax
