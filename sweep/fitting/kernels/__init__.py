"""The compiled parts of the likelihood."""
