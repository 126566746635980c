"""The `leslie_gower` sweep as a skilled user would write it: closed forms in NumPy, dask, `to_zarr`.

python benchmarks/by_hand.py SAMPLES OUT.zarr
"""

import sys
from types import ModuleType
from typing import Any

import numpy as np

DEFAULTS = {"a1": 0.5, "b1": 0.01, "c1": 0.6, "k1": 0.6, "a2": 0.7, "c2": 0.8, "k2": 0.1}
DEFAULTS |= {"m": 0.6, "q": 0.9, "lambda": 1.5, "p": 0.9, "c": 0.7}
LOW, HIGH = (factor * np.array(list(DEFAULTS.values())) for factor in (0.7, 1.3))
CHUNK = 250_000


def hypercube(samples: int) -> np.ndarray:
    from scipy.stats import qmc

    return qmc.scale(qmc.LatinHypercube(len(DEFAULTS), rng=1).random(samples), LOW, HIGH)


def block(values: Any, xp: ModuleType = np) -> dict[str, Any]:
    """Results for `values` shaped (sample, parameter). `xp` is numpy or jax.numpy."""
    a1, b1, c1, k1, a2, c2, k2, m, q, lam, p, c = values.T
    zero, fished = xp.zeros_like(a1), c / (p * m * q)

    def predators(u: Any) -> Any:
        return a2 * (u + k2) / c2

    # Without fishing, prey and predators meet at the roots of b1 u^2 + B u + C.
    B, C = b1 * k1 - a1 + c1 * a2 / c2, c1 * a2 * k2 / c2 - a1 * k1
    real = 4 * b1 * C < B * B
    half = -0.5 * (B + xp.copysign(xp.sqrt(xp.abs(B * B - 4 * b1 * C)), B))
    first, second = half / b1, C / half
    alone = (a1 - b1 * fished) / (m * q)
    together = alone - c1 * predators(fished) / ((fished + k1) * m * q)
    points = [
        (zero, zero, zero, zero == 0),
        (a1 / b1, zero, zero, zero == 0),
        (zero, predators(zero), zero, zero == 0),
        (first, predators(first), zero, real & (first > 0)),
        (second, predators(second), zero, real & (second > 0)),
        (fished, zero, alone, alone > 0),
        (fished, predators(fished), together, together > 0),
    ]
    u, v, w, found = (xp.stack(column) for column in zip(*points, strict=True))
    u, v, w = (xp.where(found, state, 0.0) for state in (u, v, w))

    prey = a1 - 2 * b1 * u - c1 * v * k1 / (u + k1) ** 2 - m * q * w
    predator, effort, none = a2 - 2 * c2 * v / (u + k2), lam * (p * m * q * u - c), 0 * u
    rows = [
        [prey, -c1 * u / (u + k1), -m * q * u],
        [c2 * v**2 / (u + k2) ** 2, predator, none],
        [lam * p * m * q * w, none, effort],
    ]
    max_real = xp.linalg.eigvals(xp.stack([xp.stack(row, -1) for row in rows], -2)).real.max(-1)

    stable = found & (max_real < 0)
    invaded = ((u == 0) & (prey > 0)) | ((v == 0) & (predator > 0)) | ((w == 0) & (effort > 0))
    present, total = 1 * (u > 0) + (v > 0) + (w > 0), u + v + w
    score = xp.where(found & ~invaded, 4 * stable + present + total / (1 + total), -1)
    best = score.argmax(0)[None]
    u, v, w, max_real = (
        xp.where(score.max(0) < 0, xp.nan, xp.take_along_axis(column, best, 0)[0]) for column in (u, v, w, max_real)
    )
    return {
        "n_equilibria": found.sum(0).astype("int16"),
        "n_stable": stable.sum(0).astype("int16"),
        "exists": found[-1],
        "stable": stable[-1],
        "u": u,
        "v": v,
        "w": w,
        "max_real": max_real,
        "yield": m * q * u * w,
        "revenue": p * m * q * u * w,
        "net_revenue": (p * m * q * u - c) * w,
    }


def sweep(samples: int, out: str, evaluate: Any = block) -> None:
    import dask
    import dask.array as da
    import xarray as xr

    design, kinds = hypercube(samples), block(LOW[None])
    pieces = [design[start : start + CHUNK] for start in range(0, samples, CHUNK)]
    results = [dask.delayed(evaluate)(piece) for piece in pieces]
    variables = {name: da.from_array(design[:, k], CHUNK, name=False) for k, name in enumerate(DEFAULTS)}
    for name, kind in kinds.items():
        parts = [da.from_delayed(r[name], (len(piece),), kind.dtype) for r, piece in zip(results, pieces, strict=True)]
        variables[name] = da.concatenate(parts)
    xr.Dataset({name: ("sample", array) for name, array in variables.items()}).to_zarr(out, "w", consolidated=False)


if __name__ == "__main__":
    sweep(int(sys.argv[1]), sys.argv[2])
