"""Model text, and its symbolic form."""
