"""Optimal harvesting of one model: steady policies and paths."""
