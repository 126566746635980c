"""The rows of a Stan CSV file that are no draws from the posterior (CmdStan User's Guide, "Stan CSV File Format")."""

import re
from collections.abc import Iterable

_SETTING = re.compile(r"#\s*(\w+)\s*=\s*(\w+)")
_WARM_UP, _MEAN = "warm-up", "the mean of Stan's approximation"


def is_stan(names: list[str], head: Iterable[str]) -> bool:
    return "lp__" in names or any(re.match(r"#\s*(save_warmup\s*=|Adaptation terminated)", line) for line in head)


def not_draws(lines: Iterable[str], header: int) -> dict[int, str]:
    """What each such row is, by its number from 1. Chains may be joined end to end, each under the header."""
    found, settings, chain = dict[int, str](), dict[str, str](), list[int]()
    heading, leading, adapted = None, (0, _WARM_UP), False
    for row, line in enumerate(lines, 1):
        line = line.strip().lstrip('"')
        if row == header or line == heading:
            heading, leading, chain, adapted = line, _leading(settings), [], False
        elif re.match(r"#\s*Adaptation terminated", line):
            # The line outranks the settings: someone may have cut the warm-up out already.
            found |= dict.fromkeys(chain, _WARM_UP)
            adapted = True
        elif setting := _SETTING.match(line):
            settings[setting[1]] = setting[2].lower()
        elif heading and line.strip(",;") and not line.startswith("#") and not adapted:
            chain.append(row)
            if len(chain) <= leading[0]:
                found[row] = leading[1]
    return found


def _leading(settings: dict[str, str]) -> tuple[int, str]:
    """How many rows come before the draws, and what they are. RStan says `warmup` for `num_warmup`."""
    if settings.get("method") == "variational":
        return 1, _MEAN
    count, thin = settings.get("num_warmup", settings.get("warmup", "")), settings.get("thin", "1")
    saved = settings.get("save_warmup") in ("1", "true") and settings.get("algorithm") != "fixed_param"
    return (-(-int(count) // max(int(thin), 1)) if saved and (count + thin).isdecimal() and count else 0), _WARM_UP
