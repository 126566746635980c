"""The peaks of a function, from many starts at once.

scipy's optimisers take one start and one point at a time, which costs a hundred times the likelihood of a yearly
model. This is BFGS (Nocedal and Wright, chapter 6) with central differences, in which all starts share each call.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Floats

Function = Callable[[Floats], Floats]

_LENGTHS = np.array([2.5, 1.0, 0.3, 0.06, 0.005])  # of a step, all tried at once
_LONGEST = 2.0  # step in any coordinate: a longer one may jump to where a logit is flat
_DIFFERENCE = 1e-3  # as a share of the distance over which the function falls by a half
_WIDEST = 1e-4
_MOST_STEPS = 150


class Peaks(NamedTuple):
    """The highest first."""

    points: Floats
    heights: Floats
    reached: NDArray[np.bool_]  # the climb ended by itself


def climb(function: Function, starts: Floats, *, tolerance: float = 1e-4, covariance: Floats | None = None) -> Peaks:
    """A climb ends when two steps in a row, the second from a fresh Hessian, gain less than `tolerance`.

    `covariance` is a first guess at the inverse Hessian.
    """
    points, heights = starts.copy(), function(starts)
    count, size = points.shape
    spacing, slopes, moves = np.full(points.shape, 1e-6), np.zeros(points.shape), np.zeros(points.shape)
    inverse, stalls = np.zeros((count, size, size)), np.where(np.isfinite(heights), 0, 2)
    fresh = np.full(count, covariance is None)
    inverse += 0 if covariance is None else covariance
    for _ in range(_MOST_STEPS + 10 * size):
        if not len(live := np.flatnonzero(stalls < 2)):
            break
        slope, bend = _differences(function, points[live], heights[live], spacing[live])
        spacing[live] = np.clip(_DIFFERENCE / np.sqrt(bend), 1e-10, _WIDEST)
        updated = _updated(inverse[live], moves[live], slopes[live] - slope)
        inverse[live] = np.where(fresh[live, None, None], np.eye(size) / bend[:, None], updated)
        direction = np.einsum("kij,kj->ki", inverse[live], slope)
        direction /= np.maximum(np.abs(direction).max(axis=1, keepdims=True) / _LONGEST, 1)
        moves[live], gain = _line_search(function, points[live], heights[live], direction)
        points[live] += moves[live]
        heights[live] += gain
        slopes[live], fresh[live] = slope, gain < tolerance
        stalls[live] = np.where(gain < tolerance, stalls[live] + 1, 0)
    order = np.argsort(-heights, kind="stable")[: np.isfinite(heights).sum()]
    return Peaks(points[order], heights[order], stalls[order] >= 2)


def _differences(function: Function, points: Floats, heights: Floats, spacing: Floats) -> tuple[Floats, Floats]:
    """The slope and the size of the curvature along each axis. Beside a cliff, a slope that leads over it is 0."""
    shifts = spacing[:, None, :] * np.eye(points.shape[1])
    around = points[:, None, :] + np.array([shifts, -shifts])
    ahead, behind = function(around.reshape(-1, points.shape[1])).reshape(2, *points.shape) - heights[:, None]
    inside = np.isfinite(ahead + behind)
    ahead, behind = (np.where(inside, side, np.maximum(side, 0)) for side in (ahead, behind))
    slope = (ahead - behind) / (spacing * (1 + inside))
    with np.errstate(over="ignore"):
        bend = np.where(inside, np.abs(ahead + behind) / spacing**2, 0)
    return np.clip(slope, -1e100, 1e100), np.clip(np.maximum(bend, np.abs(slope) / _LONGEST), 1e-6, 1e100)


def _updated(inverse: Floats, move: Floats, change: Floats) -> Floats:
    """Left as it was where the function did not bend downwards."""
    with np.errstate(all="ignore"):
        product = np.einsum("ki,ki->k", move, change)[:, None, None]
        left = np.eye(move.shape[1]) - move[:, :, None] * change[:, None, :] / product
        updated = left @ inverse @ left.transpose(0, 2, 1) + move[:, :, None] * move[:, None, :] / product
        return np.where((product > 0) & (np.abs(updated).max(axis=(1, 2), keepdims=True) < 1e50), updated, inverse)


def _line_search(function: Function, points: Floats, heights: Floats, direction: Floats) -> tuple[Floats, Floats]:
    moves, gains = np.zeros(points.shape), np.zeros(len(points))
    for scale in (1.0, 1e-3):
        if len(stuck := np.flatnonzero(gains == 0)):
            trials = scale * _LENGTHS[:, None] * direction[stuck, None, :]
            found = function((points[stuck, None, :] + trials).reshape(-1, points.shape[1])).reshape(len(stuck), -1)
            gains[stuck] = np.maximum(found.max(axis=1) - heights[stuck], 0)
            moves[stuck] = trials[np.arange(len(stuck)), found.argmax(axis=1)] * (gains[stuck, None] > 0)
    return moves, gains


def covariance_at(function: Function, point: Floats) -> Floats:
    """Of the normal law that bends as the function does, over about half a standard deviation of each coordinate."""
    size, height = len(point), function(point[None])[0]
    widths = 0.3 * 3.0 ** -np.arange(16.0)
    shifts = widths[:, None, None] * np.eye(size)
    falls = height - function((point + np.array([shifts, -shifts])).reshape(-1, size)).reshape(2, -1, size)
    spacing = widths[np.argmax((falls.mean(axis=0) < 0.05) | (widths[:, None] == widths[-1]), axis=0)]
    axes = np.diag(spacing)
    corners = np.array([[a * axes[:, None] + b * axes[None] for b in (1, -1)] for a in (1, -1)])
    found = np.maximum(function(point + corners.reshape(-1, size)), height - 10).reshape(2, 2, size, size)
    bends, directions = np.linalg.eigh((found[0, 1] + found[1, 0] - found[0, 0] - found[1, 1]) / 4)
    directions = directions * spacing[:, None]
    flattest = (directions**2).sum(axis=0) / 4  # no wider than 2, about the spread of a flat prior's logit
    return (directions / np.maximum(np.abs(bends), flattest)) @ directions.T  # type: ignore[no-any-return]
