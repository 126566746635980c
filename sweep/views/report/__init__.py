"""A store as one page of HTML."""
