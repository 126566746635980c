"""What every design offers."""

from dataclasses import dataclass
from typing import Protocol

from sweep.kernels.jit import Floats


@dataclass(frozen=True)
class Space:
    """What an analysis may know of a design before it sees any row."""

    extents: dict[str, tuple[float, float]]  # of each varied parameter, in the order of the design's rows
    samples: int
    zeros: tuple[str, ...] = ()  # the parameters that can be exactly 0


class Design(Protocol):
    space: Space

    def block(self, start: int, stop: int) -> Floats:
        """The values of samples `start` to `stop`, shaped (parameter, sample)."""
        ...
