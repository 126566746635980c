"""Moments, quantiles, bins and intervals, in flat memory."""
