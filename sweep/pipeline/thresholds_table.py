"""`[thresholds]`."""

from sweep.files.schema import Table


class ThresholdsTable(Table):
    pass
