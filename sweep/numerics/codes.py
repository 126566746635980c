"""What the compiled routines and the generated kernels tell each other."""

from sweep.numerics.rounding import SIGN_TOLERANCE

# Returned in place of a count of roots.
UNRESOLVED = -1  # float64 cannot settle this sample
CONTINUUM = -2
UNDEFINED = -3

# A root's *condition* is its relative error in units of the machine epsilon.
MAX_CONDITION = 1 / SIGN_TOLERANCE

MAX_SEARCHED = 64  # roots on one face that a scan or a search can hold

# The columns that follow the coordinates in a row of `found`.
FACE, VERDICT = 0, 1
