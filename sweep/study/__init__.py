"""What to sweep: the pipeline file, its design, and the evaluator that they make."""
