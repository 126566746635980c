"""The one setting of the controls for all cases, if `sweep optimize STORE` has kept one."""

import shlex

from sweep.analyses.harvest.tables import as_table, with_role
from sweep.decisions import KEPT_AS
from sweep.io.words import percent
from sweep.store.results import kept
from sweep.views.plots.policy import risk_and_return
from sweep.views.report.parts import Code, Paragraph, Part, Picture, Results, Section, Table
from sweep.views.report.words import figure, series

ORDER = 72

_TITLE = "One policy for all cases"


def section(results: Results) -> Section | None:
    answer, table = kept(results.dataset).get(KEPT_AS), results.pipeline.policy
    if answer is None:
        if table is None or table.risk is None or table.safe is None:
            return None
        waiting = Paragraph("The pipeline poses this question. Run this command, then make the report again.")
        return Section(_TITLE, [waiting, Code(f"sweep optimize {results.store_name}")])
    asked, rows = answer.attrs, as_table(answer)
    setting = series(f"`{name}` = {figure(value)}" for name, value in with_role(answer, "control").items())
    finding = (
        f"With the risk that `{asked['safe']}` fails held to {100 * asked['limit']:g}%, the best setting is {setting}. "
        f"Its mean `{asked['objective']}` is {figure(float(answer['value']))}."
    )
    if (risk := float(answer["nominal_risk"])) == risk:
        finding += f" The optimum for the model's own values would risk {percent(risk)}."
    shown = rows.drop(columns=["value_low", "value_high", "risk_low", "risk_high"])
    shown["limit"] = [f"{100 * limit:g}%" if limit == limit else "" for limit in rows["limit"]]
    shown["risk"] = [f"{r.risk:.2%} ({r.risk_low:.2%} to {r.risk_high:.2%})" for r in rows.itertuples()]
    shown["value"] = [f"{figure(r.value, 4)} ± {figure(r.value_high - r.value, 2)}" for r in rows.itertuples()]
    options = {"risk": asked["limit"], **{name: asked[name] for name in ("safe", "objective", "samples", "seed")}}
    words = [
        f"--{key} {shlex.quote(str(value))}" for key, value in [*options.items(), *(("set", s) for s in asked["set"])]
    ]
    parts: list[Part] = [
        Paragraph(" ".join([finding, *asked["notes"]])),
        Picture(lambda ax: risk_and_return(answer, ax=ax), "What more risk would earn. The band is a 95% interval."),
        Table(shown, f"`value` is the mean `{asked['objective']}`. All figures are from fresh cases."),
        Code(f"sweep optimize {results.store_name} {' '.join(words)}"),
    ]
    return Section(_TITLE, parts, [finding])
