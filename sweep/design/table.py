"""A design that is listed in a file."""

import numpy as np
import pandas as pd

from sweep.design.base import Space
from sweep.errors import SweepError, located
from sweep.kernels.jit import Floats
from sweep.model.definition import Model, check_parameter


class Listed:
    def __init__(self, file: str, model: Model) -> None:
        with located(file):
            try:
                table = pd.read_csv(file, dtype=np.float64)
            except (OSError, ValueError) as error:
                raise SweepError(f"cannot be read as a table of numbers: {error}") from None
            for name in table:
                check_parameter(model, name)
            if table.empty or not np.isfinite(table.to_numpy()).all():
                raise SweepError("has no rows, or has an empty cell. Give a number in every cell.")
        self.values = table.to_numpy().T
        extents = {name: (float(table[name].min()), float(table[name].max())) for name in table}
        self.space = Space(extents, len(table), tuple(name for name in table if (table[name] == 0).any()))

    def block(self, start: int, stop: int) -> Floats:
        return self.values[:, start:stop].copy()
