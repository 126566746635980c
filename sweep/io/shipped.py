"""Find a model or pipeline by its shipped name or its path."""

from os import PathLike
from pathlib import Path
from typing import Literal

from sweep.errors import SweepError, suggest

Kind = Literal["model", "pipeline"]


def shipped(kind: Kind) -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # Inside the package in a wheel, beside it in a checkout.
    root = package / "shipped" if (package / "shipped").is_dir() else package.parent
    return {path.stem: path for path in sorted((root / f"{kind}s").glob("*.toml"))}


def locate(kind: Kind, name: str | PathLike[str], relative_to: Path = Path()) -> Path:
    if not isinstance(name, str | PathLike):
        raise SweepError(f"a {kind} must be a shipped name, a file or a {kind.title()}, not a {type(name).__name__}.")
    known = shipped(kind)
    if isinstance(name, str) and name in known:
        return known[name]
    path = relative_to / Path(name).expanduser()
    if path.is_file():
        return path
    nearby = [str(other) for other in sorted(path.parent.glob("*.toml"))]
    raise SweepError(f"'{path}' is neither a file nor a shipped {kind}. {suggest(str(name), [*known, *nearby])}")
