"""The moments and quantiles of many numbers, in little memory, and bit for bit the same however they are split up.

The sums of the values and of their squares are exact, as whole numbers. The quantiles come from a histogram of the
values' leading bits, which keeps as many bits as a given number of occupied bins allows: the uniform collapse of
UDDSketch (Epicoco et al. 2020). A part never needs coarser bins than the whole, so merging is associative.
"""

import math
import zlib
from bisect import bisect_left
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Floats, Integers
from sweep.numerics.jit import inlined, kernel

_UNIT = 1074  # every float is a whole multiple of 2^-1074
_MAGNITUDE = 2**63 - 1  # the bits of a float but its sign
_LIMB = 27  # bits; half a significand, so that 256 products of two add up within 63 bits, before a carry
_MOST_SUMMED = 2**24  # at one time, which leaves room in the carries and in a cell of 32 bits
_BINADES = 4096  # signs times exponents
_CELLS_PER_BIN = 8  # of the table in which keys are counted, most of whose cells stay empty; fewer mean more sorting
# The number and range of a binade's keys. Of its significands m = a + b*2^_LIMB, four sums, each with its carry.
_SUMS = [name + end for name in ("m", "aa", "ab", "bb") for end in ("", "_carry")]
_BINADE = np.dtype([(name, np.int64) for name in ("size", "low", "high", *_SUMS)])


class Sketch:
    """Exact while there are at most `most_bins` distinct values. Read its fields only after `flush`."""

    def __init__(self, most_bins: int) -> None:
        self.most_bins, self.count, self.total, self.squares = most_bins, 0, 0, 0
        self.least, self.most, self.at_least, self.at_most = math.inf, -math.inf, 0, 0
        self.shift = 0  # the trailing bits that a bin ignores
        self.bins, self.counts = np.empty(0, np.int64), np.empty(0, np.int64)
        self._pending: list[Floats] = []

    def add(self, values: Floats) -> None:
        """Take in finite values. They wait until they outnumber the bins, since a merge costs as much as those."""
        self._pending.append(values)
        if sum(map(len, self._pending)) > self.most_bins:
            self.flush()

    def flush(self) -> "Sketch":
        pending, self._pending = self._pending, []
        values = np.ascontiguousarray(pending[0] if len(pending) == 1 else np.concatenate([[], *pending]), np.float64)
        for start in range(0, len(values), _MOST_SUMMED):
            self.merge(self._of(values[start : start + _MOST_SUMMED]))
        return self

    def merge(self, other: "Sketch") -> None:
        if not other.flush().count:
            return
        if not self.count:
            return vars(self).update(vars(other), _pending=self._pending)
        least, most = min(self.least, other.least), max(self.most, other.most)
        self.at_least = sum(own.at_least for own in (self, other) if own.least == least)
        self.at_most = sum(own.at_most for own in (self, other) if own.most == most)
        self.least, self.most, self.count = least, most, self.count + other.count
        self.total, self.squares = self.total + other.total, self.squares + other.squares
        shift = max(self.shift, other.shift)
        bins = np.concatenate([own.bins >> (shift - own.shift) for own in (self, other)])
        order = np.argsort(bins, kind="stable")  # which merges two sorted runs in linear time
        self._collapse(bins[order], np.concatenate([self.counts, other.counts])[order], shift)

    def moments(self) -> tuple[float, float, float]:
        """The mean and standard deviation, exact but for their last rounding, and the kurtosis of the bins."""
        n = self.flush().count
        mean, sd = self.total / (n << _UNIT), math.nan
        if n > 1:  # 64 further bits survive the root; halved, since only a product may overflow to inf
            sd = 2 * (math.isqrt((n * self.squares - self.total**2 << 128) // (n * (n - 1))) / (2 << _UNIT + 64))
        low, high = self._edges(self.bins)
        deviations = low / 4 + high / 4 - mean / 2
        squares = (deviations / (np.abs(deviations).max() or 1)) ** 2
        second, fourth = (squares * self.counts).sum() / n, (squares**2 * self.counts).sum() / n
        return mean, sd, max(fourth / second**2, 1) if self.least < self.most and second else 1

    def quantiles(self, shares: Floats) -> Floats:
        """Estimates of type 7 (Hyndman and Fan 1996), then lower and upper bounds that always hold the exact values."""
        rank = np.clip(shares, 0, 1) * (self.flush().count - 1)
        below, above = self._ranked(np.floor(rank).astype(np.int64)), self._ranked(np.ceil(rank).astype(np.int64))
        return below + (above / 2 - below / 2) * (rank % 1) * 2  # type: ignore[no-any-return]

    def document(self) -> dict[str, Any]:
        """For JSON."""
        fields = {name: value for name, value in vars(self.flush()).items() if name != "_pending"}
        fields |= {"bins": np.diff(self.bins, prepend=0).tolist(), "counts": self.counts.tolist()}
        return fields | {"total": hex(self.total), "squares": hex(self.squares)}

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> "Sketch":
        sketch = cls(document["most_bins"])
        vars(sketch).update({name: document[name] for name in vars(sketch) if name != "_pending"})
        sketch.total, sketch.squares = int(document["total"], 16), int(document["squares"], 16)
        sketch.bins, sketch.counts = np.cumsum(document["bins"], dtype=np.int64), np.array(document["counts"], np.int64)
        return sketch

    def __getstate__(self) -> dict[str, Any]:
        """A tenth of the size, for the way back from a worker."""
        table = np.array([np.diff(self.flush().bins, prepend=0), self.counts], "<i8")
        return vars(self) | {"bins": zlib.compress(table.tobytes(), 1), "counts": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        steps, counts = np.frombuffer(zlib.decompress(state["bins"]), "<i8").reshape(2, -1)
        vars(self).update(state, bins=np.cumsum(steps), counts=counts)

    def _of(self, values: Floats) -> "Sketch":
        own, binades = Sketch(self.most_bins), np.zeros(_BINADES, _BINADE)
        _survey(values, binades)
        used = np.flatnonzero(binades["size"])
        own.least, own.most = (
            _flipped(np.array([binades["low"][used[0]], binades["high"][used[-1]]])).view(float).tolist()
        )
        own.count = len(values)
        own.at_least, own.at_most = (int(np.count_nonzero(values == end)) for end in (own.least, own.most))
        for index, sums in zip(used.tolist(), binades[used].tolist(), strict=True):
            sign, exponent = (1, index - _BINADES // 2) if index >= _BINADES // 2 else (-1, _BINADES // 2 - 1 - index)
            scale = max(exponent, 1) - 1  # subnormal numbers have that of the least exponent
            m, aa, ab, bb = (rest + (carry << 32) for rest, carry in zip(sums[3::2], sums[4::2], strict=True))
            own.total += sign * m << scale
            own.squares += aa + (2 * ab << _LIMB) + (bb << 2 * _LIMB) << 2 * scale
        if len(values) > self.most_bins:
            bins, counts, shift = _counted(values, used, binades[used], _CELLS_PER_BIN * self.most_bins)
            if len(bins) > self.most_bins or shift <= self.shift:  # so no finer bins can be needed
                own._collapse(bins, counts, shift)
                return own
        keys = _flipped(np.sort(values + 0.0).view(np.int64))  # several times slower
        own._collapse(keys, np.broadcast_to(np.int64(1), len(keys)), 0)
        return own

    def _collapse(self, keys: Integers, counts: Integers, shift: int) -> None:
        """Make bins of sorted keys that have lost `shift` bits."""

        def fits(bits: int) -> bool:
            return bool(_distinct(keys, bits) <= self.most_bins)

        further = next(filter(fits, range(3)), None)  # as a rule it is one of these
        further = bisect_left(range(64), True, key=fits) if further is None else further
        bins, totals = np.empty((2, min(len(keys), self.most_bins)), np.int64)
        used = _runs(keys, counts, further, bins, totals)
        self.shift, self.bins, self.counts = shift + further, bins[:used], totals[:used]

    def _edges(self, bins: Integers) -> Floats:
        """The least and greatest value that each bin may hold."""
        keys = np.array([bins << self.shift, (bins << self.shift) + (2**self.shift - 1)])
        return np.clip(_flipped(keys).view(np.float64), self.least, self.most)

    def _ranked(self, ranks: Integers) -> Floats:
        """Order statistics and their bounds. The estimate takes the values of a bin to be evenly spread."""
        running = np.cumsum(self.counts)
        k = np.searchsorted(running, ranks, "right")
        low, high = self._edges(self.bins[k])
        share = (ranks - (running[k] - self.counts[k]) + 0.5) / self.counts[k]
        found = np.array([np.where(low == 0, 0, low + (high - low) * share), low, high])  # 0 has a bin nearly to itself
        found = np.where(ranks < self.at_least, self.least, found)  # ties at a floor or a ceiling are common
        return np.where(ranks >= self.count - self.at_most, self.most, found)


def _flipped(bits: Integers) -> Integers:
    """The bits of floats as keys, which are whole numbers in the floats' order; or back."""
    return bits ^ (bits >> 63 & _MAGNITUDE)


def _counted(values: Floats, used: Integers, binades: NDArray[Any], cells: int) -> tuple[Integers, Integers, int]:
    """The occupied bins, their counts and their shift: the least at which so many `cells` span each binade's keys."""

    def widths(shift: int) -> Integers:
        return (binades["high"] >> shift) - (binades["low"] >> shift) + 1  # type: ignore[no-any-return]

    shift = bisect_left(range(52), True, key=lambda shift: widths(shift).sum(dtype=float) <= cells)
    ends, offsets = np.cumsum(widths(shift)), np.zeros(_BINADES, np.int64)
    offsets[used] = ends - 1 - (binades["high"] >> shift)
    table, found = np.zeros(ends[-1], np.int32), np.empty((2, min(ends[-1], len(values)) + 1), np.int64)
    _count(values, shift, offsets, table)
    filled = _occupied(table, ends, offsets[used], *found)
    return found[0, :filled], found[1, :filled], shift


@inlined
def _key(value: float) -> int:
    bits = np.float64(value + 0.0).view(np.int64)  # the sum turns -0.0 into 0.0
    return bits ^ (bits >> 63 & _MAGNITUDE)  # type: ignore[return-value]


@kernel
def _survey(values: Floats, binades: NDArray[Any]) -> None:
    for value in values:
        key = _key(value)
        own = binades[(key >> 52) + _BINADES // 2]
        if own.size & 255 == 0:
            own.low, own.high = (own.low, own.high) if own.size else (key, key)
            own.m_carry, own.m = own.m_carry + (own.m >> 32), own.m & 0xFFFFFFFF
            own.aa_carry, own.aa = own.aa_carry + (own.aa >> 32), own.aa & 0xFFFFFFFF
            own.ab_carry, own.ab = own.ab_carry + (own.ab >> 32), own.ab & 0xFFFFFFFF
            own.bb_carry, own.bb = own.bb_carry + (own.bb >> 32), own.bb & 0xFFFFFFFF
        if key < own.low or key > own.high:
            own.low, own.high = min(own.low, key), max(own.high, key)
        bits = key ^ key >> 63  # of the magnitude
        m = bits & ((1 << 52) - 1) | min(bits >> 52, 1) << 52
        a, b = m & ((1 << _LIMB) - 1), m >> _LIMB
        own.size, own.m = own.size + 1, own.m + m
        own.aa, own.ab, own.bb = own.aa + a * a, own.ab + a * b, own.bb + b * b


@kernel
def _count(values: Floats, shift: int, offsets: Integers, table: NDArray[np.int32]) -> None:
    for value in values:
        key = _key(value)
        table[(key >> shift) + offsets[(key >> 52) + _BINADES // 2]] += 1


@kernel
def _occupied(table: NDArray[np.int32], ends: Integers, offsets: Integers, bins: Integers, counts: Integers) -> int:
    """Like `_runs`, it writes each cell and steps on only for some, since a branch here could not be predicted."""
    k, start = 0, 0
    for binade in range(len(ends)):
        offset, stop = offsets[binade], ends[binade]
        for cell in range(start, stop):
            count = table[cell]
            bins[k], counts[k] = cell - offset, count
            k += int(count != 0)
        start = stop
    return k


@kernel
def _distinct(keys: Integers, shift: int) -> int:
    count = 1
    for i in range(1, len(keys)):
        count += 1 if (keys[i] ^ keys[i - 1]) >> shift else 0
    return count


@kernel
def _runs(keys: Integers, counts: Integers, shift: int, bins: Integers, totals: Integers) -> int:
    """Each distinct shifted key, and the total of its counts. Gives their number."""
    k, total, previous = 0, 0, keys[0] >> shift
    for i in range(len(keys)):
        key = keys[i] >> shift
        is_new = int(key != previous)
        k, total = k + is_new, (total & is_new - 1) + counts[i]
        bins[k], totals[k], previous = key, total, key
    return k + 1
