import numpy as np


def noisy(r, E):
    return {"yield": E * (1 - E / r) + np.random.default_rng().normal(0, 0.01, np.shape(r))}
