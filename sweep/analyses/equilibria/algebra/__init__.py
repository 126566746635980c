"""What is worked out once for a model: its faces, a plan for the roots on each, and the source of that plan."""
