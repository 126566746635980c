"""`[equilibria]`."""

from sweep.files.schema import Table


class EquilibriaTable(Table):
    details: bool = False  # store the states and outputs of every equilibrium, not only the reference's
