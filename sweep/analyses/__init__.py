"""What is computed for each sample."""
