"""`[long_run]`."""

from sweep.files.schema import Table


class LongRunTable(Table):
    pass
