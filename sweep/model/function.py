"""A model that is the user's own Python function.

A store holds only the function's description. The function itself is known to a process once the user has
named it there, in a pipeline or an argument; nothing that is read from a store leads to an import.
"""

from __future__ import annotations

import hashlib
import inspect
import math
import re
import sys
import traceback
from collections.abc import Callable, Collection
from contextlib import suppress
from numbers import Real
from pathlib import Path
from types import ModuleType
from typing import Any

from pydantic import model_validator

from sweep.errors import SweepError, suggest
from sweep.io.printing import prints_to_stderr
from sweep.io.text import read_bytes
from sweep.model.definition import Model
from sweep.model.tables import Parameter

Function = Callable[..., Any]

RNG = "rng"  # the argument that gets a generator

_REFERENCE = re.compile(r"(?P<file>.+\.py):(?P<function>\w+)")
_NAMED: dict[str, Function] = {}  # by digest


class FunctionModel(Model):
    """It has no states, and its `parameters` are the arguments with a number for a default."""

    function: str  # for people; never resolved
    digest: str
    arguments: tuple[str, ...]
    required: tuple[str, ...]
    takes_any: bool  # it has **keywords
    random: bool = False  # it takes a generator

    @model_validator(mode="after")
    def _check(self) -> FunctionModel:
        if self.states or self.terms or self.outputs or self.requires:
            raise SweepError("a function has no equations of its own. Remove them.")
        return self

    def types(self) -> dict[str, type]:
        """int or float, for the arguments whose annotation or else whose default says so."""
        types: dict[str, type] = {}
        for name, argument in inspect.signature(function_of(self)).parameters.items():
            named = [
                kind for kind in (int, float) if argument.annotation is kind or argument.annotation == kind.__name__
            ]
            if named or type(argument.default) in (int, float):
                types[name] = named[0] if named else type(argument.default)
        return types

    def __reduce__(self) -> tuple[Any, ...]:
        """The function travels with its description to the user's own workers."""
        return _arrived, (self.model_dump(), _NAMED.get(self.digest))


def _arrived(keys: dict[str, Any], function: Function | None) -> FunctionModel:
    if function is not None:
        _NAMED[keys["digest"]] = function
    return FunctionModel(**keys)


def names_function(given: Any) -> bool:
    return callable(given) or (isinstance(given, str) and bool(_REFERENCE.fullmatch(given) or given.endswith(".py")))


def name_function(given: str | Function, relative_to: Path = Path()) -> FunctionModel:
    """Import `file.py:function`, or take a callable, at the user's word."""
    if callable(given):
        function, digest = given, _digest_of(given)
        name = re.sub(r"\W", "", getattr(given, "__name__", "")) or "function"
    elif match := _REFERENCE.fullmatch(given):
        name = match["function"]
        function, digest = _imported(relative_to / Path(match["file"]).expanduser(), name)
    else:
        raise SweepError(f"{given!r} names no function. Write FILE.py:FUNCTION.")
    try:
        signature = list(inspect.signature(function).parameters.values())
    except ValueError:
        raise SweepError(f"{name} does not name its arguments. Wrap it in a function that does.") from None
    named = [p for p in signature if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    _NAMED[digest] = function
    return FunctionModel(
        name=name,
        function=given if isinstance(given, str) else name,
        digest=digest,
        parameters={p.name: Parameter(value=float(p.default)) for p in named if _is_number(p.default)},
        arguments=tuple(p.name for p in named),
        required=tuple(p.name for p in named if p.default is p.empty),
        takes_any=any(p.kind == p.VAR_KEYWORD for p in signature),
        random=any(p.name == RNG and not _is_number(p.default) for p in named),
    )


def can_run(model: Model) -> bool:
    return not isinstance(model, FunctionModel) or model.digest in _NAMED


def function_of(model: FunctionModel) -> Function:
    if not can_run(model):
        raise SweepError(f"the model is the function {model.function!r}, and a store runs no code unless you name it.")
    return _NAMED[model.digest]


def bundle_of(model: FunctionModel, varied: Collection[str], held: Collection[str] = ()) -> str | None:
    """Its first argument, if that is no parameter and so stands for them all: a dict, or SALib's matrix X."""
    lacking = _lacking(model, [*varied, *held])
    if not varied or lacking != list(model.arguments[:1]) or model.takes_any or set(varied) & set(model.arguments):
        return None
    return next(iter(lacking), None)


def check_arguments(model: FunctionModel, varied: Collection[str], held: Collection[str] = ()) -> None:
    """Refuse to call the function with just these parameters, if it cannot be."""
    if bundle_of(model, varied, held):
        return
    for name in (*varied, *held):
        if name not in model.arguments and not model.takes_any:
            raise SweepError(f"{name!r} is not an argument of {model.name}. {suggest(name, model.arguments)}")
    if missing := _lacking(model, [*varied, *held]):
        raise SweepError(f"{model.name} needs a value for {', '.join(missing)}. Add it to [vary] or [set].")


def _lacking(model: FunctionModel, names: Collection[str]) -> list[str]:
    return [name for name in model.required if name not in names and not (name == RNG and model.random)]


def described(error: BaseException) -> str:
    """An exception in the user's code, with the line that raised it."""
    package = str(Path(__file__).parents[1])
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(package)]
    where = f" ({Path(frames[0].filename).name}, line {frames[0].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{where}"


def _is_number(default: Any) -> bool:
    return isinstance(default, Real) and not isinstance(default, bool) and math.isfinite(default)


def _digest_of(function: Function) -> str:
    import cloudpickle

    try:
        digest = hashlib.sha256(cloudpickle.dumps(function))
    except Exception:  # it holds a lock, say; then it is known by its identity alone
        digest = hashlib.sha256(repr((function, id(function))).encode())
    with suppress(OSError, TypeError):  # a function that can be imported is pickled as its bare name
        digest.update(inspect.getsource(function).encode())
    return digest.hexdigest()


def _imported(path: Path, name: str) -> tuple[Function, str]:
    source = read_bytes(path)
    digest = hashlib.sha256(name.encode() + b":" + source).hexdigest()
    module = ModuleType(f"sweep_function_{digest[:16]}")
    module.__file__ = str(path.absolute())
    # While it runs, it is a module like any other and can import its neighbours. Afterwards it is unlisted,
    # so that cloudpickle sends workers the code and not a name that they cannot import.
    sys.modules[module.__name__] = module
    if (folder := str(path.absolute().parent)) not in sys.path:
        sys.path.append(folder)
    try:
        with prints_to_stderr():
            exec(compile(source, module.__file__, "exec", dont_inherit=True), vars(module))  # noqa: S102
    except (Exception, SystemExit) as error:
        raise SweepError(f"{path}: failed on import. {described(error)}") from None
    finally:
        del sys.modules[module.__name__]
    functions = {key: value for key, value in vars(module).items() if callable(value)}
    if name not in functions:
        raise SweepError(f"{path}: has no function {name!r}. {suggest(name, functions)}")
    return functions[name], digest
