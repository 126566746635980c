"""The sections on what was run: the model, its parameters, and the files that give the same store."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any

import pandas as pd

from sweep.io.sources import without_folders
from sweep.io.words import command_line
from sweep.model.definition import as_written, initial_names
from sweep.model.elements import thinned
from sweep.model.kinds import kind_of
from sweep.results.queries.groups import overall
from sweep.results.queries.selection import Selection
from sweep.study.present import present_names
from sweep.study.vary import numbers_of
from sweep.views.report.parts import Code, Equation, Paragraph, Part, Results, Section, Table, series, with_unit

_MOST_LABELS = 12
_FEW_LEVELS = "A Morris design visits only a few levels of each parameter, so the shares above are not probabilities."


def equations(results: Results) -> Section | None:
    """The model, typeset."""
    model = as_written(results.model)
    parts: list[Part] = [Paragraph(f"Source: {model.reference}")] if model.reference else []
    if function := getattr(model, "function", None):
        parts.append(Paragraph(f"The model is the Python function `{function}`. The store does not hold its code."))
    if files := getattr(model, "imported", ()):
        names = series(f"`{name}`" for name in without_folders(files))
        parts.append(Paragraph(f"The model ran elsewhere. Its inputs and outputs were imported from {names}."))
    for name, labels in model.dimensions.items():
        shown = map(str, labels if len(labels) <= _MOST_LABELS else [*labels[:3], "…", labels[-1]])
        parts.append(Paragraph(f"`{name}` runs over {', '.join(shown)}."))
    for name, each in model.series.items():
        later = f" After that it is `{each.after}`." if each.after else ""
        span = f"{len(each.values)} values from t = {each.times[0]:g} to {each.times[-1]:g}"
        parts.append(Paragraph(f"`{name}` is a series of {span}, each of which holds until the next.{later}"))
    for name, noise in model.noise.items():
        law = f"standard deviation `{noise.sd}` and autocorrelation `{noise.autocorrelation}`"
        parts.append(Paragraph(f"`{name}` is drawn at each step. It is normal, with mean 0, {law}."))
    states = model.states.items()
    groups = {
        "": [Equation(f"rate({name})", state.rate, with_unit(state)) for name, state in states if state.rate],
        "At each step the states become": [Equation(name, s.next, with_unit(s)) for name, s in states if s.next],
        "The noise, which multiplies dW, is": [Equation("", s.noise, f"of {name}") for name, s in states if s.noise],
        "with": [Equation(name, text) for name, text in model.terms.items()],
        "The outputs are": [Equation(name, output.value, with_unit(output)) for name, output in model.outputs.items()],
        "A sample is valid only if": [Equation("", text) for text in model.requires],
        "An equilibrium must have": [Equation("", text) for text in model.domain],
    }
    for lead, equations in groups.items():
        parts += [Paragraph(lead), *equations] if lead and equations else equations
    return Section("The model", parts)


def parameters(results: Results) -> Section | None:
    """What was varied, and what was fixed."""
    varied, parameters = Selection(results.dataset).with_role("parameter"), results.model.parameters
    about = {name: {"about": parameter.about, "unit": parameter.unit} for name, parameter in parameters.items()}
    values = {name: _exact(value) for name, value in results.model.values.items()}
    for name, state in initial_names(results.model).items():
        start = results.model.states[state]
        about[name] = {"about": f"starting value of {state}", "unit": start.unit}
        values[name] = start.formula or ("" if start.initial is None else _exact(start.initial))
    spread = [
        {
            "parameter": name,
            **about.get(name, {}),
            "varied as": _distribution(results, name),
            "in the model": values.get(name),
        }
        for name in thinned(varied)
        if name not in present_names(results.pipeline)
    ]
    held = [name for name in parameters if name not in varied]
    fixed = [{"parameter": name, **about[name], "value": values[name]} for name in thinned(held)]
    fixed += [
        {"parameter": name, "value": text} for name, text in results.pipeline.set.items() if isinstance(text, str)
    ]
    role = "The priors" if results.pipeline.fit else "Varied"
    parts: list[Part] = [Table(_tidy(spread), f"{role}. Every share and probability on this page rests on these.")]
    pairs = [(a, b, rho) for a, others in results.pipeline.correlations.items() for b, rho in others.items()]
    if pairs:
        parts.append(Paragraph(f"Rank correlations: {series(f'`{a}` with `{b}`, {rho:g}' for a, b, rho in pairs)}."))
    parts += [Table(_tidy(fixed), "Fixed.")] if fixed else []
    if len(spread) + len(fixed) < len(set(varied) - set(present_names(results.pipeline))) + len(held):
        parts.append(Paragraph("Long dimensions are shown in part. The files at the end of this page have them whole."))
    return Section("Parameters", parts, [_FEW_LEVELS] if results.pipeline.design.method == "morris" else [])


def _distribution(results: Results, name: str) -> str:
    if (spec := results.pipeline.vary.get(name)) is None or kind_of(results.model).imported:
        selection = Selection(results.dataset, 'status != "not_run"')
        low, high = overall(selection, selection.vocabulary.formula(name), [0, 1])[2]
        return f"listed, {low:.6g} to {high:.6g}"
    if spec.labels and not spec.weights:
        return f"values {', '.join(str(spec.labels[int(code)]) for code in spec.values or ())}"
    numbers, design = numbers_of(spec), results.pipeline.design
    varied = "grid over " * (design.method == "grid" or name in design.grid) + spec.dist
    if set(numbers) == {"low", "high"}:
        return f"{varied}, {_exact(numbers['low'])} to {_exact(numbers['high'])}"
    stated = [f"{key} {', '.join(map(_exact, v if isinstance(v, tuple) else [v]))}" for key, v in numbers.items()]
    return "; ".join(stated) if spec.dist == "values" else f"{varied}: {'; '.join(stated)}"


def _exact(value: float) -> str:
    return f"{value:.12g}"


def _tidy(rows: Sequence[Mapping[str, str | None]]) -> pd.DataFrame:
    table = pd.DataFrame(rows).fillna("")
    return table.loc[:, (table != "").any()]


def reproduction(results: Results) -> Section | None:
    """The files and commands that give the same store again."""
    pipeline = results.pipeline
    if kind_of(pipeline.model).imported:
        return None  # the section on the model names its tables
    keys = pipeline.model_dump(mode="json", exclude_defaults=True, exclude={"model", "cluster"})
    keys["design"] = {"method": pipeline.design.method, "seed": pipeline.design.seed} | keys["design"]
    needs = []
    if pipeline.design.file:
        keys["design"]["file"] = without_folders(pipeline.design.file)
        needs.append(f"It also needs the table `{keys['design']['file']}`.")
    if function := getattr(pipeline.model, "function", None):
        files = {"study.toml": {"model": PurePath(function).name} | keys}
        needs.append(f"It also needs the code of `{PurePath(function).name}`.")
    else:
        model = pipeline.model.model_dump(mode="json", exclude_defaults=True)
        files = {"model.toml": {"name": pipeline.model.name} | model, "study.toml": {"model": "model.toml"} | keys}
    store, versions = results.store_name, json.loads(results.dataset.attrs.get("versions", "{}"))
    commands = [f"sweep run study.toml --out {store}"]
    if results.explain or pipeline.report is None:
        commands.append(
            f"sweep report {store}" + (f" --explain {command_line(results.explain)}" if results.explain else "")
        )
    parts: list[Part] = [
        Paragraph(" ".join([f"Save the text below as {' and '.join(f'`{n}`' for n in files)}, and run this.", *needs])),
        Code("\n".join(commands)),
        *(Code("\n".join([f"# {name}", *_toml(content)])) for name, content in files.items()),
    ]
    if versions:
        parts.append(Paragraph(f"The store was made with {', '.join(f'{k} {v}' for k, v in versions.items())}."))
    return Section("How to reproduce it", parts)


def _toml(document: Mapping[str, Any]) -> Iterator[str]:
    """Laid out as the shipped files are, a line for each parameter, which TOML libraries do not offer."""
    yield from _assignments({key: value for key, value in document.items() if not isinstance(value, Mapping)})
    for key, table in document.items():
        if isinstance(table, Mapping):
            yield from ("", f"[{key}]", *_assignments(table))


def _assignments(table: Mapping[str, Any]) -> list[str]:
    keys = {key: key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key) for key in table}
    return [f"{keys[key]} = {_value(value)}" for key, value in table.items() if value is not None]


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_assignments(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if value is None:
        return "nan"  # a missing observation
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
