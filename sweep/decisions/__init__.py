"""Choosing the controls, for known parameters or uncertain ones."""
