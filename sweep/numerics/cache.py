"""Where compiled code is kept, and the keys that keep it from going stale."""

import hashlib
import importlib.util
import json
import os
import re
import sys
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType

import platformdirs

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from sweep\.([\w.]+) import (\w+)?", re.MULTILINE)

# Held while code is generated or compiled: sympy, flint and numba's settings are not thread-safe.
SYMBOLIC_LOCK = threading.RLock()


@cache
def cache_folder() -> Path:
    folder = Path(os.environ.get("SWEEP_CACHE_DIR") or platformdirs.user_cache_dir("harvest-sweep"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:  # a read-only home, as on some compute nodes: compile afresh in each process
        return Path(tempfile.mkdtemp(prefix="harvest-sweep-"))
    return folder.absolute()


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]


@cache
def source_digest(module: str) -> str:
    """Changes with a module of this package, and with all of the package that it imports at its top."""
    texts: dict[str, str] = {}
    waiting = [module.removeprefix("sweep.")]
    while waiting:
        name = waiting.pop()
        if name not in texts and (text := _source(name)):
            texts[name] = text
            for imported, first in _IMPORT.findall(text):
                waiting += [imported, f"{imported}.{first}"]
    return digest(sorted(texts.items()))


@cache
def _source(module: str) -> str:
    path = _PACKAGE.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_text(encoding="utf-8") if path.is_file() else ""


def generated(generator: str, inputs: object, write: Callable[[ModuleType], str]) -> ModuleType:
    """Import generated source, writing it first if no process has yet.

    `generator` names the module that writes it, and `inputs` is all else that it depends on, as JSON.
    `write` gets that module, which is imported only on a miss: a warm run never loads sympy. The generator
    must import every module that its code calls, so that a change there changes the key.
    """
    name = f"sweep_kernel_{digest(source_digest(generator), inputs)}"
    with SYMBOLIC_LOCK:
        if name in sys.modules:
            return sys.modules[name]
        path = cache_folder() / f"{name}.py"
        if not path.exists():
            _publish(path, write(importlib.import_module(generator)))
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec and spec.loader
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
        return module


def _publish(path: Path, source: str) -> None:
    """Other processes see the whole file or none of it."""
    with tempfile.NamedTemporaryFile("w", dir=path.parent, suffix=".tmp", delete=False) as draft:
        draft.write(source)
    os.utime(draft.name, (1e9, 1e9))  # numba's cache checks the time: make every writer's copy the same
    os.replace(draft.name, path)
