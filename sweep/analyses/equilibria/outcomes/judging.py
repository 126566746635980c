"""Which roots of the pieces are rests of the model, and how stable each is. Arrays have a row for each root."""

from __future__ import annotations

from collections.abc import Iterator
from types import ModuleType
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.equilibria.kernels.approach import Space, approach_rates, at_points
from sweep.arrays import Floats, Mask
from sweep.numerics.rounding import ZERO_TOLERANCE

_AN_END = 1e-9  # a mix this near 0 or 1 is that, to the accuracy of a root
_TINY = 1e-20  # stands in for an absent state where the rates of the others are 0/0
_TANGENT = 1e-9  # the cosine below which a jump does not push across its switch
_GAIN = 1e5  # the error of the high-gain limit is about 1/gain^2 from truncation and gain*1e-16 from rounding


class Linearisation(NamedTuple):
    inside: Floats  # 1 in the domain
    tests: Floats  # (root, switch)
    jacobian: Floats  # (root, state, state), at fixed mixes
    jumps: Floats  # (root, state, switch): the slope of each rate in each mix
    normals: Floats  # (root, switch, state): the gradients of the tests
    weights: Floats  # (root, total, state)

    def rows(self, chosen: NDArray[np.intp] | Mask) -> Linearisation:
        return Linearisation._make(array[chosen] for array in self)


class Verdicts(NamedTuple):
    is_rest: Mask
    rate: Floats  # `max_real`
    invasion: Floats  # the same, of the absent states alone
    held: Mask  # on a switch
    touching: Mask  # a root of one side that lies on the switch, so that the other side may have it too


class Judge:
    """`module` is from `write_pieces`."""

    def __init__(self, module: ModuleType, n: int, discrete: bool) -> None:
        self._module, self._n, self._discrete = module, n, discrete
        self._slides, self._one_sided = np.array(module.SLIDES, bool), np.array(module.ONE_SIDED, bool)

    def __call__(self, points: Floats, p: Floats, *, singular: bool) -> Verdicts:
        """`points` has the states and then the mixes, and `p` the parameters."""
        x, mixes, at = points[:, : self._n], points[:, self._n :], self._linearise(points, p)
        below, above = mixes <= _AN_END, abs(mixes - 1) <= _AN_END
        between = ~below & ~above & (mixes < 1) & self._slides
        sides = between | (below & (at.tests <= 0)) | (above & (at.tests >= 0))
        is_rest = np.where(sides.all(axis=1), at.inside, 0.0) != 0
        held = between | ((at.tests == 0) & self._one_sided & self._slides)
        rate, invasion = np.full(len(x), np.nan), np.full(len(x), -np.inf)

        smooth = np.isfinite(_norm(at.jacobian)) & (not singular)
        beside = np.flatnonzero(is_rest & ~smooth & (x == 0).any(axis=1))
        if len(beside):
            invasion[beside] = self._approach(x[beside], p[beside])
            nudged = np.where((points == 0) & (np.arange(points.shape[1]) < self._n), _TINY, points)[beside]
            for whole, part in zip(at[2:], self._linearise(nudged, p[beside])[2:], strict=True):
                whole[beside] = part
        # Without a Jacobian, the absent states have been dealt with, and only the block of the others is left.
        blocks = np.hstack([between | (held & smooth[:, None]), smooth[:, None] | (x > 0)])
        for pattern, rows in groups(blocks, np.flatnonzero(is_rest)):
            switches, states = np.split(pattern, [len(self._slides)])
            rate[rows], is_rest[rows] = self._rate(_scaled(at.rows(rows), x[rows], states, switches))
        rate = np.maximum(rate, invasion)
        for absent, rows in groups(x == 0, np.flatnonzero(is_rest & smooth & (rate >= 0))):
            invasion[rows] = self._abscissa(at.jacobian[rows][:, absent][:, :, absent])
        return Verdicts(is_rest, rate, invasion, held.any(axis=1), (at.tests == 0).any(axis=1))

    def _linearise(self, points: Floats, p: Floats) -> Linearisation:
        n, m, totals, count = self._n, len(self._slides), len(self._module.TOTALS), len(points)
        ends = np.cumsum([1, m, n * (n + m), m * n, totals * n])
        out = np.zeros((count, ends[-1]))
        at_points(self._module.linearisation.address, np.ascontiguousarray(points), np.ascontiguousarray(p), out)
        inside, tests, slopes, normals, weights = np.split(out, ends[:-1], axis=1)
        jacobian, jumps = np.split(slopes.reshape(count, n, n + m), [n], axis=2)
        normals, weights = normals.reshape(count, m, n), weights.reshape(count, totals, n)
        return Linearisation(inside[:, 0], tests, jacobian, jumps, normals, weights)

    def _approach(self, x: Floats, p: Floats) -> Floats:
        rates, growth = np.empty(len(x)), self._module.growth.address
        approach_rates(growth, self._discrete, x.copy(), p.copy(), Space.allocate(self._n), rates)
        return rates

    def _rate(self, at: Linearisation) -> tuple[Floats, Mask]:
        """The growth rate among orbits that keep the totals and stay on the switches, and whether those hold them."""
        if not at.jumps.shape[2]:
            return self._abscissa(at.jacobian, at.weights), np.ones(len(at.jacobian), bool)
        pushes = at.normals @ at.jumps  # how each mix moves each test: negative where both sides push inward
        crossing = abs(np.linalg.det(np.nan_to_num(pushes))) > _TANGENT
        rate, holds = np.empty(len(pushes)), ~(np.diagonal(pushes, axis1=1, axis2=2).max(axis=1) > _TANGENT)
        if crossing.any():  # Utkin's equivalent control: the mixes move so as to keep the tests at 0
            on, push = at.rows(crossing), pushes[crossing]
            sliding = on.jacobian - on.jumps @ np.linalg.solve(push, on.normals @ on.jacobian)
            along = self._abscissa(sliding, np.hstack([on.weights, on.normals]), _norm(on.jacobian))
            rate[crossing] = np.where(self._abscissa(push) > 0, np.inf, along)
        if not crossing.all():
            rate[~crossing], spirals = _high_gain(at.rows(~crossing))
            holds[~crossing] &= spirals
        return rate, holds

    def _abscissa(self, matrices: Floats, conserved: Floats | None = None, scale: Floats | None = None) -> Floats:
        spectrum = _spectrum(matrices, conserved)
        with np.errstate(divide="ignore"):
            rate = (np.log(abs(1 + spectrum)) if self._discrete else spectrum.real).max(axis=1, initial=-np.inf)
        size = abs(spectrum).max(axis=1, initial=0) if scale is None else scale
        return np.where(abs(rate) < ZERO_TOLERANCE * (size + self._discrete), 0.0, rate)


def groups(patterns: Mask, rows: NDArray[np.intp]) -> Iterator[tuple[Mask, NDArray[np.intp]]]:
    """Each distinct pattern among the rows, with the rows that have it."""
    packed = np.packbits(patterns[rows], axis=1)
    order = np.lexsort(packed.T)
    changes = np.flatnonzero((packed[order[1:]] != packed[order[:-1]]).any(axis=1))
    for members in np.split(rows[order], changes + 1) if len(rows) else ():
        yield patterns[members[0]], members


def _scaled(at: Linearisation, x: Floats, states: Mask, switches: Mask) -> Linearisation:
    """For some states and switches, in units of the states' own sizes, with jumps and normals of length 1."""
    largest = x.max(axis=1, keepdims=True)
    size = np.where(x > 0, x, np.where(largest > 0, largest, 1.0))[:, None, states]
    jacobian = at.jacobian[:, states][:, :, states] * size / size.transpose(0, 2, 1)
    jumps = _unit(at.jumps.transpose(0, 2, 1)[:, switches][:, :, states] / size).transpose(0, 2, 1)
    normals, weights = _unit(at.normals[:, switches][:, :, states] * size), _unit(at.weights[:, :, states] * size)
    return Linearisation(at.inside, at.tests, *map(np.ascontiguousarray, (jacobian, jumps, normals, weights)))


def _unit(vectors: Floats) -> Floats:
    length = np.linalg.norm(vectors, axis=2, keepdims=True)
    return vectors / np.where(length > 0, length, 1.0)


def _norm(matrices: Floats) -> Floats:
    return abs(matrices).max(axis=(1, 2), initial=0)


def _spectrum(matrices: Floats, conserved: Floats | None) -> NDArray[np.complex128]:
    """The eigenvalues on the subspace that the rows of `conserved` are normal to. NaN for a matrix that has one."""
    if conserved is not None and conserved.shape[1]:
        basis = np.linalg.qr(conserved.transpose(0, 2, 1), mode="complete")[0][:, :, conserved.shape[1] :]
        matrices = basis.transpose(0, 2, 1) @ matrices @ basis
    spectrum, finite = np.full(matrices.shape[:2], np.nan, complex), np.isfinite(matrices).all(axis=(1, 2))
    spectrum[finite] = np.linalg.eigvals(matrices[finite])
    return spectrum


def _high_gain(at: Linearisation) -> tuple[Floats, Mask]:
    """Where a jump does not itself move its test, as when one species is fished by the level of another.

    Orbits then cross the switch ever faster as they wind round the rest, or leave it at once as from a saddle, which is
    told by the second result being False. The rate is the limit for an ever steeper ramp in place of the jump, by
    Richardson extrapolation. Its sign is Anosov's (1959) criterion for a relay system.
    """
    scale = np.where(_norm(at.jacobian) > 0, _norm(at.jacobian), 1.0)
    feedback = _GAIN * scale[:, None, None] * (at.jumps @ at.normals)
    steep, steeper = (_spectrum(at.jacobian + factor * feedback, at.weights) for factor in (1, 8))
    leading = np.take_along_axis(steeper, steeper.real.argmax(axis=1)[:, None], axis=1)[:, 0]
    first, second = steep.real.max(axis=1), leading.real
    diverges = (abs(second) > 1.2 * abs(first)) & (abs(second) > scale)
    rate = np.where(diverges, np.copysign(np.inf, second), (8 * second - first) / 7)
    return np.where(abs(rate) < scale / _GAIN**2 * 10, 0.0, rate), ~((rate == np.inf) & (leading.imag == 0))
