"""How large and how uncertain the model's outputs are."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from sweep.io.words import percent
from sweep.model.elements import thinned
from sweep.results.queries.groups import leading_parameters, overall
from sweep.results.queries.selection import Selection
from sweep.views.plots.curves import fan_chart, response, series_of
from sweep.views.plots.maps import pareto_front
from sweep.views.plots.profiles import profile, profiles_in
from sweep.views.report.parts import SPREAD, Paragraph, Part, Picture, Results, Section, Table, figure, with_unit

_MOST_OUTPUTS = 4  # that get sentences and figures
_SUSTAINED = "n_stable > 0 and yield > 0"
_QUANTILES = {"least": 0, **SPREAD, "most": 1}


def outputs(results: Results) -> Section | None:
    selection, model = Selection(results.dataset), results.model
    own = [*model.outputs, *model.states]  # an analysis's own outputs belong to its section; a function declares none
    stored = [name for role in ("output", "state") for name in selection.with_role(role) if name in own or not own]
    rows = [row for name in thinned(stored) if (row := _summary(selection, name))]
    series = series_of(selection)[:_MOST_OUTPUTS] if results.evaluated and not own else []
    fans = [Picture(partial(fan_chart, results.dataset, name), f"The spread of `{name}`.") for name in series]
    if not rows:
        return Section("Outputs", fans) if fans else None
    leading = ([row for row in rows if row["name"] not in model.states] or rows)[:_MOST_OUTPUTS]
    varying = [row["name"] for row in leading if row["least"] < row["most"]]
    table = pd.DataFrame(rows, columns=["name", "mean", *_QUANTILES, "about"])
    parts: list[Part] = [Table(table if table["about"].any() else table.drop(columns="about"))]
    if model.states:
        parts.insert(0, Paragraph(f"All values are at the reference equilibrium.{_caution(results)}"))
    profiles = [name for name, elements in profiles_in(selection).items() if elements[0] in own]
    caption = "`{}` along its dimension. The medians are not the values of any one sample."
    parts += [
        Picture(partial(profile, results.dataset, name), caption.format(name)) for name in profiles[:_MOST_OUTPUTS]
    ]
    parts += [picture for name in varying for picture in _pictures(results, selection, name)]
    if model.states and "yield" in varying and results.count(_SUSTAINED) > 1:
        draw = partial(pareto_front, results.dataset, "yield", "-max_real", where=_SUSTAINED)
        caption = (
            "Yield against resilience, where a stable equilibrium yields a catch. The further `max_real` lies below 0, "
            "the faster a disturbance dies away. No sample beats one on the front in both."
        )
        parts.append(Picture(draw, caption))
    return Section("Outputs", [*parts, *fans], [" ".join(_sentence(results, row) for row in leading)])


def _summary(selection: Selection, name: str) -> dict[str, Any] | None:
    count, mean, quantiles = overall(selection, selection.vocabulary.formula(name), list(_QUANTILES.values()))
    if not selection.matched:
        return None
    variable = selection.vocabulary.variables[name]
    row = {"name": name, "about": with_unit(variable), "unit": variable.unit, "mean": mean}
    return row | dict(zip(_QUANTILES, quantiles, strict=True)) | {"undefined": 1 - count / selection.matched}


def _sentence(results: Results, row: dict[str, Any]) -> str:
    name, unit = row["name"], f" {row['unit']}".rstrip()
    if row["undefined"] == 1:
        return f"`{name}` is undefined in every sample."
    undefined = (
        f" It is undefined in {percent(row['undefined'])}, which these figures omit." if row["undefined"] else ""
    )
    if row["least"] == row["most"]:
        return f"`{name}` is {figure(row['most'])}{unit} in every sample.{undefined}"
    if results.dataset[name].dtype.kind == "b":
        return f"`{name}` holds in {percent(row['mean'])} of the samples."
    zero = results.share(f"{name} == 0")
    return (
        f"The median of `{name}` is {figure(row['median'])}{unit}, and nine samples in ten lie between "
        f"{figure(row['5%'])} and {figure(row['95%'])}{f'; it is 0 in {percent(zero)}' if zero else ''}.{undefined}"
    )


def _caution(results: Results) -> str:
    if not (unstable := results.share("max_real > 0")):
        return ""
    return (
        f" In {percent(unstable)} of the samples it is unstable: "
        "the system does not settle there, and its average over time may differ."
    )


def _pictures(results: Results, selection: Selection, name: str) -> Iterator[Picture]:
    """Against the strongest of the parameters that a manager sets, if one is varied."""
    ranked = leading_parameters(selection, selection.vocabulary.formula(name))
    controls = [x for x in ranked if results.model.harvest and x in results.model.harvest.controls]
    x, why = (controls[0], "a control") if controls else (ranked[0], "the parameter that tells most about it")
    spread = " The bands show the spread that the other parameters cause." if len(ranked) > 1 else ""
    yield results.histogram(name)
    yield Picture(partial(response, results.dataset, x, name), f"`{name}` against `{x}`, {why}.{spread}")
