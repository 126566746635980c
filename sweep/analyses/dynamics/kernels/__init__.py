"""The compiled integrator, which serves every model."""
