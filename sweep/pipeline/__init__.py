"""What to sweep: the pipeline file."""
