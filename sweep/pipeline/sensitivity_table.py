"""`[sensitivity]`."""

from sweep.files.schema import Table


class SensitivityTable(Table):
    outputs: tuple[str, ...] = ()
