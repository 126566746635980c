"""Bytes on disk to text and TOML."""

import tomllib
from pathlib import Path
from typing import Any

from sweep.errors import SweepError


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise SweepError(f"{path}: cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise SweepError(f"{path}: is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise SweepError(f"{path}: is not valid TOML: {error}. Expressions and names need quotes.") from None
