"""A section is a function from `Results` to a `Section`, or to None where it does not apply to the store.

Both types are in `sweep.views.report.parts`, and `sweep.views.report.api.SECTIONS` lists the functions.
"""
