"""The files and commands that give the same store again."""

import json
import re
import shlex
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

from sweep.views.report.parts import Code, Paragraph, Part, Results, Section

ORDER = 95


def section(results: Results) -> Section | None:
    pipeline = results.pipeline
    keys = pipeline.model_dump(mode="json", exclude_defaults=True, exclude={"model", "cluster"})
    keys["design"] = {"method": pipeline.design.method, "seed": pipeline.design.seed} | keys["design"]
    needs = []
    if pipeline.design.file:
        keys["design"]["file"] = PurePath(pipeline.design.file).name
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
            f"sweep report {store}" + (f" --explain {shlex.quote(results.explain)}" if results.explain else "")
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
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
