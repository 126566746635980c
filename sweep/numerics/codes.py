"""What the compiled routines and the generated kernels tell each other."""

from sweep.numerics.rounding import CLEAR

# Returned in place of a count of roots.
DOUBT = -1  # float64 cannot settle this sample
CONTINUUM = -2
UNDEFINED = -3

# A root's *loss* is its relative error in units of the machine epsilon.
MAX_LOSS = 1 / CLEAR

MAX_SEARCHED = 64  # roots on one face that a scan or a search can hold

# The columns that follow the coordinates in a row of `found`.
FACE, VERDICT = 0, 1

# Verdicts, which are also the codes of the `equilibria` variable.
ABSENT, STABLE, UNSTABLE, MARGINAL = 0, 1, 2, 3
