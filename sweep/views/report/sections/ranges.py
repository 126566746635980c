"""What was varied, and what was fixed."""

from collections.abc import Mapping, Sequence

import pandas as pd

from sweep.model.definition import initial_names
from sweep.results.queries.groups import Groups
from sweep.results.queries.selection import Selection
from sweep.study.vary import numbers_of
from sweep.views.report.parts import Paragraph, Part, Results, Section, Table
from sweep.views.report.words import series

ORDER = 85

_FEW_LEVELS = "A Morris design visits only a few levels of each parameter, so the shares above are not probabilities."


def section(results: Results) -> Section | None:
    varied, parameters = Selection(results.dataset).with_role("parameter"), results.model.parameters
    about = {name: {"about": parameter.about, "unit": parameter.unit} for name, parameter in parameters.items()}
    values = {name: _exact(value) for name, value in results.model.values.items()}
    for name, state in initial_names(results.model).items():
        start = results.model.states[state]
        about[name] = {"about": f"starting value of {state}", "unit": start.unit}
        values[name] = "" if start.initial is None else _exact(start.initial)
    spread = [
        {"parameter": name, **about.get(name, {}), "varied as": _law(results, name), "in the model": values.get(name)}
        for name in varied
    ]
    fixed = [{"parameter": name, **about[name], "value": values[name]} for name in parameters if name not in varied]
    parts: list[Part] = [Table(_tidy(spread), "Varied. Every share and probability on this page rests on these.")]
    pairs = [(a, b, rho) for a, others in results.pipeline.correlations.items() for b, rho in others.items()]
    if pairs:
        parts.append(Paragraph(f"Rank correlations: {series(f'`{a}` with `{b}`, {rho:g}' for a, b, rho in pairs)}."))
    parts += [Table(_tidy(fixed), "Fixed.")] if fixed else []
    return Section("Parameters", parts, [_FEW_LEVELS] if results.pipeline.design.method == "morris" else [])


def _law(results: Results, name: str) -> str:
    if (spec := results.pipeline.vary.get(name)) is None:
        selection = Selection(results.dataset, 'status != "not_run"')
        low, high = Groups(selection, [], []).statistics(selection.vocabulary.formula(name), [0, 1]).quantiles[:, 0]
        return f"listed, {low:.6g} to {high:.6g}"
    numbers, design = numbers_of(spec), results.pipeline.design
    law = "grid over " * (design.method == "grid" or name in design.grid) + spec.dist
    if set(numbers) == {"low", "high"}:
        return f"{law}, {_exact(numbers['low'])} to {_exact(numbers['high'])}"
    stated = [f"{key} {', '.join(map(_exact, v if isinstance(v, tuple) else [v]))}" for key, v in numbers.items()]
    return "; ".join(stated) if spec.dist == "values" else f"{law}: {'; '.join(stated)}"


def _exact(value: float) -> str:
    return f"{value:.12g}"


def _tidy(rows: Sequence[Mapping[str, str | None]]) -> pd.DataFrame:
    table = pd.DataFrame(rows).fillna("")
    return table.loc[:, (table != "").any()]
