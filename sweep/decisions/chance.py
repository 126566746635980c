"""The greatest mean return under a limit on the risk. Every setting meets the same cases, so both are repeatable."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy.optimize import minimize

from sweep.arrays import Floats
from sweep.execution.local import in_threads

Place = tuple[float, ...]  # in the unit cube


class Landscape:
    """Remembers the mean return and the risk of each place that it has been asked about."""

    def __init__(self, score: Callable[[Floats], tuple[float, float]]) -> None:
        self._score = score
        self.known: dict[Place, tuple[float, float]] = {}

    def __call__(self, where: Iterable[float]) -> tuple[float, float]:
        place = tuple(min(max(float(share), 0.0), 1.0) for share in where)
        if place not in self.known:
            self.known[place] = self._score(np.array(place))
        return self.known[place]

    def survey(self, places: list[Place]) -> None:
        scores = in_threads(lambda k, _: self._score(np.array(places[k])), [(k, k + 1) for k in range(len(places))])
        self.known.update(zip(places, scores, strict=True))

    def best(self, limit: float) -> Place:
        """Within the limit if any place is, and else the nearest to it. The lesser controls win a tie."""
        return min(self.known, key=lambda p: (max(self.known[p][1], limit), -self.known[p][0], self.known[p][1], p))

    def improve(self, limit: float, radius: float, precision: float) -> Place:
        """COBYLA from the best place so far. It ends about the limit, on either side, so bisection follows."""
        start = self.best(limit)
        worth = max(abs(self(start)[0]), 1e-3 * max(abs(mean) for mean, _ in self.known.values()), 1e-300)
        minimize(
            lambda place: -self(place)[0] / worth,
            start,
            method="COBYLA",
            bounds=[(0, 1)] * len(start),
            # Roots make the tail of a distribution more nearly straight, and COBYLA's models are linear.
            constraints={"type": "ineq", "fun": lambda place: np.sqrt(limit) - np.sqrt(self(place)[1])},
            options={"rhobeg": radius, "tol": precision, "maxiter": 20 + 30 * len(start)},
        )
        for _ in range(12):
            best = self.best(limit)
            richer = [place for place, (mean, _) in self.known.items() if mean > self(best)[0]]
            nearest = min(richer, key=lambda place: float(np.abs(np.subtract(place, best)).max()), default=best)
            if np.abs(np.subtract(nearest, best)).max() < 0.1 * precision:
                break
            self(np.add(best, nearest) / 2)
        return self.best(limit)
