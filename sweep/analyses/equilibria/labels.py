"""Names for regimes and for equilibria, fixed before a sweep starts."""

from collections.abc import Mapping, Sequence

import numpy as np

from sweep.arrays import Integers

# The stored codes of an equilibrium's stability.
ABSENT, STABLE, UNSTABLE, MARGINAL = 0, 1, 2, 3

# A regime is the set of states present, as bits. These stand in where there is none, and where the sample failed.
NO_REFERENCE, UNKNOWN_REGIME = -1, -2


def regime_name(states: Sequence[str], bits: int) -> str:
    return "+".join(name for k, name in enumerate(states) if bits >> k & 1) or "extinct"


class Labels:
    """A label for each equilibrium that a face can hold, by rising sum of states, then some to spare."""

    def __init__(self, states: Sequence[str], most_roots: Mapping[int, int], spare: int) -> None:
        self.regimes = {bits: regime_name(states, bits) for bits in sorted(most_roots)}
        self.names: list[str] = []
        self._ranges: dict[int, tuple[int, int]] = {}
        for bits in sorted(most_roots, key=lambda bits: (bits.bit_count(), bits)):
            count, name = most_roots[bits], self.regimes[bits]
            self._ranges[bits] = len(self.names), count
            self.names += [f"{name} #{k + 1}" if k else name for k in range(count)]
        self.first_spare = len(self.names)
        self.names += [f"other #{k + 1}" for k in range(spare)]

    def table(self, faces: Sequence[int]) -> Integers:
        """See `driver.Kernels.faces`."""
        return np.array([(bits, *self._ranges.get(bits, (0, 0))) for bits in faces], np.int64).reshape(-1, 3)
