"""Maps and noisy ODEs, projected in fixed steps for many replicates at once."""
