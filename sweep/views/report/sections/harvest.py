"""The sections on the best controls: for each sample, and for all at once."""

from collections.abc import Iterator

import pandas as pd

from sweep.analyses.harvest.analysis import prefix_of
from sweep.analyses.harvest.outcomes import Outcome
from sweep.analyses.harvest.problem import TITLES, free_controls
from sweep.analyses.harvest.tables import as_table, mean_of, risk_in_words, with_role
from sweep.decisions import KEPT_AS
from sweep.io.words import command_line, percent
from sweep.model.elements import thinned
from sweep.store.results import kept
from sweep.views.plots.policy import risk_and_return
from sweep.views.report.parts import Code, Paragraph, Part, Picture, Results, Section, Table, figure, series

_UNANSWERED = {
    Outcome.ALWAYS_ZERO: "the objective is 0 at every equilibrium",
    Outcome.INFEASIBLE: "nothing meets the demands",
    Outcome.NO_STEADY_STATE: "no steady state meets the conditions",
    Outcome.CYCLES_PAY_MORE: "harvesting in pulses earns more",
}


def optimal_harvests(results: Results) -> Section | None:
    """The optimal harvest of each sample, as `[policy]` found it."""
    table = results.pipeline.policy
    kinds = [kind for kind in (table.kind if table else ()) if f"{prefix_of(kind)}outcome" in results.dataset]
    if table is None or not kinds or not results.evaluated:
        return None
    parts: list[Part] = [Paragraph("Here each sample has its own best controls, as if its parameters were known.")]
    findings, controls = [], thinned(free_controls(results.model, results.pipeline.set))
    for kind in kinds:
        prefix, title = prefix_of(kind), TITLES[kind]
        objective = table.objective or ("yield" if kind in ("msy", "open-access") else "net_revenue")
        names = ["value", *(f"{u}_mean" for u in controls)] if kind == "path" else [objective, *controls]
        others = ["constant_value"] if kind == "path" else [*results.model.outputs, *results.model.states]
        spreads = results.spreads(prefix + name for name in dict.fromkeys([*names, *others]))
        rows = spreads.drop(columns=["samples", "about"]).to_dict("records")
        remarks = " ".join(_remarks(results, kind))
        if not rows:
            parts.append(Paragraph(f"No sample has an answer for {title}. {remarks}"))
            continue
        spans = [f"`{r['name']}` {figure(r['median'])} ({figure(r['5%'])} to {figure(r['95%'])})" for r in rows]
        findings.append(f"Medians at {title}, with the span of nine samples in ten: {series(spans[: len(names)])}.")
        parts.append(Table(pd.DataFrame(rows), f"At {title}. {remarks}"))
        parts += [results.histogram(row["name"]) for row in rows[: min(len(names), 4)] if row["5%"] < row["95%"]]
    return Section("Optimal harvests", parts, findings)


def _remarks(results: Results, kind: str) -> Iterator[str]:
    prefix = prefix_of(kind)
    cases = {
        f"{prefix}outcome == {code.value}": f"There is no answer in {{}}: {why}." for code, why in _UNANSWERED.items()
    }
    if kind != "path":
        cases[f"{prefix}max_real > 0"] = "The equilibrium is unstable in {}."
        cases[f"{prefix}max_real == 0"] = "The optimum lies on a fold, or just where a state is lost, in {}."
        cases |= {f"{prefix}{state} == 0": f"`{state}` is lost in {{}}." for state in thinned(results.model.states, 3)}
    for condition, sentence in cases.items():
        if share := results.share(condition):
            yield sentence.format(f"{percent(share)} of the samples")


def robust_policy(results: Results) -> Section | None:
    """The one setting of the controls for all cases, if `sweep optimize STORE` has kept one."""
    title = "One policy for all cases"
    answer, table = kept(results.dataset).get(KEPT_AS), results.pipeline.policy
    if answer is None:
        if table is None or table.risk is None:
            return None
        waiting = Paragraph("The pipeline poses this question. Run this command, then make the report again.")
        return Section(title, [waiting, Code(f"sweep optimize {results.store_name}")])
    asked, rows = answer.attrs, as_table(answer)
    setting = series(f"`{name}` = {figure(value)}" for name, value in with_role(answer, "control").items())
    finding = (
        f"With the {risk_in_words(answer, '`')} held to {100 * asked['limit']:g}%, the best setting is {setting}. "
        f"Its {mean_of(asked['objective'], '`')} is {figure(float(answer['value']))}."
    )
    if (risk := float(answer["nominal_risk"])) == risk:
        finding += f" The optimum for the model's own values would risk {percent(risk)}."
    shown = rows.drop(columns=["value_low", "value_high", "risk_low", "risk_high"])
    shown["limit"] = [f"{100 * limit:g}%" if limit == limit else "" for limit in rows["limit"]]
    shown["risk"] = [f"{r.risk:.2%} ({r.risk_low:.2%} to {r.risk_high:.2%})" for r in rows.itertuples()]
    shown["value"] = [f"{figure(r.value, 4)} ± {figure(r.value_high - r.value, 2)}" for r in rows.itertuples()]
    options = {
        "risk": asked["limit"],
        **({"risk-of": asked["risk_of"]} if "risk_of" in asked else {"safe": asked["safe"]}),
    }
    options |= {name: asked[name] for name in ("objective", "samples", "seed")}
    pairs = [*options.items(), *(("set", text) for text in asked["set"])]
    flags = command_line(*(word for key, value in pairs for word in (f"--{key}", str(value))))
    parts: list[Part] = [
        Paragraph(" ".join([finding, *asked["notes"]])),
        Picture(lambda ax: risk_and_return(answer, ax=ax), "What more risk would earn. The band is a 95% interval."),
        Table(shown, f"`value` is the {mean_of(asked['objective'], '`')}. All figures are from fresh cases."),
        Code(f"sweep optimize {results.store_name} {flags}"),
    ]
    return Section(title, parts, [finding])
