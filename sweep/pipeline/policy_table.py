"""`[policy]`."""

from sweep.files.schema import Table


class PolicyTable(Table):
    pass
