"""What a column's header means: a name, perhaps with an index, perhaps with a unit or a remark in brackets."""

import re
from collections.abc import Sequence

from sweep.errors import SweepError

# Directly after a name, a square bracket holds an index. So does a round one with a whole number.
_BRACKET = re.compile(r"(.+?)(?:\s+[(\[](.*)[)\]]|\((?![\d, ]+\))(.*)\))")
_RESCALED = re.compile(
    r"(?<![a-z])(?:log\w*|ln|lg|probit|sqrt|scaled|standardi[sz]ed|normali[sz]ed|z-?score|per ?cent\w*|pct"
    r"|thousands?|millions?|billions?)(?![a-z])|[%‰]|000|10\s*(?:\^|\*\*)|\de[-+]?\d|10[⁻²³⁴⁵⁶⁹]"
)
_SPELLINGS = {
    "year": "y yr yrs years a annum annual",
    "month": "mo months monthly",
    "week": "wk weeks weekly",
    "day": "d days daily",
    "hour": "h hr hours",
    "second": "s sec seconds",
    "t": "tonne tonnes",
    "kt": "kilotonne kilotonnes",
    "kg": "kilogram kilograms",
    "g": "gram grams",
}
_UNITS = {spelling: unit for unit, others in _SPELLINGS.items() for spelling in (unit, *others.split())}


def split_header(header: str) -> tuple[str, str]:
    """The name, and what follows it in brackets."""
    match = _BRACKET.fullmatch(header := header.strip())
    name, remark = (match[1], match[2] or match[3] or "") if match else (header, "")
    return re.sub(r"\[.*\]$", lambda index: "".join(index[0].split()), name), remark.strip()


def meanings(header: str, known: Sequence[str]) -> list[str]:
    """The known names that a header could mean."""
    if header in known:
        return [header]
    name = split_header(header)[0]
    return [name] if name in known else [other for other in known if other.casefold() == name.casefold()]


def bracket_note(header: str, name: str, unit: str, where: str, override: str) -> str:
    """The note for reading a column as `name`, whose `unit` may be known. Numbers on another scale are refused."""
    remark, read = split_header(header)[1], f"column {header!r} is read as {name}"
    theirs, ours = _factors(remark), _factors(unit)
    if not remark or theirs == ours:
        return f"{read}."
    rescaled = set(_RESCALED.findall(remark.lower())) - set(_RESCALED.findall(unit.lower()))
    comparable = unit and all(word in _SPELLINGS for word, _ in theirs + ours)
    if rescaled or comparable:
        clash = f"the model has {name} in {unit}" if unit else f"{name} itself is wanted"
        raise SweepError(
            f"{where}{header!r} says {remark!r}, but {clash}, and no number is converted. Convert the column and its "
            f"header. {override} to use it as it is."
        )
    if unit:
        return (
            f"Warning: {read} unconverted, but it says {remark!r} and the model says {unit!r}. Check that they agree."
        )
    return f"{read}, unconverted."


def _factors(unit: str) -> list[tuple[str, int]]:
    """So that 1/year, per yr and y^-1 are alike."""
    text = re.sub(r"\bper\b", "/", unit.lower().replace("⁻¹", "-1").replace("−", "-"))
    return sorted(
        (_UNITS.get(word, word), int(power or 1) * (-1 if k else 1))
        for k, part in enumerate(text.split("/"))
        for word, power in re.findall(r"([^\W\d]+|[%‰$€£]|\d\d+)(?:\^|\*\*)?[({]?(-?\d)?", part)
    )


def split_names(text: str) -> list[str]:
    """At the commas that no bracket encloses."""
    return [name.strip() for name in re.findall(r"(?:\[[^\]]*\]|\([^)]*\)|[^,])+", text) if name.strip()]
