"""Compiled routines for the steady policies. They know a model only by its generated functions."""
