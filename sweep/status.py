"""What became of a sample. The numbers are part of the store format: add to them, never renumber."""

from enum import IntEnum

# What a stored count or code holds for a sample that failed, unless -1 already means something there.
NOT_COMPUTED = -1


class Status(IntEnum):
    NOT_RUN = 0
    OK = 1
    INVALID = 2
    SOLVER_FAILED = 3
    NOT_ISOLATED = 4
    UNDEFINED = 5
    TOO_MANY = 6
    BLOW_UP = 7
    STEP_BUDGET = 8


EXPLANATIONS = {
    Status.NOT_RUN: "not evaluated yet",
    Status.OK: "evaluated",
    Status.INVALID: "the parameters break one of the model's `requires`",
    Status.SOLVER_FAILED: "the solver could not reach an answer that it can vouch for",
    Status.NOT_ISOLATED: "the equilibria form a continuum, so they cannot be listed",
    Status.UNDEFINED: "the equations or their derivatives are undefined at these values",
    Status.TOO_MANY: "there are more equilibria than labels for them",
    Status.BLOW_UP: "a state grows without bound",
    Status.STEP_BUDGET: "the integration used up its budget of steps",
}
