"""`[cluster]`."""

from sweep.files.schema import Table


class ClusterTable(Table):
    pass
