"""The names and attributes that make a zarr group a store."""

import unicodedata
from collections.abc import Iterable

FORMAT = 1
FORMAT_KEY = "harvest_sweep_format"
KEPT = "kept-results"  # no variable can have a hyphen in its name

_DEVICES = {"con", "prn", "aux", "nul", *(f"{port}{n}" for port in ("com", "lpt") for n in range(1, 10))}


def stored_names(names: Iterable[str]) -> dict[str, str]:
    """Each array is a folder, and on macOS and Windows `K` and `k` are one: the later gets underscores."""
    names = list(names)
    taken, stored = set(_DEVICES), {}
    for name in names:
        stored[name] = name
        while _folded(stored[name]) in taken or (stored[name] != name and stored[name] in names):
            stored[name] += "_"
        taken.add(_folded(stored[name]))
    return stored


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()
