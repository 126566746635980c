"""The page of `sweep explore`: Bokeh draws it, and the code of the commands computes it."""
