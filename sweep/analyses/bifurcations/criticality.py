"""Whether the cycle born at a Hopf, flip or Neimark-Sacker point attracts or repels."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Floats

Complexes = NDArray[np.complex128]
_STEP = 1e-4  # relative; second differences of the exact Jacobian are then good to about 1e-7


def criticality(jacobian: Callable[[Floats], Floats], u: Floats, frequency: float, discrete: bool) -> str:
    """By the sign of the first Lyapunov coefficient, among the states present.

    The invariant formula is from Kuznetsov, Elements of Applied Bifurcation Theory, section 5.4, whose symbols these
    are. For a map `jacobian` is that of next - x, and a flip is the case of the angle pi. Anything within 1e-6, ten
    times the error of the differences, counts as 0, and so do the strong resonances, of periods 3 and 4.
    """
    present = np.flatnonzero(u[:-1] > 0)
    scales = u[present]

    def matrix(shift: Floats) -> Floats:
        moved = u.copy()
        moved[present] *= 1 + _STEP * shift
        return jacobian(moved)[np.ix_(present, present)] * scales / scales[:, None]

    def first(v: Complexes) -> Complexes:
        real, imaginary = ((matrix(part) - matrix(-part)) / (2 * _STEP) for part in (v.real, v.imag))
        return np.asarray(real + 1j * imaginary, np.complex128)

    def second(v: Floats) -> Floats:
        return (matrix(v) - 2 * a + matrix(-v)) / _STEP**2

    a = matrix(np.zeros(len(present)))
    values, vectors = np.linalg.eig(a)
    critical, doubled = (np.expm1(1j * k * frequency) if discrete else 1j * k * frequency for k in (1, 2))
    resonant = discrete and min(abs(frequency - 2 * np.pi / period) for period in (3, 4)) < 1e-6
    if resonant or np.sum(abs(values - critical) < 1e-6 * frequency) != 1:
        return "degenerate"
    index = np.argmin(abs(values - critical))
    q, p = vectors[:, index], np.linalg.pinv(vectors)[index]
    along_q = first(q)
    cubic = second(q.real) - second(q.imag) + 0.5j * (second(q.real + q.imag) - second(q.real - q.imag))
    terms = [
        p @ cubic @ q.conj(),
        -2 * p @ along_q @ np.linalg.lstsq(a, along_q @ q.conj())[0],
        p @ along_q.conj() @ np.linalg.lstsq(doubled * np.eye(len(a)) - a, along_q @ q)[0],
    ]
    coefficient = (sum(terms) / (1 + critical if discrete else 1)).real
    noise = 1e-6 * (sum(map(abs, terms)) + abs(p) @ abs(a) @ abs(q))
    return "supercritical" if coefficient < -noise else "subcritical" if coefficient > noise else "degenerate"
