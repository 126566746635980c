import numpy as np


def catch(r, E, K=2.0):
    return {"yield": np.where(r > E, E * K * (1 - E / r), np.nan), "pressure": E / r}
