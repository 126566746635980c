"""Generating, compiling and caching numba code."""
