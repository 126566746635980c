"""The sections on where the system fails, and where the computation did."""

import pandas as pd

from sweep.io.words import command_line, percent
from sweep.results.queries.api import query
from sweep.results.queries.discover import discover
from sweep.results.statistics.summary import note_on_later_failures
from sweep.status import EXPLANATIONS
from sweep.store.reading import names_with_role
from sweep.views.plots.maps import probability_map
from sweep.views.report.parts import Code, Paragraph, Part, Picture, Results, Section, Table

_MEASURES = (
    "Coverage is the share of the cases that lie in a box, density the share of the box's samples that are cases, "
    "and share its part of all samples."
)


def failing(results: Results) -> Section | None:
    """The ranges of parameters in which the system fails."""
    by_default = bool(results.model.states) and "stable" in results.dataset
    condition = results.explain or ("not stable" if by_default else None)
    if condition is None or not (results.explain or 0 < results.share(condition) < 1):
        return None
    boxes = discover(results.dataset, condition, ranges=3, boxes=3)
    what = f"`{condition}`" if results.explain else "having no stable equilibrium with every state present"
    notes = " ".join(boxes.attrs["notes"])
    parts: list[Part] = [Paragraph(f"Failing here means {what}. {notes}")]
    if boxes.empty:
        return Section("Where it fails", parts, [f"For `{condition}`: {notes}"] if results.explain else [])
    shown = boxes.assign(**{name: boxes[name].map(percent) for name in ("coverage", "density", "share")})
    shown.loc[shown["box"] == "any", "query"] = "any of these"
    parts.append(Table(shown.rename(columns={"query": "ranges"}), f"Boxes found by PRIM. {_MEASURES}"))
    if results.explain and len(names_with_role(results.dataset, "parameter")) > 1:
        caption = f"The probability of `{condition}`, over the two parameters that tell most about it."
        parts.append(Picture(lambda ax: probability_map(results.dataset, of=condition, ax=ax), caption))
    parts.append(Code(f"sweep discover {results.store_name} {command_line(condition)} --ranges 3 --boxes 3"))
    first = boxes.iloc[0]
    outcome = f"meet `{condition}`" if results.explain else "have no stable equilibrium with every state present"
    finding = (
        f"Where `{first['query']}`, {percent(first['density'])} of the samples {outcome}. That box holds "
        f"{percent(first['coverage'])} of all such samples and {percent(first['share'])} of the whole."
    )
    if len(boxes) > 1:
        finding += f" With the other boxes listed below, {percent(boxes['coverage'].iloc[-1])} of them are covered."
    return Section("Where it fails", parts, [finding])


def without_results(results: Results) -> Section | None:
    """The samples that have no results."""
    samples, title = results.dataset.sizes["sample"], "Samples without results"
    caveats = list(results.dataset.attrs.get("notes", ()))
    if not (missing := results.count('status != "ok"')):
        return Section(title, [Paragraph(f"None: all {samples:,} samples were evaluated."), *map(Paragraph, caveats)])
    reasons = {status.name.lower(): text for status, text in EXPLANATIONS.items()}
    kinds = query(results.dataset, 'status != "ok"', group_by="status", count=True, sort="-count")
    names = kinds["status"].tolist()
    table = pd.DataFrame(
        {
            "status": names,
            "meaning": [reasons.get(name, "").replace("`", "") for name in names],
            "samples": kinds["count"],
            "share": (kinds["count"] / samples).map(percent),
        }
    )
    parts: list[Part] = [Table(table)]
    if later := note_on_later_failures(results.dataset):
        parts.append(Paragraph(" ".join(later)))
    for box in discover(results.dataset, 'status != "ok"', ranges=3).itertuples():
        where = f"Of the samples that were run and failed, {percent(box.coverage)} lie where `{box.query}`"
        parts.append(Paragraph(f"{where}, and {percent(box.density)} of the samples there failed."))
    parts += [Code(f"sweep query {results.store_name} 'status != \"ok\"' --limit 10"), *map(Paragraph, caveats)]
    partly = missing > samples - results.evaluated
    lack = "lack some or all of their results" if partly else "have no results"
    finding = (
        f"{missing:,} of the {samples:,} samples ({percent(missing / samples)}) {lack}, "
        f"{'mostly ' * (len(names) > 1)}with the status `{names[0]}`."
    )
    unfinished = " The store is unfinished: run its pipeline again to finish it." * ("not_run" in names)
    others = " The shares on this page are of the others." * bool(results.evaluated)
    others = " Each figure on this page uses the samples for which it was computed." if partly else others
    return Section(title, parts, [finding + others + unfinished])
