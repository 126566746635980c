"""Where generated source and machine code are kept, and the keys that keep them from going stale.

The cache is a convenience. Each file is named by a hash of all that went into it and ends with a checksum. One that is
missing, unreadable or damaged is made again, and one that cannot be written is done without.
"""

import hashlib
import importlib
import json
import linecache
import os
import re
import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType

import platformdirs

from sweep.waiting import say_once, waiting

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^ *(?:from (sweep[\w.]*) import (?:\(([^)]*)\)|(.*))|import (sweep[\w.]*))", re.MULTILINE)
_GENERATED: dict[str, str] = {}  # the digest of each generated module's text

# Held while code is generated or compiled: sympy, flint and LLVM are not thread-safe.
SYMBOLIC_LOCK = threading.RLock()


@cache
def cache_folder() -> Path:
    return Path(os.environ.get("SWEEP_CACHE_DIR") or platformdirs.user_cache_dir("harvest-sweep")).absolute()


def _last_line(name: str, contents: bytes) -> bytes:
    """A checksum, as a comment of Python's. It covers the name, so a file is no use under another."""
    return f"\n# {hashlib.sha256(name.encode() + contents).hexdigest()}\n".encode()


def fetch(name: str) -> bytes | None:
    """What was kept under a name, if it is there, whole."""
    try:
        stored = (cache_folder() / name).read_bytes()
    except OSError:
        return None
    contents = stored[: -len(_last_line(name, b""))]
    return contents if stored == contents + _last_line(name, contents) else None


def keep(name: str, contents: bytes) -> None:
    """Other processes see the whole file or none of it, and whoever may read the folder may read the file."""
    folder = cache_folder()
    draft = folder / f"{uuid.uuid4().hex}.tmp"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(contents + _last_line(name, contents))
        with suppress(OSError):  # some file systems have no permissions
            draft.chmod(0o600 | folder.stat().st_mode & 0o044)
        draft.replace(folder / name)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        say_once(
            f"Compiled code cannot be kept in {folder} ({error.strerror}), so it will be compiled again next time. "
            "Set SWEEP_CACHE_DIR to keep it elsewhere."
        )


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]


def module_digest(module: str) -> str | None:
    """Changes with all that a module's functions can depend on. None for a module that is not ours."""
    return source_digest(module) if module.startswith("sweep.") else _GENERATED.get(module)


@cache
def source_digest(module: str) -> str:
    """Changes with a module of this package, and with all of the package that it imports."""
    checksums: dict[str, str] = {}
    unread = [module]
    while unread:
        name = unread.pop()
        if name not in checksums:
            checksums[name], imported = _read(name)
            unread += imported
    return digest(sorted(checksums.items()))


@cache
def _read(module: str) -> tuple[str, list[str]]:
    """A module's checksum, and the names that it imports, of which some may be modules too."""
    stem = os.path.join(_ROOT, *module.split("."))
    for path in (f"{stem}.py", os.path.join(stem, "__init__.py")):
        if os.path.isfile(path):
            contents = Path(path).read_bytes()
            return hashlib.sha256(contents).hexdigest(), list(_imports(contents.decode()))
    return "", []


def _imports(text: str) -> Iterator[str]:
    """Found by a pattern, as parsing every file would add a tenth of a second to every command."""
    for package, bracketed, listed, module in _IMPORT.findall(text):
        yield package or module
        yield from (f"{package}.{name}" for name in re.findall(r"\w+", bracketed + listed))


def generated(generator: str, inputs: object, write: Callable[[ModuleType], str]) -> ModuleType:
    """Import generated source, writing it first if no process has yet.

    `generator` names the module that writes it, and `inputs` is all else that it depends on, as JSON.
    `write` gets that module, which is imported only on a miss: a warm run never loads sympy. The generator
    must import every module that its code calls, so that a change there changes the key.
    """
    name = f"sweep_kernel_{digest(source_digest(generator), inputs)}"
    with SYMBOLIC_LOCK:
        if name not in sys.modules:
            source = fetch(f"{name}.py")
            if source is None:
                with waiting("Working out this model's algebra"):
                    source = write(importlib.import_module(generator)).encode()
                keep(f"{name}.py", source)
            sys.modules[name] = _imported(name, source.decode())
        return sys.modules[name]


def _imported(name: str, source: str) -> ModuleType:
    """From the text in hand, as the file may be missing or may change."""
    module, path = ModuleType(name), str(cache_folder() / f"{name}.py")
    linecache.cache[path] = len(source), None, source.splitlines(keepends=True), path
    exec(compile(source, path, "exec"), vars(module))  # noqa: S102 (our generator's text, with none of a user's)
    _GENERATED[name] = digest(name, source)
    return module
