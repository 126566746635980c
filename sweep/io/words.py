"""Numbers and designs in words, the same on the screen, in plots and in the report."""

import math

DESIGNS = {
    "lhs": "a Latin hypercube",
    "random": "a random design",
    "sobol": "a Sobol' sequence",
    "saltelli": "a Saltelli design",
    "morris": "a Morris design",
    "grid": "a grid",
    "table": "a table",
}


def figure(value: float, digits: int = 4) -> str:
    """Significant digits, but a whole number of ordinary size keeps all of its own."""
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value + 0:.{digits}g}"


def percent(share: float) -> str:
    """Never 0% or 100% unless it is exactly that."""
    if share in (0, 1):
        return f"{share:.0%}"
    return f"{share:.{max(1, -math.floor(math.log10(100 * min(share, 1 - share))))}%}" if 0 < share < 1 else "undefined"


def byte_size(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} PB"
