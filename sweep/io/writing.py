"""Write a file so that it is either whole or as it was."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from sweep.errors import SweepError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write to, which becomes `path` if the block ends well."""
    draft = path.parent / f".{path.name}.{os.getpid()}.part"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
        yield draft
        draft.replace(path)
    except OSError as error:
        raise SweepError(f"{path}: cannot be written: {error.strerror or error}. Choose another place.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def inert(table: pd.DataFrame) -> pd.DataFrame:
    """The table with a quote before any text that a spreadsheet would take for a formula."""
    texts = [name for name, dtype in table.dtypes.items() if dtype.kind in "OUT"]
    return table.assign(**{str(name): table[name].map(_quoted) for name in texts}).rename(columns=_quoted)


def _quoted(cell: Any) -> Any:
    risky = isinstance(cell, str) and (cell.lstrip().startswith(("=", "+", "-", "@")) or cell[:1] in ("\t", "\r"))
    return f"'{cell}" if risky else cell
