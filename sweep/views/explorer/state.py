"""All that a page shows, which its address holds."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from urllib.parse import urlencode

from sweep.errors import SweepError


@dataclass(frozen=True)
class State:
    where: str = ""
    tab: str = "map"
    x: str = ""
    y: str = ""
    of: str = ""
    sort: str = ""  # with a minus sign, the greatest first
    also: str = ""  # further histograms, with ";" between them
    sample: str = ""
    set: str = ""  # the sliders that were moved, as JSON
    along: str = ""

    def changed(self, changes: Mapping[str, object]) -> "State":
        return replace(self, **{key.name: str(changes[key.name]) for key in fields(self) if key.name in changes})

    def query(self, **others: str) -> str:
        return urlencode(others | {key: value for key, value in asdict(self).items() if value})

    @property
    def moved(self) -> dict[str, float]:
        try:
            return {name: float(value) for name, value in json.loads(self.set or "{}").items()}
        except (ValueError, TypeError, AttributeError):
            raise SweepError("the sliders' values in the address are damaged. Choose the sample again.") from None


def state_in(arguments: Mapping[str, list[bytes]]) -> State:
    return State().changed({key: values[-1].decode(errors="replace") for key, values in arguments.items()})
