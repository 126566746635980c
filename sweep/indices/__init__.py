"""Summaries and sensitivity indices of a store."""
