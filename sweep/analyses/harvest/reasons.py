"""Why a question has no answer, in words."""

from sweep.analyses.harvest.outcomes import Outcome
from sweep.analyses.harvest.problem import Problem


def reason(outcome: Outcome, problem: Problem) -> str:
    """Why there is no answer, and what to try."""
    objective = problem.objective
    demands = ["is stable"] * problem.stable + [f"keeps {x} at {low:g} or more" for x, low in problem.floors.items()]
    subject = "path" if problem.kind == "path" else "equilibrium"
    match outcome:
        case Outcome.ALWAYS_ZERO if problem.kind == "open-access":
            return (
                f"{objective} is 0 at every equilibrium, so each is an open-access one whatever the controls. "
                "List them with `sweep equilibria`."
            )
        case Outcome.ALWAYS_ZERO:
            return (
                f"{objective} is 0 at every equilibrium, so no setting of the controls is the best. That happens "
                "where effort follows profit, or no harvested stock survives. Choose another objective or policy."
            )
        case Outcome.INFEASIBLE if demands:
            return (
                f"within the controls' bounds no {subject} was found that {' and '.join(demands)}. "
                "Ask for less, or widen the bounds."
            )
        case Outcome.INFEASIBLE:
            return f"within the controls' bounds no {subject} was found that can last. Widen the bounds."
        case Outcome.NO_STEADY_STATE if problem.kind == "open-access":
            return "no equilibrium was found at which entry stops; effort may grow until the stock collapses."
        case Outcome.NO_STEADY_STATE:
            return "no steady state was found that maximises the Hamiltonian. Ask for the path instead."
        case Outcome.CYCLES_PAY_MORE:
            return (
                "the steady state that meets Pontryagin's first-order conditions is no maximum: "
                "harvesting in pulses earns more. Ask for the path instead."
            )
        case Outcome.BREAKS_REQUIRES:
            return "the best controls break one of the model's `requires`. Narrow their bounds to values that meet it."
    return "the optimiser did not converge. Narrow the controls' bounds, or check that the objective has a limit."
