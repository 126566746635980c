"""Every equilibrium of a model, and its stability. Here is the pipeline's table `[equilibria]`."""

from sweep.io.schema import Table


class EquilibriaTable(Table):
    details: bool = False  # store the states and outputs of every equilibrium, not only the reference's
