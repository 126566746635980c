"""The figures behind `sweep.plots`, the commands and the report."""
