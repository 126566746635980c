"""What happens on the way from the initial state."""

from functools import partial

from matplotlib.axes import Axes

from sweep.io.words import percent
from sweep.views.plots.fans import fan_chart
from sweep.views.report.parts import Paragraph, Part, Picture, Results, Section, Table
from sweep.views.report.summaries import histogram, spread_in_words, spreads

ORDER = 50

_MOST_FANS = 6


def section(results: Results) -> Section | None:
    table, states = results.pipeline.trajectory, list(results.model.states)
    if table is None or not results.evaluated:
        return None
    totals = ["present_value", "total_catch"]
    rows = spreads(results, [*totals, *(f"{x}_{what}" for what in ("final", "lowest", "fall_time") for x in states)])
    totals = [name for name in totals if name in rows.index]
    findings = [f"The {rows.loc[name, 'about']} is {spread_in_words(rows.loc[name])}." for name in totals[:1]]
    for state, level in table.below.items():
        share = percent(results.count(f"{state}_falls") / results.evaluated)
        findings.append(f"{results.named(state)} falls below {level:g} by t = {table.until:g} in {share} of samples.")
    parts: list[Part] = [
        Paragraph(f"Each sample is followed from its initial state to t = {table.until:g}."),
        Table(rows),
        *(histogram(results, name, f"The {rows.loc[name, 'about']}.") for name in totals),
    ]
    for state in states[:_MOST_FANS] if table.times else ():
        caption = f"`{state}` at the stored times. The median is not the path of any one sample."
        parts.append(Picture(partial(_fan, results, state), caption))
    return Section("Trajectories", parts, [" ".join(findings)] if findings else [])


def _fan(results: Results, state: str, ax: Axes) -> None:
    fan_chart(results.dataset, state, ax=ax)
