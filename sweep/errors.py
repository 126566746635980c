"""The one exception for a user's mistake, and help in wording it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class SweepError(Exception):
    """A mistake that the user can mend. The message says what, where and how.

    Examples
    --------
    >>> try:
    ...     sweep.Model(parameters={"rho": 1}, states={"x": "rh*x"})
    ... except sweep.SweepError as error:
    ...     print(error)
    states.x.rate: unknown name 'rh'. Did you mean 'rho'? Or declare it in [parameters].
    """


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    choices = list(known)
    near = [choice for choice in choices if choice.casefold() == name.casefold()]
    near = near or get_close_matches(name, choices, n=1)
    if near:
        return f"Did you mean {' or '.join(map(repr, near))}?"
    if not choices:
        return "There are none to choose from."
    return f"Choose from: {', '.join(choices[:40])}{', ...' if len(choices) > 40 else ''}."


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put a file or key in front of the message of any mistake found inside."""
    try:
        yield
    except SweepError as error:
        raise SweepError(f"{where}: {error}") from None
