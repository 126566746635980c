"""How far the samples are from a tipping point."""

from sweep.io.words import percent
from sweep.views.report.parts import Paragraph, Part, Results, Section, Table
from sweep.views.report.summaries import histogram, shares, spread_in_words, spreads
from sweep.views.report.words import series

ORDER = 54

_KINDS = {
    "hopf": "a Hopf point",
    "fold": "a fold",
    "transcritical": "a transcritical point",
    "switch": "a switch of stability at a corner",
    "boundary": "a state that reaches 0",
    "unbounded": "a state that grows without bound",
    "none": "no tipping point in its range",
    "marginal": "a tipping point at once",
    "no_reference": "no reference equilibrium to follow",
}
_INTRODUCTION = (
    "A tipping point is where the reference equilibrium is lost or changes stability as one parameter moves. "
    "The room is the distance to it or, where there is none, to the end of the parameter's range."
)


def section(results: Results) -> Section | None:
    if results.pipeline.thresholds is None or not results.evaluated:
        return None
    names, ways = results.pipeline.thresholds.parameters, {"above": "Rising", "below": "Falling"}
    rows = spreads(results, [f"{name}_{what}_{way}" for name in names for way in ways for what in ("tip", "room")])
    parts: list[Part] = [Paragraph(_INTRODUCTION), Table(rows)]
    findings = []
    for name in names:
        for way, moving in ways.items():
            kinds = shares(results, f"{name}_kind_{way}")
            met = series(f"{_KINDS[kind]} in {percent(share)}" for kind, share in kinds.items())
            sentence, tip = f"{moving}, {results.named(name)} meets {met} of the samples.", f"{name}_tip_{way}"
            if tip in rows.index:
                findings.append(f"{sentence} The point lies at {spread_in_words(rows.loc[tip])}.")
                parts.append(histogram(results, tip, sentence))
            else:
                parts.insert(1, Paragraph(sentence))
    return Section("Tipping points", parts, findings[:2])
