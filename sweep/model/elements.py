"""The names of the elements of indexed quantities, such as `x[cod]` and `A[cod,sprat]`."""

import re
from collections.abc import Iterable, Mapping, Sequence, Sized
from typing import Any

from sweep.model.expression import ELEMENT

FEW = 6

Label = str | int


def element(family: str, labels: Iterable[Label]) -> str:
    joined = ",".join(map(str, labels))
    return f"{family}[{joined}]" if joined else family


def split_element(name: str) -> tuple[str, tuple[str, ...]]:
    """The family and the labels, of which a plain name has none.

    >>> split_element("A[cod, sprat]"), split_element("x[3]_final")
    (('A', ('cod', 'sprat')), ('x_final', ('3',)))
    """
    if "[" not in name or not re.fullmatch(ELEMENT, name):
        return name, ()
    family, labels, suffix = re.split(r"[\[\]]", name)
    return family + suffix, tuple(label.strip() for label in labels.split(","))


def family_of(name: str) -> str:
    return split_element(name)[0]


def canonical(name: str) -> str:
    """With no spaces, and the labels last: what an analysis calls `x[cod]_final` is `x_final[cod]` to a user."""
    return element(*split_element(name))


def families(names: Iterable[str]) -> dict[str, list[str]]:
    """The names by family, in order. A plain name is a family of one."""
    found: dict[str, list[str]] = {}
    for name in names:
        found.setdefault(family_of(name), []).append(name)
    return found


def members(wanted: Iterable[str], names: Iterable[str]) -> list[str]:
    """`wanted`, with each family among `names` replaced by its elements."""
    known = families(names)
    return [member for name in map(canonical, wanted) for member in known.get(name, [name])]


def spread(given: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """What is given for a family holds for each of its elements, except those that are given by themselves."""
    known, given = families(dict.fromkeys(names)), {canonical(name): value for name, value in given.items()}
    return {member: given.get(member, value) for name, value in given.items() for member in known.get(name, [name])}


def split_commas(text: str) -> list[str]:
    """At the commas that are outside all brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth <= 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


def is_long(family: Sized) -> bool:
    """Too long to name element by element in a sentence, a legend or a summary."""
    return len(family) > FEW


def thinned(names: Iterable[str], most: int = 5) -> list[str]:
    """Of each long family only `most` elements, evenly spaced from its first to its last.

    >>> thinned(["yield", *(f"N[{age}]" for age in range(1, 16))], 3)
    ['yield', 'N[1]', 'N[8]', 'N[15]']
    """
    names, kept = list(names), set[str]()
    for family in families(names).values():
        spaced = (family[round(k * (len(family) - 1) / (most - 1))] for k in range(most))
        kept.update(spaced if is_long(family) else family)
    return [name for name in names if name in kept]


def abbreviated(some: Iterable[str], names: Iterable[str]) -> list[str]:
    """`some` of `names`, with the name of a long family in place of its elements if all of them are there."""
    given, whole = families(some), families(names)
    is_brief = {family: is_long(found) and len(found) == len(whole[family]) for family, found in given.items()}
    return [name for family, found in given.items() for name in ([family] if is_brief[family] else found)]


def states_in(regime: str, states: Sequence[str]) -> list[str]:
    """The names that a regime's name stands for."""
    return list(states) if regime == "all" and "all" not in states else members(regime.split("+"), states)
