"""Sensitivity indices."""
