"""The summary, quantiles, bins and intervals, in flat memory."""
