"""The optimal harvest of each sample, as `[policy]` found it."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from sweep.analyses.harvest.analysis import prefix_of
from sweep.analyses.harvest.outcomes import Outcome
from sweep.analyses.harvest.problem import TITLES, free_controls
from sweep.io.words import percent
from sweep.results.queries.groups import Groups
from sweep.results.queries.selection import Selection
from sweep.views.plots.curves import distribution
from sweep.views.report.parts import Paragraph, Part, Picture, Results, Section, Table
from sweep.views.report.words import figure, series

ORDER = 70

_QUANTILES = {"5%": 0.05, "median": 0.5, "95%": 0.95}
_UNANSWERED = {
    Outcome.ALWAYS_ZERO: "the objective is 0 at every equilibrium",
    Outcome.INFEASIBLE: "nothing meets the demands",
    Outcome.NO_STEADY_STATE: "no steady state meets the conditions",
    Outcome.CYCLES_PAY_MORE: "harvesting in pulses earns more",
}


def section(results: Results) -> Section | None:
    table = results.pipeline.policy
    kinds = [kind for kind in (table.kind if table else ()) if f"{prefix_of(kind)}outcome" in results.dataset]
    if table is None or not kinds or not results.evaluated:
        return None
    parts: list[Part] = [Paragraph("Here each sample has its own best controls, as if its parameters were known.")]
    findings, controls = [], list(free_controls(results.model, results.pipeline.set))
    for kind in kinds:
        prefix, title = prefix_of(kind), TITLES[kind]
        objective = table.objective or ("yield" if kind in ("msy", "open-access") else "net_revenue")
        names = ["value", *(f"{u}_mean" for u in controls)] if kind == "path" else [objective, *controls]
        others = ["constant_value"] if kind == "path" else [*results.model.outputs, *results.model.states]
        wanted = [prefix + name for name in dict.fromkeys([*names, *others]) if prefix + name in results.dataset]
        rows = [row for name in wanted if (row := _summary(results, name))]
        remarks = " ".join(_remarks(results, kind))
        if not rows:
            parts.append(Paragraph(f"No sample has an answer for {title}. {remarks}"))
            continue
        spans = [f"`{r['name']}` {figure(r['median'])} ({figure(r['5%'])} to {figure(r['95%'])})" for r in rows]
        findings.append(f"Medians at {title}, with the span of nine samples in ten: {series(spans[: len(names)])}.")
        parts.append(Table(pd.DataFrame(rows), f"At {title}. {remarks}"))
        for name in [row["name"] for row in rows[: min(len(names), 4)] if row["5%"] < row["95%"]]:
            parts.append(Picture(partial(_draw, results, name), f"The distribution of `{name}`."))
    return Section("Optimal harvests", parts, findings)


def _draw(results: Results, name: str, ax: Any) -> None:
    distribution(results.dataset, name, ax=ax)


def _summary(results: Results, name: str) -> dict[str, Any] | None:
    selection = Selection(results.dataset)
    found = Groups(selection, [], []).statistics(selection.vocabulary.formula(name), list(_QUANTILES.values()))
    quantiles = dict(zip(_QUANTILES, found.quantiles[:, 0], strict=True))
    return {"name": name, "mean": found.mean[0], **quantiles} if found.count[0] else None


def _remarks(results: Results, kind: str) -> Iterator[str]:
    prefix = prefix_of(kind)
    cases = {
        f"{prefix}outcome == {code.value}": f"There is no answer in {{}}: {why}." for code, why in _UNANSWERED.items()
    }
    if kind != "path":
        cases[f"{prefix}max_real > 0"] = "The equilibrium is unstable in {}."
        cases[f"{prefix}max_real == 0"] = "The optimum lies on a fold, or just where a state is lost, in {}."
        cases |= {f"{prefix}{state} == 0": f"`{state}` is lost in {{}}." for state in results.model.states}
    for condition, sentence in cases.items():
        if count := results.count(condition):
            yield sentence.format(f"{percent(count / results.evaluated)} of the samples")
