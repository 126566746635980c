"""Every equilibrium of a model, and its stability."""
