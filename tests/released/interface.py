"""The public interface as plain data: each name with what is promised of it.

`interface.json` is what this printed for version 0.1.0. Never write it again with a later one.
"""

import inspect
import json
from enum import EnumType
from typing import get_args, get_type_hints

import typer

import sweep
from sweep.cli import app


def python_names():
    found = {}
    for module in (sweep, sweep.plots):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isclass(thing):
                found[path] = {"is": "exception" if issubclass(thing, Exception) else "class"}
            elif callable(thing):
                found |= _arguments(path, thing)
    for document in (sweep.Model, sweep.Pipeline):
        found |= _arguments(f"sweep.{document.__name__}.load", document.load)
    return found


def _arguments(path, function):
    found = {path: {"is": "function"}}
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        facts = {"required": each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)}
        if each.default is not each.empty:
            facts["default"] = repr(each.default)
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD, each.VAR_POSITIONAL):
            facts["position"] = position
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY):
            facts["by_name"] = True
        name = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, each.name)
        found[f"{path} {name}"] = facts
    return found


def commands():
    root = typer.main.get_command(app)
    found = _flags("sweep", root)
    for name, command in root.commands.items():
        found |= _flags(f"sweep {name}", command)
    return found


def _flags(path, command):
    found = {path: {"is": "command"}}
    types = get_type_hints(inspect.unwrap(command.callback))
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        facts = {"required": each.required, "default": json.dumps(each.default, default=str)}
        facts |= {"repeats": True} if each.multiple or each.nargs == -1 else {}
        facts["accepts"] = _accepted(types[each.name])
        facts |= {key: getattr(each, key) for key in ("min", "max") if getattr(each, key) is not None}
        if each in arguments:
            found[f"{path} #{arguments.index(each) + 1}"] = facts
            continue
        for flag in each.opts + each.secondary_opts:
            takes = {"sets": flag in each.opts} if each.is_flag else {"values": each.nargs}
            found[f"{path} {flag}"] = facts | takes | {"same_as": each.opts if flag in each.opts else [flag]}
    return found


def _accepted(hint):
    if inner := get_args(hint):
        return [each for part in inner for each in _accepted(part)]
    if isinstance(hint, EnumType):
        return [member.value for member in hint]
    if isinstance(hint, type):
        return [] if hint is type(None) else [hint.__name__]
    return [hint]  # of a Literal


def file_keys():
    found = {}
    for name, document in {"model": sweep.Model, "pipeline": sweep.Pipeline}.items():
        schema = document.model_json_schema()
        found |= _keys(name, schema, schema["$defs"])
    return {path: facts for path, facts in found.items() if not path.startswith("pipeline model ")}


def _forms(schema, definitions):
    if "$ref" in schema:
        return _forms(definitions[schema["$ref"].rpartition("/")[2]], definitions)
    if options := schema.get("anyOf", schema.get("oneOf")):
        return [form for option in options for form in _forms(option, definitions)]
    return [schema]


def _keys(path, schema, definitions):
    """`*` stands for a name of the user's, or an item of a list."""
    facts = {"accepts": []}
    found = {path: facts}
    for form in _forms(schema, definitions):
        facts["accepts"] += form.get("enum", [form.get("type", "anything")])
        facts |= {key: form[name] for key, names in _BOUNDS.items() for name in names if name in form}
        for key, inner in form.get("properties", {}).items():
            below = _keys(f"{path} {key}", inner, definitions)
            below[f"{path} {key}"]["required"] = key in form.get("required", ())
            if "default" in inner and not isinstance(inner["default"], dict):  # a table's are those of its keys
                below[f"{path} {key}"]["default"] = json.dumps(inner["default"])
            found = below | found
        for inner in (form.get("additionalProperties"), form.get("items")):
            if isinstance(inner, dict):
                found = _keys(f"{path} *", inner, definitions) | found
    return found


_BOUNDS = {"min": ("minimum", "exclusiveMinimum", "ge", "gt"), "max": ("maximum", "exclusiveMaximum", "le", "lt")}
PARTS = {"python": python_names, "commands": commands, "file keys": file_keys}

if __name__ == "__main__":
    parts = (
        f'"{part}": {{\n'
        + ",\n".join(f'  "{name}": {json.dumps(facts)}' for name, facts in sorted(describe().items()))
        + "\n}"
        for part, describe in PARTS.items()
    )
    print("{" + ",\n".join(parts) + "}")
