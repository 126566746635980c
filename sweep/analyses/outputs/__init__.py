"""The outputs of a model that has no states: formulas, or a Python function."""
