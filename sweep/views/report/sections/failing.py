"""The ranges of parameters in which the system fails."""

import shlex

from sweep.io.words import percent
from sweep.results.queries.discover import discover
from sweep.store.reading import names_with_role
from sweep.views.plots.maps import probability_map
from sweep.views.report.parts import Code, Paragraph, Part, Picture, Results, Section, Table

ORDER = 40

_MEASURES = (
    "Coverage is the share of the cases that lie in a box, density the share of the box's samples that are cases, "
    "and share its part of all samples."
)


def section(results: Results) -> Section | None:
    by_default = bool(results.model.states) and "stable" in results.dataset
    condition = results.explain or ("not stable" if by_default else None)
    if condition is None or not (results.explain or 0 < results.count(condition) < results.evaluated):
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
    parts.append(Code(f"sweep discover {results.store_name} {shlex.quote(condition)} --ranges 3 --boxes 3"))
    first = boxes.iloc[0]
    outcome = f"meet `{condition}`" if results.explain else "have no stable equilibrium with every state present"
    finding = (
        f"Where `{first['query']}`, {percent(first['density'])} of the samples {outcome}. That box holds "
        f"{percent(first['coverage'])} of all such samples and {percent(first['share'])} of the whole."
    )
    if len(boxes) > 1:
        finding += f" With the other boxes listed below, {percent(boxes['coverage'].iloc[-1])} of them are covered."
    return Section("Where it fails", parts, [finding])
