"""Compiled continuation, which serves every model."""
