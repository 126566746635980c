"""`[dimensions]` and `over`: from the keys of a model as written to one entry for each element."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from sweep.errors import SweepError, located, suggest
from sweep.io.labelled import OPTIONS, read_array
from sweep.model.elements import Label, element, family_of, split_commas, spread
from sweep.model.expression import LABEL, NAME, parse, text_of
from sweep.model.indexing import MAX_ELEMENTS, ONE, ZERO, Expansion, Indexing, Scope, constant, shallow

Keys = dict[str, Any]

# The tables whose entries can run over dimensions, each with the key that an entry's short form stands for.
_SHORT_FORMS = {"parameters": "value", "states": "rate", "terms": "value", "outputs": "value", "noise": "sd"}
_NUMBERS = {"parameters": "value", "states": "initial"}  # the key that takes a number for each element
EXPRESSIONS = ("value", "rate", "next", "noise", "sd", "autocorrelation", "after")
_OF_THE_FAMILY = ("over", "keep_zeros")


@dataclass(frozen=True)
class Written:
    """The keys of an indexed model as its author wrote them, but with short forms in full and files read."""

    keys: Keys
    indexing: Indexing


def is_indexed(keys: Keys) -> bool:
    entries = (
        entry for table in _SHORT_FORMS if isinstance(keys.get(table), Mapping) for entry in keys[table].values()
    )
    return bool(keys.get("dimensions")) or any(isinstance(entry, Mapping) and "over" in entry for entry in entries)


def expanded(given: Keys) -> tuple[Keys, Written]:
    """The keys of the same model written out, and what it takes to show it as it was."""
    keys = {key: _plain(given[key]) for key in ("dimensions", *_SHORT_FORMS, "harvest") if given.get(key) is not None}
    for table in ("dimensions", *_SHORT_FORMS):
        if not isinstance(keys.setdefault(table, {}), dict):
            raise SweepError(f"{table}: must be a table of keys and values, not {keys[table]!r}.")
    for table, key in _SHORT_FORMS.items():
        keys[table] = {name: entry if isinstance(entry, dict) else {key: entry} for name, entry in keys[table].items()}
    keys |= {key: _plain(given[key]) for key in ("requires", "domain", "series") if key in given}
    indexing = _indexing(keys)
    numbers = _numbers(keys, indexing)
    indexing = replace(indexing, zeros=_zeros(keys, indexing, numbers))
    return given | _Writer(keys, indexing, numbers).flat_keys(), Written(keys, indexing)


def nested(values: Sequence[float | None], family: str, indexing: Indexing) -> list[Any]:
    """The values of a family's elements as a model file gives them."""
    shape = [len(indexing.dimensions[dimension]) for dimension in indexing.over[family]]
    return list(np.array(values, object).reshape(shape).tolist())


def indices_of(over: Any) -> dict[str, str]:
    """Each index's dimension. In `over = "age"` the index is called `age` too."""
    texts = split_commas(over) if isinstance(over, str) else over
    pattern = rf"\s*(?:({NAME})\s+in\s+)?({NAME})\s*"
    found = [re.fullmatch(pattern, text) for text in texts if isinstance(text, str)] if isinstance(texts, list) else []
    if not found or len(found) != len(texts):
        found = [None]
    indices: dict[str, str] = {}
    for match in found:
        if match is None or match[1] in indices:
            raise SweepError(f'over: must be like "species" or ["i in species", "j in species"], not {over!r}.')
        indices[match[1] or axis_names([*indices.values(), match[2]])[-1]] = match[2]
    return indices


def axis_names(dimensions: Sequence[str]) -> list[str]:
    """xarray cannot repeat a dimension, so a square matrix runs over `species` and `species_2`."""
    counts = [dimensions[: k + 1].count(dimension) for k, dimension in enumerate(dimensions)]
    return [name if count == 1 else f"{name}_{count}" for name, count in zip(dimensions, counts, strict=True)]


def with_files_in(keys: Keys, folder: Path) -> Keys:
    """The keys of a model file, with the files of its parameters found from its folder."""
    if not isinstance(parameters := keys.get("parameters"), dict):
        return keys
    filed = {n: p for n, p in parameters.items() if isinstance(p, dict) and isinstance(p.get("file"), str)}
    found = {name: entry | {"file": folder / Path(entry["file"]).expanduser()} for name, entry in filed.items()}
    return keys | {"parameters": parameters | found}


def _plain(value: Any) -> Any:
    """A copy made of what JSON holds, since Python callers give arrays, ranges and tables."""
    if isinstance(value, BaseModel):
        return value.model_dump(exclude_none=True)
    if isinstance(value, Mapping):
        return {str(key): _plain(part) for key, part in value.items() if part is not None}
    if hasattr(value, "to_dict") and hasattr(value, "index"):  # pandas, whose labels count
        return _plain(value.T.to_dict())
    if isinstance(value, range) and len(value) > MAX_ELEMENTS:
        return value
    if isinstance(value, list | tuple | range):
        return [_plain(part) for part in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _indexing(keys: Keys) -> Indexing:
    homes = {name: table for table in _SHORT_FORMS for name in keys[table]}
    dimensions, over = {}, {}
    for name, given in keys["dimensions"].items():
        with located(f"dimensions.{name}"):
            if name in homes:
                raise SweepError(f"{name!r} is also declared in [{homes[name]}]. Rename one.")
            dimensions[name] = _labels(given)
    for name, output in keys["outputs"].items():  # `catch = "catch"` stores a term, whole
        if output.get("value") == name and "over" in keys["terms"].get(name, {}):
            output.setdefault("over", keys["terms"][name]["over"])
    for table in _SHORT_FORMS:
        for name, entry in keys[table].items():
            with located(f"{table}.{name}"):
                if homes[name] != table and (table, homes[name]) != ("terms", "outputs"):
                    raise SweepError(f"{name!r} is also declared in [{homes[name]}]. Rename one.")
                if "over" in entry:
                    over[name] = tuple(indices_of(entry["over"]).values())
                    Indexing(dimensions).scopes(indices_of(entry["over"]))
                elif isinstance(entry.get(_NUMBERS.get(table, "")), list) or "file" in entry:
                    raise SweepError('has several values, but no dimension. Add, say, over = "species".')
    return Indexing(dimensions, over)


def _labels(given: Any) -> tuple[Label, ...]:
    if type(given) is int:
        given = {"from": 1, "to": given}
    if isinstance(given, dict) and set(given) == {"from", "to"} and all(type(end) is int for end in given.values()):
        given = range(given["from"], given["to"] + 1)
    if not isinstance(given, list | range):
        raise SweepError('must be labels, such as ["cod", "sprat"], or whole numbers, such as { from = 1, to = 12 }.')
    if not 0 < len(given[: MAX_ELEMENTS + 1]) <= MAX_ELEMENTS:
        raise SweepError(f"must have from 1 to {MAX_ELEMENTS:,} labels.")
    for label in given:
        if type(label) not in (int, str) or not re.fullmatch(LABEL, str(label)):
            raise SweepError(f"{label!r} cannot be a label. Use a whole number, or letters, digits and _.")
    numbered = all(re.fullmatch("0|-?[1-9][0-9]*", str(label)) for label in given)
    labels = tuple[Label, ...](map(int, given) if numbered else map(str, given))
    if len(set(labels)) < len(labels):
        raise SweepError(f"{next(x for x in labels if labels.count(x) > 1)!r} is repeated. Give each label once.")
    return labels


def _numbers(keys: Keys, indexing: Indexing) -> dict[str, float]:
    """The value of each element of a parameter, and the initial value of each element of a state."""
    numbers: dict[str, float] = {}
    for table, key in _NUMBERS.items():
        for name, entry in keys[table].items():
            if "over" in entry and table == "parameters" and "file" in entry:
                with located(f"{table}.{name}"):
                    _read_file(entry, name, indexing)
            if "over" in entry and key in entry:
                with located(f"{table}.{name}.{key}"):
                    values = _values(entry[key], indices_of(entry["over"]), indexing)
                numbers |= {x: v for x, v in zip(indexing.elements(name), values, strict=True) if not math.isnan(v)}
    return numbers


def _read_file(entry: Keys, name: str, indexing: Indexing) -> None:
    """Its numbers take the file's place, so that a store needs no file and a changed file is another study."""
    if "value" in entry or not isinstance(entry["file"], str | Path):
        raise SweepError('takes either value or file, such as file = "r.csv". Give one.')
    axes = [(dimension, list(indexing.positions[dimension])) for dimension in indexing.over[name]]
    options = {key: str(entry.pop(key)) for key in OPTIONS if key in entry}
    entry["value"] = read_array(Path(entry.pop("file")).expanduser(), axes, name, options).tolist()


def _values(given: Any, indices: Mapping[str, str], indexing: Indexing) -> list[float]:
    """From one number, a formula in the indices, or nested lists or tables by label."""
    if isinstance(given, str):
        tree, expand = parse(given), Expansion(indexing, ())
        values = [constant(expand(tree, scope)) for scope in indexing.scopes(indices)]
        if None in values:
            raise SweepError(f"{given!r} may hold only indices and numbers. What follows from parameters is a term.")
        return [value for value in values if value is not None]
    return _nested(given, list(indices.values()), indexing)


def _nested(given: Any, dimensions: list[str], indexing: Indexing) -> list[float]:
    if type(given) in (int, float) and abs(given) < 1e308:
        return [float(given)] * math.prod(len(indexing.dimensions[dimension]) for dimension in dimensions)
    if given is None and not dimensions:  # --set has given some elements a starting value, and not this one
        return [math.nan]
    if not dimensions or not isinstance(given, list | dict):
        raise SweepError(f"must hold finite numbers, without quotes, not {given!r}.")
    labels = indexing.positions[dimensions[0]]
    if isinstance(given, dict):
        if unknown := [label for label in given if label not in labels]:
            raise SweepError(f"{unknown[0]!r} is not a label of {dimensions[0]}. {suggest(unknown[0], labels)}")
        given = [given[label] for label in labels if label in given]
    if len(given) != len(labels):
        raise SweepError(f"has {len(given)} entries, and {dimensions[0]} has {len(labels)}. Give one for each.")
    if len(dimensions) > 1 and not all(isinstance(row, list | dict) for row in given):
        raise SweepError(f"needs a list for each {dimensions[0]}, as in [[1, 0.2], [0.3, 1]].")
    return [value for part in given for value in _nested(part, dimensions[1:], indexing)]


def _zeros(keys: Keys, indexing: Indexing, numbers: Mapping[str, float]) -> frozenset[str]:
    """Most pairs of patches exchange nothing, and it would cost the square of their number to say so."""
    controls = set(map(family_of, _controls(keys)))
    matrices = [
        name
        for name, entry in keys["parameters"].items()
        if len(indexing.over.get(name, ())) > 1 and not entry.get("keep_zeros") and name not in controls
    ]
    return frozenset(name for matrix in matrices for name in indexing.elements(matrix) if numbers.get(name) == 0)


def _controls(keys: Keys) -> Keys:
    controls = keys["harvest"].get("controls") if isinstance(keys.get("harvest"), dict) else None
    return controls if isinstance(controls, dict) else {}


class _Writer:
    """Anything of the wrong type is passed on as it is, for the tables of the flat model to refuse."""

    def __init__(self, keys: Keys, indexing: Indexing, numbers: Mapping[str, float]) -> None:
        self.keys, self.indexing, self.numbers = keys, indexing, numbers
        self.series = keys["series"] if isinstance(keys.get("series"), dict) else {}
        self.expand = Expansion(
            indexing, {"t", "pi", *self.series, *(n for table in _SHORT_FORMS for n in keys[table])}
        )

    def flat_keys(self) -> Keys:
        flat: Keys = {table: self._table(table) for table in _SHORT_FORMS} | {"dimensions": self.indexing.dimensions}
        for name, term in self.keys["terms"].items():
            if set(term) - {"over", "about", "unit"} != {"value"}:
                raise SweepError(
                    f'terms.{name}: must be like "q*E*x", or {{ over = "i in species", value = "q*x[i]" }}.'
                )
        flat["terms"] = {name: term["value"] for name, term in flat["terms"].items()}
        flat |= {key: self._conditions(key) for key in ("requires", "domain") if isinstance(self.keys.get(key), list)}
        if self.series:
            flat["series"] = {name: self._entry(f"series.{name}", entry, {}) for name, entry in self.series.items()}
        if controls := _controls(self.keys):
            flat["harvest"] = self.keys["harvest"] | {"controls": spread(controls, flat["parameters"])}
        return flat

    def _table(self, table: str) -> Keys:
        flat = {}
        for family, entry in self.keys[table].items():
            if "over" not in entry:
                flat[family] = entry if table == "parameters" else self._entry(f"{table}.{family}", entry, {})
                continue
            shared = {key: value for key, value in entry.items() if key not in _OF_THE_FAMILY}
            for scope in self.indexing.scopes(indices_of(entry["over"])):
                name = element(family, (index.label for index in scope.values()))
                if name not in self.indexing.zeros:
                    number = {_NUMBERS[table]: self.numbers[name]} if table in _NUMBERS and name in self.numbers else {}
                    flat[name] = self._entry(f"{table}.{name}", shared | number, scope)
            if table in ("terms", "outputs") and isinstance(text := entry.get("value"), str) and f"{family}[" in text:
                trees = shallow({name: parse(flat[name]["value"]) for name in self.indexing.elements(family)})
                flat |= {name: flat[name] | {"value": text_of(tree)} for name, tree in trees.items()}
        return flat

    def _entry(self, where: str, entry: Any, scope: Scope) -> Any:
        if not isinstance(entry, dict):
            return entry
        texts = {}
        for key in EXPRESSIONS:
            if isinstance(entry.get(key), str):
                with located(where if key == "value" else f"{where}.{key}"):
                    texts[key] = text_of(self.expand(parse(entry[key]), scope))
        return entry | texts

    def _conditions(self, key: str) -> list[Any]:
        flat = []
        for text in self.keys[key]:
            if not isinstance(text, str):
                return list(self.keys[key])
            with located(key):
                conditions = self.expand.everywhere(parse(text))
                if ZERO in conditions:
                    raise SweepError(f"{text!r} can never hold. Check it against the zeros of the matrices.")
            flat += [text_of(condition) for condition in conditions if condition != ONE]
        return flat
