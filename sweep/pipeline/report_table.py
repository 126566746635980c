"""`[report]`."""

from sweep.files.schema import Table


class ReportTable(Table):
    pass
