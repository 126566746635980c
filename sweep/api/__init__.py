"""The public functions that join several rooms."""
