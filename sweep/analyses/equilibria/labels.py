"""Names for regimes and for equilibria, fixed before a sweep starts."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from sweep.analyses.base import StoredLabels
from sweep.arrays import Integers
from sweep.model.elements import abbreviated

# The stored codes of an equilibrium's stability.
ABSENT, STABLE, UNSTABLE, MARGINAL = 0, 1, 2, 3

# A regime is the set of states present. These codes stand in where there is none, and where the sample failed.
NO_REFERENCE, UNKNOWN_REGIME = -1, -2

SEARCHED_LABELS = 4  # roots on a face that get a label of their own, where nothing bounds their number
SEARCHED_SPARES, FEW_SPARES = 24, 4  # labels to spare after a search; and for faces that a zero may open up

MAX_BITS = 31  # up to so many states, a regime's code has a bit for each state


def regime_name(states: Sequence[str], bits: int) -> str:
    """`N` stands for all of a long family `N[1]`, `N[2]`..., and `all` for every state of other large models."""
    present = [name for k, name in enumerate(states) if bits >> k & 1]
    brief = abbreviated(present, states)
    return "all" if len(present) == len(states) and len(brief) > MAX_BITS else "+".join(brief) or "extinct"


class Labels:
    """A label for each equilibrium that a face can hold, by rising sum of states, then some to spare.

    A face is the set of states present, as bits. `codes` has the stored code of each, and `regimes` the name of each
    code. The code is the face itself up to MAX_BITS states; beyond, the faces are numbered, and 0 is still `extinct`.
    """

    def __init__(self, states: Sequence[str], most_roots: Mapping[int, int], spare: int) -> None:
        self.states, self._numbered = list(states), len(states) > MAX_BITS
        self.most_roots = dict(most_roots)
        self.codes = {bits: bits for bits in sorted(most_roots)}
        if self._numbered:
            self.codes = {bits: code for code, bits in enumerate(sorted({0, *most_roots}))}
        self.regimes = {code: regime_name(states, bits) for bits, code in self.codes.items()}
        self.names: list[str] = []
        self._ranges: dict[int, tuple[int, int]] = {}
        for bits in sorted(most_roots, key=lambda bits: (bits.bit_count(), bits)):
            count, name = most_roots[bits], self.regimes[self.codes[bits]]
            self._ranges[bits] = len(self.names), count
            self.names += [f"{name} #{k + 1}" if k else name for k in range(count)]
        self.first_spare = len(self.names)
        self.names += [f"other #{k + 1}" for k in range(spare)]
        self.interior = self.code((1 << len(states)) - 1)

    @classmethod
    def continuing(cls, states: Sequence[str], stored: StoredLabels, faces: Iterable[int] = ()) -> "Labels":
        """For a model of up to MAX_BITS states, whose codes are its faces. Further `faces` get a code but no label."""
        counts = Counter(name.partition(" #")[0] for name in stored.equilibria)
        most_roots = {bits: counts[regime_name(states, bits)] for bits in (*stored.regimes, *faces) if bits >= 0}
        return cls(states, most_roots, len(stored.equilibria) - sum(most_roots.values()))

    def code(self, bits: int) -> int:
        """UNKNOWN_REGIME for a face that was not foreseen, where faces are numbered."""
        return self.codes.get(bits, UNKNOWN_REGIME) if self._numbered else bits

    def name(self, code: int) -> str:
        """Also of a face that was not foreseen."""
        return self.regimes.get(code) or regime_name(self.states, code)

    def table(self, faces: Sequence[int]) -> Integers:
        """See `driver.Kernels.faces`."""
        rows = [(self.code(bits), *self._ranges.get(bits, (0, 0))) for bits in faces]
        return np.array(rows, np.int64).reshape(-1, 3)
