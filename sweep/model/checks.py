"""What makes a model's names and expressions consistent."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from sweep.errors import SweepError, located, suggest
from sweep.model import expression as ex
from sweep.model.elements import family_of
from sweep.model.tables import ModelKeys

MAX_STATES = 500  # a Jacobian is stored in full
MAX_EXPANDED = 1_000_000  # parts of one expression once its terms are written out

_RESERVED = {
    "t": "time",
    "pi": "the constant",
    **dict.fromkeys(ex.RESERVED_FUNCTIONS, "a function"),
    **dict.fromkeys(ex.KEYWORDS, "conditions"),
    **dict.fromkeys(("sample", "status", "n_equilibria", "n_stable", "exists", "stable"), "the results"),
    **dict.fromkeys(("max_real", "regime", "equilibria", "equilibrium"), "the results"),
}


def check_model(model: ModelKeys) -> None:
    if not model.states and not model.outputs:
        raise SweepError('there is nothing to compute. Add [states], such as x = { rate = "r*x*(1 - x/K)" }.')
    if len(model.states) > MAX_STATES:
        raise SweepError(f"states: there are {len(model.states)}, and the limit is {MAX_STATES}. Merge some.")
    known = _declared_names(model)
    for key, text in _expressions(model).items():
        with located(key):
            _check_expression(ex.parse(text), known, model.states)
    _check_expansion(model)
    for name, state in model.states.items():
        if state.initial is not None and state.initial < 0:
            raise SweepError(f"states.{name}.initial: is negative. States must start at 0 or above.")
    for text in model.requires:
        with located("requires"):
            _check_requirement(text, model.parameters)
    for text in model.domain:
        with located("domain"):
            _require_condition(text, "x <= 1")
            _check_expression(ex.parse(text), known, model.states)
    _check_harvest(model)
    _check_steps(model)


def reachable_names(texts: Iterable[str], definitions: Mapping[str, str]) -> set[str]:
    """The names that the texts use, directly or through definitions."""
    found: set[str] = set()
    waiting = list(texts)
    while waiting:
        new = set(ex.names_in(ex.parse(waiting.pop()))) - found
        found |= new
        waiting += [definitions[name] for name in new if name in definitions]
    return found


def _declared_names(model: ModelKeys) -> Collection[str]:
    homes: dict[str, str] = {}
    for table in ("parameters", "states", "series", "noise", "terms", "outputs"):
        for name in getattr(model, table):
            where = f"{table}.{name}"
            if not re.fullmatch(ex.ELEMENT, name) or len(name) > 100:
                raise SweepError(f"{where}: is not a name. Use a letter, then up to 99 letters, digits or _.")
            _refuse_reserved(where, family_of(name))
            if name in homes and not (table == "outputs" and _shows_term(model, name)):
                raise SweepError(f"{where}: {name!r} is already declared in [{homes[name]}]. Rename one.")
            homes[name] = table
    for name in model.dimensions:
        if not re.fullmatch(ex.NAME, name):
            raise SweepError(f"dimensions.{name}: is not a name. Use a letter, then letters, digits or _.")
        _refuse_reserved(f"dimensions.{name}", name)
    return homes | {"t": "time"}


def _refuse_reserved(where: str, name: str) -> None:
    if name in _RESERVED:
        raise SweepError(f"{where}: {name!r} is reserved for {_RESERVED[name]}. Rename it, say {name}_.")


def _shows_term(model: ModelKeys, output: str) -> bool:
    """`catch = "catch"` in [outputs] stores the term of that name."""
    return output in model.terms and model.outputs[output].value.strip() == output


def _key_of_state(model: ModelKeys, name: str) -> str:
    return f"states.{name}.{'next' if model.states[name].rate is None else 'rate'}"


def _expressions(model: ModelKeys) -> dict[str, str]:
    return (
        {_key_of_state(model, name): state.equation for name, state in model.states.items()}
        | {f"states.{name}.noise": state.noise for name, state in model.states.items() if state.noise is not None}
        | {f"series.{name}.after": series.after for name, series in model.series.items() if series.after is not None}
        | {f"terms.{name}": text for name, text in model.terms.items()}
        | {f"outputs.{name}": out.value for name, out in model.outputs.items() if not _shows_term(model, name)}
    )


def _check_expression(tree: ex.Node, known: Collection[str], states: Collection[str]) -> None:
    for name in ex.names_in(tree):
        if name not in known:
            raise SweepError(f"unknown name {name!r}. {suggest(name, known)} Or declare it in [parameters].")
    for part in ex.walk(tree):
        if isinstance(part, ex.Element | ex.Reduction):
            raise SweepError(f"{ex.text_of(part)} needs [dimensions], and there are none. Use round brackets and +.")
        if isinstance(part, ex.Text):
            raise SweepError("quoted text has no value here. Remove the quotes.")
        if isinstance(part, ex.Call) and part.function == "rate":
            (argument,) = part.operands
            if not (isinstance(argument, ex.Name) and argument.name in states):
                raise SweepError(f"rate() takes the name of a state. Choose from: {', '.join(states)}.")


def _check_expansion(model: ModelKeys) -> None:
    """Refuse definitions that lead back to themselves or that multiply past all reason."""
    trees = {key: ex.parse(text) for key, text in _expressions(model).items()}
    key_of = {key.split(".")[1]: key for key in trees if not key.startswith("states.")}
    uses: dict[str, list[str]] = {key: [] for key in trees}
    for key, tree in trees.items():
        for part in ex.walk(tree):
            match part:
                case ex.Name(name) if name in key_of and key != f"series.{name}.after":
                    uses[key].append(key_of[name])
                case ex.Call("rate", (ex.Name(name),)):
                    uses[key].append(_key_of_state(model, name))
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise SweepError(
            f"{cycle[0]}: is defined by a cycle, {' -> '.join(cycle)}. Write one of them without the next."
        ) from None
    parts: dict[str, int] = {}
    depth: dict[str, int] = {}
    for key in order:
        parts[key] = sum(1 for _ in ex.walk(trees[key])) + sum(parts[used] for used in uses[key])
        depth[key] = 1 + max((depth[used] for used in uses[key]), default=0)
        if parts[key] > MAX_EXPANDED or depth[key] > ex.MAX_NESTING:
            raise SweepError(
                f"{key}: with its terms written out it has over {MAX_EXPANDED:,} parts or "
                f"{ex.MAX_NESTING} levels. Simplify it."
            )


def _require_condition(text: str, example: str) -> None:
    if not ex.is_condition(ex.parse(text)):
        raise SweepError(f"{text!r} is not a condition. Write a comparison, such as {example!r}.")


def _check_requirement(text: str, parameters: Collection[str]) -> None:
    _require_condition(text, "r > 0")
    tree = ex.parse(text)
    for name in ex.names_in(tree):
        if name not in parameters:
            raise SweepError(f"{name!r} in {text!r} is not a parameter. {suggest(name, parameters)}")
    if any(
        isinstance(part, ex.Text | ex.Element | ex.Reduction) or getattr(part, "function", "") == "rate"
        for part in ex.walk(tree)
    ):
        raise SweepError(f"{text!r} may hold only parameters and numbers. Remove rate() and quoted text.")


def _check_harvest(model: ModelKeys) -> None:
    if model.harvest is None:
        return
    for name, (low, high) in model.harvest.controls.items():
        if name not in model.parameters:
            raise SweepError(f"harvest.controls: {name!r} is not a parameter. {suggest(name, model.parameters)}")
        if low >= high:
            raise SweepError(f"harvest.controls.{name}: {low:g} is not below {high:g}. Write [low, high].")
    discount = model.harvest.discount
    if isinstance(discount, str):
        if discount not in model.parameters:
            raise SweepError(
                f"harvest.discount: {discount!r} is not a parameter. {suggest(discount, model.parameters)}"
            )
    elif discount is not None and not (type(discount) in (int, float) and 0 <= discount < math.inf):
        raise SweepError("harvest.discount: must be the name of a parameter, or a number of 0 or more.")


def _check_steps(model: ModelKeys) -> None:
    stepped = [name for name, state in model.states.items() if state.next is not None]
    if stepped and (flowing := [name for name in model.states if name not in stepped]):
        raise SweepError(f"states.{flowing[0]}: has a rate, but {stepped[0]} has next. Use one form for every state.")
    for name, noise in model.noise.items():
        if not stepped:
            raise SweepError(f'noise.{name}: [noise] is for maps. In an ODE write noise = "sigma*x" beside the rate.')
        for key in ("sd", "autocorrelation"):
            with located(f"noise.{name}.{key}"):
                _check_expression(ex.parse(getattr(noise, key)), model.parameters, ())
    for name, series in model.series.items():
        if model.start is not None and model.start < series.times[0]:
            raise SweepError(f"start: {model.start:g} lies before series {name}, which begins at {series.times[0]:g}.")
