"""Keep text as text in a CSV file that a spreadsheet will open."""

from typing import Any

import pandas as pd


def inert(table: pd.DataFrame) -> pd.DataFrame:
    """The table with a quote before any text that a spreadsheet would take for a formula."""
    texts = [name for name, dtype in table.dtypes.items() if dtype.kind in "OUT"]
    return table.assign(**{str(name): table[name].map(_quoted) for name in texts}).rename(columns=_quoted)


def _quoted(cell: Any) -> Any:
    risky = isinstance(cell, str) and (cell.lstrip().startswith(("=", "+", "-", "@")) or cell[:1] in ("\t", "\r"))
    return f"'{cell}" if risky else cell
