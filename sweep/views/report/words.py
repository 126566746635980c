"""Numbers and lists as they read in a sentence."""

from collections.abc import Iterable

from sweep.io import words


def figure(value: float, digits: int = 3) -> str:
    """With a true minus sign."""
    return words.figure(value, digits).replace("-", "−") or "undefined"


def series(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last
