"""The samples that have no results."""

import pandas as pd

from sweep.io.words import percent
from sweep.results.queries.api import query
from sweep.results.queries.discover import discover
from sweep.results.statistics.summary import note_on_later_failures
from sweep.status import EXPLANATIONS
from sweep.views.report.parts import Code, Paragraph, Part, Results, Section, Table

ORDER = 90


def section(results: Results) -> Section | None:
    samples, title = results.dataset.sizes["sample"], "Samples without results"
    caveats = list(results.dataset.attrs.get("notes", ()))
    if not (missing := samples - results.evaluated):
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
    finding = (
        f"{missing:,} of the {samples:,} samples ({percent(missing / samples)}) have no results, "
        f"{'mostly ' * (len(names) > 1)}with the status `{names[0]}`."
    )
    unfinished = " The store is unfinished: run its pipeline again to finish it." * ("not_run" in names)
    others = " The shares on this page are of the others." * bool(results.evaluated)
    return Section(title, parts, [finding + others + unfinished])
