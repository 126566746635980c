import numpy as np


def mixing(r, E):
    return {"yield": E * np.max([1 - E / r, 0 * r])}


def sound(r, E):
    return {"yield": E * (1 - E / r)}
