"""A unit as the attributes of an array."""

# xarray turns an array with one of these for its `units` into time spans. UDUNITS reads the singular as the same.
_TIME_SPANS = {"days", "hours", "minutes", "seconds", "milliseconds", "microseconds", "nanoseconds"}


def unit_attrs(unit: str) -> dict[str, str]:
    """`unit` is the user's text. `units` is the name that the CF conventions give it, and other programs look for."""
    if not unit:
        return {}
    if "since" in unit:  # CF's mark of a date: xarray would refuse to open "years since closure"
        return {"unit": unit}
    return {"unit": unit, "units": unit.removesuffix("s") if unit in _TIME_SPANS else unit}
