"""The sections on what happens through time, and on tipping points."""

from functools import partial

import pandas as pd

from sweep.io.words import percent
from sweep.model.elements import canonical, thinned
from sweep.model.kinds import kind_of
from sweep.study.present import looks_ahead, present_of
from sweep.views.plots.curves import fan_chart
from sweep.views.report.parts import Paragraph, Part, Picture, Results, Section, Table, series, spread_in_words

_MOST_FANS = 6  # three rows of figures
_FATES = {"equilibrium": "on an equilibrium", "cycle": "on a cycle", "neither": "on neither within the budget of steps"}
_KINDS = {
    "hopf": "a Hopf point",
    "fold": "a fold",
    "transcritical": "a transcritical point",
    "flip": "a flip",
    "neimark_sacker": "a Neimark-Sacker point",
    "switch": "a switch, or a jump in stability at a corner",
    "boundary": "a state that reaches 0, or the edge of the domain",
    "not_followed": "a reference equilibrium that cannot be followed",
    "unbounded": "a state that grows without bound",
    "none": "no tipping point in its range",
    "marginal": "a tipping point at once",
    "no_reference": "no reference equilibrium to follow",
}
_INTRODUCTION = (
    "A tipping point is where the reference equilibrium is lost or changes stability as one parameter moves. "
    "The room is the distance to it or, where there is none, to the end of the parameter's range."
)


def trajectories(results: Results) -> Section | None:
    """What happens on the way from the initial state."""
    table, states = results.pipeline.trajectory, list(results.model.states)
    if table is None or not results.evaluated:
        return None
    totals = ["present_value", "mean_catch" if "mean_catch" in results.dataset else "total_catch"]
    measures = [
        f"{x}_{what}"
        for what in ("final", "lowest", "fall_time", "risk", "years_below")
        for x in dict.fromkeys([*states, *table.below])
    ]
    rows = results.spreads([*totals, "catch_aav", *measures])
    totals = [name for name in totals if name in rows.index]
    findings = [f"The {rows.loc[name, 'about']} is {spread_in_words(rows.loc[name])}." for name in totals[:1]]
    for state in thinned(table.below, 3):
        level, risk = table.below[state], results.spreads([f"{state}_risk"])
        share = percent(risk["mean"].item() if len(risk) else results.share(f"{state}_falls"))
        runs = "all futures" if kind_of(results.model).random else "samples"
        findings.append(f"{results.named(state)} falls below {level:g} by t = {table.until:g} in {share} of {runs}.")
    is_ahead = results.pipeline.fit and looks_ahead(results.pipeline)
    origin = f"its state at t = {present_of(results.pipeline):g}" if is_ahead else "its initial state"
    parts: list[Part] = [
        Paragraph(f"Each sample is followed from {origin} to t = {table.until:g}."),
        Table(rows),
        *(results.histogram(name, f"The {rows.loc[name, 'about']}.") for name in totals),
    ]
    for state in thinned(states, 3)[:_MOST_FANS] if table.times else ():
        caption = f"`{state}` at the stored times. The median is not the path of any one sample."
        caption += " Each sample's path is its mean over the noise." * kind_of(results.model).random
        parts.append(Picture(partial(fan_chart, results.dataset, state), caption))
    return Section("Trajectories", parts, [" ".join(findings)] if findings else [])


def long_run(results: Results) -> Section | None:
    """What the samples settle on."""
    if results.pipeline.long_run is None or not results.evaluated:
        return None
    means = [canonical(f"{name}_mean") for name in results.model.outputs]
    ranges = [f"{state}_{end}" for state in results.model.states for end in ("trough", "peak")]
    rows = results.spreads(["cycle_period", "lyapunov", *means, *ranges])
    fates = series(f"{_FATES[fate]} in {percent(share)}" for fate, share in results.shares("settles_on").items())
    finding = f"From its initial state the system settles {fates} of the samples."
    otherwise = ", or else over a long run" * bool(results.pipeline.long_run.lyapunov)
    parts: list[Part] = [Paragraph(f"{finding} Means are over whole periods{otherwise}."), Table(rows)]
    if reached := {name: share for name, share in results.shares("reached").items() if name != "none"}:
        table = pd.DataFrame({"equilibrium": list(reached), "share of samples": list(map(percent, reached.values()))})
        parts.append(Table(table, "The equilibria that are reached."))
    parts += [results.histogram(name, f"The {rows.loc[name, 'about']}.") for name in means[:1] if name in rows.index]
    if "cycle_period" in rows.index:
        finding += f" A cycle lasts {spread_in_words(rows.loc['cycle_period'])}."
        parts.append(results.histogram("cycle_period", "The period, in the samples that cycle."))
    return Section("The long run", parts, [finding])


def tipping_points(results: Results) -> Section | None:
    """How far the samples are from a tipping point."""
    if results.pipeline.thresholds is None or not results.evaluated:
        return None
    names, ways = thinned(results.pipeline.thresholds.parameters), {"above": "Rising", "below": "Falling"}
    rows = results.spreads([f"{name}_{what}_{way}" for name in names for way in ways for what in ("tip", "room")])
    parts: list[Part] = [Paragraph(_INTRODUCTION), Table(rows)]
    findings = []
    for name in names:
        for way, moving in ways.items():
            kinds = results.shares(f"{name}_kind_{way}")
            met = series(f"{_KINDS[kind]} in {percent(share)}" for kind, share in kinds.items())
            sentence = f"{moving}, {results.named(name)} meets {met} of the samples."
            if (tip := canonical(f"{name}_tip_{way}")) in rows.index:
                findings.append(f"{sentence} The point lies at {spread_in_words(rows.loc[tip])}.")
                parts.append(results.histogram(tip, sentence))
            else:
                parts.insert(1, Paragraph(sentence))
    return Section("Tipping points", parts, findings[:2])
