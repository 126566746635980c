"""Settle from every start, and choose among the steady states reached."""

from math import inf

from sweep.analyses.harvest.kernels.balance import Balance
from sweep.analyses.harvest.kernels.second_order import CYCLES_GAIN, MAXIMUM, Curvature
from sweep.analyses.harvest.kernels.starts import Answers, Starts, record, survey, take
from sweep.analyses.harvest.kernels.surface import Surface, copy, evaluate, invasion, max_real, present_at
from sweep.analyses.harvest.outcomes import Outcome
from sweep.numerics.jit import call, inlined, kernel

_FOUND, _ALWAYS_ZERO, _INFEASIBLE = int(Outcome.FOUND), int(Outcome.ALWAYS_ZERO), int(Outcome.INFEASIBLE)
_NONE, _CYCLES = int(Outcome.NO_STEADY_STATE), int(Outcome.CYCLES_PAY_MORE)


@kernel
def select(s: Surface, b: Balance, c: Curvature, starts: Starts, outputs: int, into: Answers) -> None:
    for sample in range(len(into.outcome)):
        if into.outcome[sample] != _FOUND:
            continue
        verdict = survey(s, starts, sample)
        if verdict < 0 or (verdict == 0 and not c.hamiltonian):
            into.outcome[sample] = _ALWAYS_ZERO if verdict == 0 else _INFEASIBLE
            continue
        into.outcome[sample] = _choose(s, b, c, starts, sample, into)
        if into.outcome[sample] == _FOUND:
            record(s, outputs, into, sample)


@inlined
def _choose(s: Surface, b: Balance, c: Curvature, starts: Starts, sample: int, into: Answers) -> int:
    inner, point = s.n + s.m, into.point[sample]
    best, cycling, found = (-inf, 0, 0.0), -inf, False
    for label in range(starts.worth.shape[1] - 1, -1, -1):
        for node in range(len(starts.worth)):
            settled = False
            for singular in range(2 if c.hamiltonian else 1):
                if not settled and take(s, starts, sample, node, label, b.z) and _lasts(s, b):
                    b.singular = singular
                    settled = call(b.settle, (s.start, b.start)) != 0 and _lasts(s, b)
            if not settled or (found and _is_at(s, b, into, sample)):
                continue
            rank = _rank(s, b, c)
            verdict = call(c.grade, (s.start, b.start, c.start)) if c.hamiltonian else MAXIMUM
            if verdict == CYCLES_GAIN:
                cycling = max(cycling, rank[0])
            if verdict == MAXIMUM:
                into.several[sample] |= found
                if rank > best:
                    best, found = rank, True
                    copy(b.z, point, inner)
                    for i in range(b.unknowns - inner):
                        into.costate[sample, i] = b.z[inner + i]
    return _CYCLES if cycling > best[0] else _FOUND if found else _NONE


@kernel
def _lasts(s: Surface, b: Balance) -> bool:
    present = present_at(b.z, s.n)
    evaluate(s, b.z, present)
    return invasion(s, present) <= 0


@inlined
def _is_at(s: Surface, b: Balance, into: Answers, sample: int) -> bool:
    for i in range(s.n):
        if abs(b.z[i] - into.point[sample, i]) > 1e-6 * (b.z[i] + 1e-3 * s.typical[i]):
            return False
    return True


@inlined
def _rank(s: Surface, b: Balance, c: Curvature) -> tuple[float, int, float]:
    """A planner takes the greatest steady payoff, and open access a stable state. Then the fullest face wins."""
    value, size = s.out[s.n, s.n + s.m], s.out[s.n, s.n + s.m + 1]
    first = 0.0 if abs(value) <= 1e-9 * size + 1e-40 else value
    if not c.hamiltonian:
        first = 1.0 if max_real(s, b.z) < 0 else 0.0
    count, total = 0, 0.0
    for i in range(s.n):
        count, total = count + (b.z[i] > 0), total + b.z[i]
    return first, count, total
