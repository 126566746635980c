"""Compiled routines that serve every model."""
