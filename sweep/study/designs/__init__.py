"""Rows of parameter values, each addressable by its index."""
