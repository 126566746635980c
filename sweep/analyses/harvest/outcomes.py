"""What became of a question. The numbers are part of the store format: add to them, never renumber."""

from enum import IntEnum

from sweep.status import Status


class Outcome(IntEnum):
    NOT_COMPUTED = 0
    FOUND = 1
    ALWAYS_ZERO = 2
    INFEASIBLE = 3
    NO_STEADY_STATE = 4
    CYCLES_PAY_MORE = 5
    NOT_CONVERGED = 6
    BREAKS_REQUIRES = 7
    LEAVES_DOMAIN = 8


def status_of(outcome: int) -> Status:
    """A question that has no answer is a result. One that could not be answered is a failure."""
    failures = Outcome.NOT_CONVERGED, Outcome.BREAKS_REQUIRES, Outcome.LEAVES_DOMAIN
    return Status.SOLVER_FAILED if outcome in failures else Status.OK
