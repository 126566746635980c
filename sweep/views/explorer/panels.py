"""The answers that are words and tables: the top line, the list of samples, and why."""

import xarray as xr
from markupsafe import Markup

from sweep.errors import SweepError
from sweep.io.words import figure, percent
from sweep.results.queries.columns import Columns
from sweep.results.queries.discover import discover
from sweep.results.queries.ranking import sorted_pages
from sweep.results.queries.selection import Selection
from sweep.results.sensitivity.api import unkept
from sweep.views.explorer import markup
from sweep.views.explorer.samples import Samples
from sweep.views.explorer.state import State
from sweep.views.explorer.tallies import Question, Tally

_ROWS, _DRIVERS = 25, 10


def top_questions(samples: Samples) -> dict[str, Question]:
    return {name: Question(name, probabilities=(0.05, 0.5, 0.95)) for name in samples.headline}


def top_line(samples: Samples, tally: Tally, where: str, *, exact: bool) -> Markup:
    def fact(value: str, meaning: str) -> Markup:
        return Markup('<span class="fact"><b>{}</b> {}</span>').format(value, meaning)

    count = tally.count if exact else round(tally.count * samples.run / max(samples.held, 1))
    share = f" ({percent(count / samples.run)})" if samples.run else ""
    facts = [fact(f"{'≈' * (not exact)}{count:,}", f"of {samples.run:,} samples{share}")]
    stable = tally.selected.get("stable")
    if stable is not None and samples.block["stable"].dtype == bool and stable[:2].any():
        facts.append(fact(percent(stable[1] / stable[:2].sum()), "stable"))
    for name in samples.headline:
        if (found := tally.answers.get(name)) and found.count[0]:
            low, median, high = (figure(value, 3) for value in found.quantiles[:, 0])
            facts.append(fact(f"{name} {median}", f"(5–95%: {low} to {high})"))
    pending = "; the quantiles are on their way" if tally.totals else ""
    mark = f"exact{pending}" if exact else f"estimated from {samples.held:,}"
    line = Markup('<div id="top" data-count="{}" data-exact="{}" data-where="{}">{}<span class="mark">{}</span></div>')
    notes = markup.paragraphs(*tally.notes) if exact else ""
    return line.format(count, str(exact).lower(), where, Markup().join(facts), mark) + notes


def listing(selection: Selection, state: State, names: list[str]) -> Markup:
    """The first samples in the order asked for."""
    key, descending = state.sort.removeprefix("-"), state.sort.startswith("-")
    pages = sorted_pages(selection, selection.vocabulary.formula(key), descending=descending, limit=_ROWS, page=_ROWS)
    if (positions := next(pages, None)) is None:
        return markup.paragraphs("No sample meets the condition.")
    columns = Columns(selection, [key, *names])
    table = columns.table(selection.rows(positions, columns.names))
    headers = [
        markup.button(f"{name} {'▼' if descending else '▲'}" if name == key else name, sort=_turned(state.sort, name))
        for name in table.columns[1:]
    ]
    rows = [[markup.button(str(n), sample=n, set="", tab="sample"), *rest] for n, *rest in markup.rows_of(table)]
    hint = f"The first {len(rows)} of the selection. Click a heading to sort them all, or a number to open that sample."
    return markup.paragraphs(hint) + markup.table(["sample", *headers], rows)


def _turned(sort: str, name: str) -> str:
    return name if sort == f"-{name}" else f"-{name}"


def boxes(dataset: xr.Dataset, where: str) -> Markup:
    title = markup.heading("Ranges of the parameters that explain the selection (PRIM)")
    if not where:
        return title + markup.paragraphs("Select some samples first, by their results: those of low yield, say.")
    found = discover(dataset, where, boxes=2)
    rows = [
        [markup.button(box.query, where=box.query), *map(percent, (box.coverage, box.density))]
        for box in found.itertuples()
    ]
    key = "Coverage is the share of the selection that lies in the box; density, the share of the box that is selected."
    table = markup.table(["box (click to select it)", "coverage", "density"], rows) + markup.paragraphs(key)
    return title + (table if rows else "") + markup.paragraphs(*found.attrs["notes"])


def drivers(dataset: xr.Dataset, where: str, headline: list[str]) -> Markup:
    """First-order indices of being selected, and of the headline numbers within the selection."""
    asked: list[tuple[str, str, dict[str, str]]] = [("being selected", where, {})] * bool(where)
    asked += [(name, name, {"where": where} if where else {}) for name in headline]
    indices, notes = {}, []
    for title, output, within in asked:
        try:
            found = unkept(dataset, outputs=[output], method="binned", undefined="drop", **within).isel(output=0)
        except SweepError as error:
            notes.append(f"{title}: {error}")
            continue
        if found["verdict"].item() == "ok":
            indices[title] = found["S1"].where(found["S1_distinct"], 0).to_series().clip(0, 1)
        notes += found.attrs["notes"]
    names = list(next(iter(indices.values())).index) if indices else []
    names = sorted(names, key=lambda name: -sum(column[name] for column in indices.values()))[:_DRIVERS]
    bar = Markup('<meter value="{0}"></meter> {1}')
    rows = [[n, *(bar.format(c[n], f"{c[n]:.0%}") if c[n] else "–" for c in indices.values())] for n in names]
    key = "The share of the variance that each parameter explains alone (S1); of a result, within the selection."
    table = markup.table(["parameter", *indices], rows) + markup.paragraphs(key) if rows else ""
    return markup.heading("Drivers") + table + markup.paragraphs(*dict.fromkeys(notes))
