"""The hand-written sweep with its block compiled by JAX.

python benchmarks/by_jax.py SAMPLES OUT.zarr
"""

import sys
from functools import partial

import by_hand
import dask
import jax
import numpy as np

jax.config.update("jax_enable_x64", True)
_compiled = jax.jit(partial(by_hand.block, xp=jax.numpy))


def block(values: np.ndarray) -> dict[str, np.ndarray]:
    return {name: np.asarray(array) for name, array in _compiled(values).items()}


if __name__ == "__main__":
    with dask.config.set(scheduler="synchronous"):  # XLA has threads of its own, and deadlocks under dask's
        by_hand.sweep(int(sys.argv[1]), sys.argv[2], block)
