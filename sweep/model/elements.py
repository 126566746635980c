"""The names of the elements of indexed quantities, such as `x[cod]` and `A[cod,sprat]`."""

import re
from collections.abc import Iterable

from sweep.model.expression import ELEMENT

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


def split_commas(text: str) -> list[str]:
    """At the commas that are outside all brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]
