"""From data to a posterior: the likelihood of `[fit]`, its maximum, draws from it, and reasons to doubt them."""
