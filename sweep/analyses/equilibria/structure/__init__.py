"""Finding equilibria from the structure of a model, with its equations as data. Nothing here needs sympy."""
