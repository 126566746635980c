"""Numbers and lists as they read in a sentence."""

import math
from collections.abc import Iterable


def figure(value: float, digits: int = 3) -> str:
    """Significant digits, but a whole number of ordinary size keeps all of its own."""
    if math.isfinite(value) and 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:,.0f}".replace("-", "−")
    return f"{value + 0.0:.{digits}g}".replace("-", "−")


def series(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last
