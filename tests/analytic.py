"""Models without states whose sensitivity is known in closed form."""

from math import pi

import numpy as np

import sweep

ISHIGAMI = "sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)"
CIRCLE = {name: [-pi, pi] for name in "abc"}
UNIT = {name: [0, 1] for name in "abc"}

# The partial variances of Ishigami's function: of a, of b, and of a with c.
_A, _B, _AC = (1 + 0.1 * pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * pi**8 * (1 / 18 - 1 / 50)
ISHIGAMI_S1 = np.array([_A, _B, 0]) / (_A + _B + _AC)
ISHIGAMI_ST = np.array([_A + _AC, _B, _AC]) / (_A + _B + _AC)


def formulas(outputs, vary=UNIT, *, requires=(), design=None, **tables):
    outputs = {"y": outputs} if isinstance(outputs, str) else outputs
    model = sweep.Model(parameters=dict.fromkeys(vary, 1.0), outputs=outputs, requires=requires)
    return sweep.Pipeline(model=model, design=design or {"samples": 2000}, vary=vary, **tables)


def swept(outputs, vary=UNIT, *, out="s.zarr", **keys):
    return sweep.run(formulas(outputs, vary, **keys), out, overwrite=True, indices=False)


def covers(result, index, truth):
    return (result[f"{index}_low"].values[0] <= truth) & (truth <= result[f"{index}_high"].values[0])
