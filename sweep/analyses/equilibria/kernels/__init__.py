"""The compiled loop over samples, which serves every model."""
