"""Where a table comes from, as a key of a model or pipeline file."""

from os import PathLike, fspath
from pathlib import Path, PurePath
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator


class InMemory:
    """A DataFrame, a Dataset or an array. A store records only what it was, as it records only the path of a file."""

    def __init__(self, table: Any) -> None:
        self.table = table

    def __repr__(self) -> str:
        return f"<{type(self.table).__name__}>"


def _source(given: Any) -> str | tuple[str, ...] | InMemory:
    if isinstance(given, str | PathLike):
        return str(fspath(given))
    if isinstance(given, list | tuple) and given and all(isinstance(path, str | PathLike) for path in given):
        return tuple(str(fspath(path)) for path in given)
    if isinstance(given, InMemory):
        return given
    if hasattr(given, "shape") or hasattr(given, "data_vars") or hasattr(given, "posterior"):
        return InMemory(given)
    raise ValueError(f"must be a file, a list of files, a DataFrame or a Dataset, not {given!r:.60}")


def _recorded(source: Any) -> Any:
    return repr(source) if isinstance(source, InMemory) else source


Source = Annotated[Any, PlainValidator(_source), PlainSerializer(_recorded, when_used="json")]


def beside(folder: Path, files: Any) -> Any:
    """The file, or the list of them, that a file in `folder` names."""
    if isinstance(files, list):
        return [beside(folder, file) for file in files]
    return str((folder / Path(files).expanduser()).absolute()) if isinstance(files, str) else files


def without_folders(source: Any) -> str | list[str]:
    return [PurePath(file).name for file in source] if isinstance(source, tuple) else PurePath(str(source)).name
