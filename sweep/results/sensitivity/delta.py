"""Borgonovo's (2007) delta, from the ranks alone.

Delta does not change under a monotone map of the output or of the parameter. In ranks scaled to the unit square it
is half the integral of |c - 1|, where c is their joint density (Wei, Lu and Song 2014); so gaps and heavy tails
cannot disturb it. That integral is the share of the rows in the region where c > 1, less the region's area (Scheffé).
The region comes from a Gaussian kernel estimate of c, reflected at the edges, which the cosine transform makes cheap.
"""

import numpy as np
from scipy.fft import dctn, idctn

from sweep.arrays import Floats, Integers

_CELLS = 256  # along each side: an output that is a function of one parameter then scores about 0.99, for 1
_WIDTHS = np.geomspace(0.5 / _CELLS, 0.5, 25)  # of the kernel: from half a cell to nearly flat
_CAUTION = 1.5  # plain cross-validation, at 1, often fits noise: no effect then scores four times as high
_FREQUENCIES = np.pi * np.arange(_CELLS)
_BASIS_SQUARED = np.cos(np.outer(np.arange(_CELLS) + 0.5, _FREQUENCIES) / _CELLS) ** 2 * np.where(_FREQUENCIES, 2, 1)


def delta_bracket(x_ranks: Floats, y_ranks: Floats) -> Floats:
    """The estimate, and a bound on each side for its bias. The ranks run from 0 and have no ties.

    The rows that drew the region flatter it, and each row judged without itself does the opposite; the estimate lies
    midway. Smoothing blurs the region, by about as much as a doubling of the kernel's width adds; so do the
    cells along its edge.
    """
    rows = len(y_ranks)
    across, up = (((ranks + 0.5) * _CELLS / rows).astype(np.intp) for ranks in (x_ranks, y_ranks))
    counts = np.bincount(across * _CELLS + up, minlength=_CELLS**2).reshape(_CELLS, _CELLS)
    series = dctn(counts * (_CELLS / rows), norm="ortho")
    series[0], series[:, 0] = 0, 0  # ranks are uniform, so these terms are known
    widths = _cross_validated(series, rows)
    flattered, held_out = _excess(series, counts, widths)
    blur = max(flattered - _excess(series, counts, 2 * widths)[0], 0)
    return np.array([(flattered + held_out) / 2, held_out, flattered * (1 + 4 / _CELLS) + blur])


def _damping(widths: Floats) -> Floats:
    """The kernel's factor on each term of the cosine series, shaped (width, term)."""
    return np.exp(-0.5 * np.outer(widths, _FREQUENCIES) ** 2) * (_FREQUENCIES > 0)  # type: ignore[no-any-return]


def _cross_validated(series: Floats, rows: int) -> Floats:
    """The two widths with the least estimated squared error (Rudemo 1982). Noise adds 1/rows to each square."""
    damping, squares = _damping(_WIDTHS), series**2
    error = damping**2 @ squares @ (damping**2).T - 2 * damping @ (squares - _CAUTION / rows) @ damping.T
    return _WIDTHS[list(np.unravel_index(error.argmin(), error.shape))]


def _excess(series: Floats, counts: Integers, widths: Floats) -> tuple[float, float]:
    """The rows' share in the region less its area: with each row's own kernel, and without."""
    across, up = _damping(widths)
    above = idctn(series * np.outer(across, up), norm="ortho") * _CELLS  # c - 1
    own = np.outer(_BASIS_SQUARED @ across, _BASIS_SQUARED @ up) / counts.sum()
    area = (above > 0).mean()
    return counts[above > 0].sum() / counts.sum() - area, counts[above > own].sum() / counts.sum() - area
