"""`[trajectory]`."""

from sweep.files.schema import Table


class TrajectoryTable(Table):
    pass
