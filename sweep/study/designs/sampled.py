"""The designs that spread samples over the distributions: lhs, random and sobol.

Any point follows from the seed and its index, so a design needs no memory and no order of evaluation.
"""

from collections.abc import Sequence

import numpy as np

from sweep.arrays import Floats, Integers
from sweep.study.designs.distributions import Joint
from sweep.study.designs.hypercube import unit_hypercube
from sweep.study.pipeline import Pipeline

_BITS = 32
_DIGIT = 8  # bits of an index that one look-up covers


def unit_random(seed: int, names: Sequence[str], start: int, stop: int) -> Floats:
    """Independent values, shaped (name, sample). Each name has a stream of its own."""
    out = np.empty((len(names), stop - start))
    for row, name in zip(out, names, strict=True):
        stream = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=tuple(name.encode())))
        row[:] = stream.advance(start).random_raw(stop - start) >> np.uint64(12)
    out += 0.5
    out *= 2.0**-52
    return out


class SobolSequence:
    """scipy's scrambled Sobol' sequence, with random access to its first `count` points.

    A point is the first one with, for each bit of its index's Gray code, one direction number XORed in. scipy
    can only step through the points, so the direction numbers are read off it in a single pass.
    """

    def __init__(self, dimensions: int, count: int, seed: int | np.random.SeedSequence) -> None:
        from scipy.stats import qmc

        engine = qmc.Sobol(dimensions, bits=_BITS, rng=np.random.default_rng(seed))
        self._first = _digits(engine.random(1))
        self._tables: list[Integers] = []
        for bit in range((count - 1).bit_length()):
            if skipped := 2**bit - 1:  # the Gray code of 2**(bit + 1) - 1 is that one bit
                engine.fast_forward(skipped)
            direction = _digits(engine.random(1)) ^ self._first
            if bit % _DIGIT == 0:
                self._tables.append(np.zeros_like(direction))
            self._tables[-1] = np.hstack([self._tables[-1], self._tables[-1] ^ direction])

    def points(self, indices: Integers) -> Floats:
        """Shaped (dimension, point), each in the middle of its cell so that none is 0."""
        gray = indices ^ (indices >> 1)
        digits = np.repeat(self._first, len(indices), axis=1)
        for digit, table in enumerate(self._tables):
            digits ^= table.take((gray >> digit * _DIGIT) % 2**_DIGIT, axis=1)
        return (digits + 0.5) * 2.0**-_BITS


def _digits(point: Floats) -> Integers:
    return (point.T * 2.0**_BITS).astype(np.uint32)


class Sampled:
    def __init__(self, pipeline: Pipeline, names: Sequence[str]) -> None:
        design = pipeline.design
        assert design.samples is not None
        self._method, self._seed, self._joint = design.method, design.seed, Joint(pipeline, names)
        self._sequence = SobolSequence(len(names), design.samples, design.seed) if design.method == "sobol" else None
        self.space = self._joint.space(design.samples)

    def block(self, start: int, stop: int) -> Floats:
        if self._sequence is not None:
            unit = self._sequence.points(np.arange(start, stop))
        elif self._method == "random":
            unit = unit_random(self._seed, self._joint.names, start, stop)
        else:
            unit = unit_hypercube(self._seed, self._joint.names, self.space.samples, start, stop)
        return self._joint.from_unit(unit)
