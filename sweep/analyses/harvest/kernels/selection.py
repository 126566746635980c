"""Solve the steady-state conditions from every start, and choose among the steady states reached.

One that meets Pontryagin's first-order conditions need not be a maximum. No small oscillation of the controls may gain,
at any frequency: the pi test of periodic control (Bittanti, Fronza and Guardabassi, 1973, IEEE Transactions on
Automatic Control 18, 33-38), shifted by half the discount rate. Its fast limit holds Legendre's condition and, for a
singular control, Kelley's.
"""

from math import cos, inf, pi, sin, sqrt
from typing import Annotated

from sweep.analyses.harvest.kernels import surface
from sweep.analyses.harvest.kernels.complementarity import CONDITIONS, Conditions
from sweep.analyses.harvest.kernels.records import CONTROLS, POINT, Complexes, Record, layout
from sweep.analyses.harvest.kernels.surface import SURFACE, Answers, Starts, Surface
from sweep.analyses.harvest.outcomes import Outcome
from sweep.arrays import Floats
from sweep.numerics.jit import call, copy, entry, inlined, kernel, record_at
from sweep.numerics.linear import gauss_solve

NO_MAXIMUM, CYCLES_GAIN, MAXIMUM = 0, 1, 2
_ANGLES = 48  # resolves cycles of up to 15 steps to within one step


class PiTest(Record):
    """Working memory for the second-order conditions."""

    hamiltonian: int  # address; 0 where there is nothing to maximise
    classify: int  # the address of `classify_entry`
    out: Annotated[Floats, 3]  # what `_hamiltonian` returns
    response: Annotated[Complexes, POINT, POINT]  # how each state, then each control, follows each control
    form: Annotated[Complexes, CONTROLS, CONTROLS]  # minus the second variation, in the controls


PI_TEST = layout(PiTest)


@inlined
def _hamiltonian(s: Surface, kkt: Conditions, test: PiTest) -> tuple[float, float, float]:
    """Its value at `point`, the error scale of that, and the discount rate."""
    call(test.hamiltonian, (kkt.point, s.p, test.out))
    return test.out[0], test.out[1], test.out[2]


@inlined
def _maximises_hamiltonian(s: Surface, kkt: Conditions, test: PiTest) -> bool:
    """Over the whole range of each control, not just nearby."""
    value, error_scale, _ = _hamiltonian(s, kkt, test)
    # Ten times the conditions' tolerance, since a singular control leaves the Hamiltonian flat.
    limit, holds = value + 1e-8 * error_scale + 1e-40, True
    for j in range(s.n, s.n + s.m):
        at = kkt.point[j]
        for k in range(17):
            kkt.point[j] = s.low[j] + (s.high[j] - s.low[j]) * k / 16
            value, error_scale, _ = _hamiltonian(s, kkt, test)
            holds &= not value > limit + 1e-8 * error_scale
        kkt.point[j] = at
    return holds


@kernel
def _oscillation_gains(s: Surface, kkt: Conditions, test: PiTest, exponent: complex, discount: float) -> bool:
    """Whether some change in the free controls, in the shape exp(exponent t), raises the present value."""
    n, m, inner, r = s.n, s.m, s.n + s.m, test.response
    for i in range(n):  # the columns of the costates hold the rates' derivatives, transposed
        for j in range(n):
            r[i, j] = (exponent - discount if i == j else 0.0) - kkt.jacobian[inner + j, inner + i]
        for j in range(n, inner):
            r[i, j] = kkt.jacobian[j, inner + i] if kkt.active[j] == 0 else 0.0
    gauss_solve(r, n, inner)
    for i in range(n, inner):
        for j in range(n, inner):
            r[i, j] = 1.0 if i == j and kkt.active[j] == 0 else 0.0
    for one in range(m):
        for other in range(m):
            total, error_scale = 0j, 1e-40
            for i in range(inner):
                for j in range(inner):
                    term = r[i, n + one].conjugate() * kkt.jacobian[inner + i if i < n else i, j] * r[j, n + other]
                    total, error_scale = total - term, error_scale + abs(term.real) + abs(term.imag)
            # The form can be exactly 0, so the steady state's own error must not make it negative.
            test.form[one, other] = total + (1e-7 * error_scale if one == other else 0.0)
    for i in range(n):
        if kkt.active[i] and kkt.z[i] > 0:
            _penalise_leaving_floor(test, i, n, m)
    return not _is_positive_definite(test.form, m)


@inlined
def _penalise_leaving_floor(test: PiTest, state: int, n: int, m: int) -> None:
    """Rule out the changes that would move a state off its floor, by a heavy penalty."""
    weight, reach = 0.0, 1e-300
    for one in range(m):
        reach += abs(test.response[state, n + one]) ** 2
        for other in range(m):
            weight += abs(test.form[one, other])
    for one in range(m):
        for other in range(m):
            moved = test.response[state, n + one].conjugate() * test.response[state, n + other]
            # 1e5 outweighs the form and leaves it eleven digits.
            test.form[one, other] += moved * (1e5 * weight / reach)


@inlined
def _is_positive_definite(form: Complexes, m: int) -> bool:
    """By the pivots of an LDL* factorisation. `cholesky_solve` is for real matrices, and this one is Hermitian."""
    for pivot in range(m):
        if form[pivot, pivot].real <= 0:
            return False
        for i in range(pivot + 1, m):
            factor = form[i, pivot] * (1.0 / form[pivot, pivot].real)
            for j in range(pivot + 1, m):
                form[i, j] -= factor * form[pivot, j]
    return True


@inlined
def _classify_steps(s: Surface, kkt: Conditions, test: PiTest, discount: float) -> int:
    """For a map the changes have the shape z^t, with |z|² = 1 + discount. Its Hamiltonian need only be stationary."""
    radius = sqrt(1 + discount)
    for k in range(_ANGLES + 1):
        angle = pi * (k / _ANGLES) ** 2  # closer where the changes are slow
        if _oscillation_gains(s, kkt, test, complex(radius * cos(angle) - 1, radius * sin(angle)), discount):
            return CYCLES_GAIN if k else NO_MAXIMUM
    return MAXIMUM


@entry
def classify_entry(surface_ptr: Floats, kkt_ptr: Floats, test_ptr: Floats) -> int:
    """NO_MAXIMUM, CYCLES_GAIN or MAXIMUM, for the steady state at which the conditions were last evaluated."""
    s, kkt, test = record_at(surface_ptr, SURFACE), record_at(kkt_ptr, CONDITIONS), record_at(test_ptr, PI_TEST)
    discount, slow, fast = _hamiltonian(s, kkt, test)[2], 1e300, 0.0
    if s.discrete:
        return _classify_steps(s, kkt, test, discount)
    if _oscillation_gains(s, kkt, test, complex(0.5 * discount, 0.0), discount):
        return NO_MAXIMUM
    if not _maximises_hamiltonian(s, kkt, test):
        return CYCLES_GAIN
    for i in range(s.n):
        if kkt.z[i] > 0:
            rate = kkt.error_scale[i] / (1.0 if s.per_capita >> i & 1 else kkt.z[i])
            slow, fast = min(slow, rate), max(fast, rate)
    # Two decades beyond the model's own rates, past which the form has reached its limits.
    frequency = max(0.01 * slow, 1e-6 * fast)
    while frequency < 100 * fast:
        if _oscillation_gains(s, kkt, test, complex(0.5 * discount, frequency), discount):
            return CYCLES_GAIN
        frequency *= 1.5
    return MAXIMUM


@kernel
def select(s: Surface, kkt: Conditions, test: PiTest, starts: Starts, into: Answers) -> None:
    """Fill `into` for every sample."""
    for sample in range(len(into.outcome)):
        if into.outcome[sample] != Outcome.FOUND:
            continue
        verdict = surface.load_sample(s, starts, sample)
        if verdict < 0 or (verdict == 0 and not test.hamiltonian):
            into.outcome[sample] = Outcome.ALWAYS_ZERO if verdict == 0 else Outcome.INFEASIBLE
            continue
        into.outcome[sample] = _choose(s, kkt, test, starts, sample, into)
        if into.outcome[sample] == Outcome.FOUND:
            surface.complete(s, into, sample)


@inlined
def _choose(s: Surface, kkt: Conditions, test: PiTest, starts: Starts, sample: int, into: Answers) -> int:
    inner, point = s.n + s.m, into.point[sample]
    best, cycling, found = (-inf, 0, 0.0), -inf, False
    for label in range(starts.objective.shape[1] - 1, -1, -1):
        for node in range(len(starts.objective)):
            settled = False
            for singular in range(2 if test.hamiltonian else 1):
                if not settled and surface.load_start(s, starts, sample, node, label, kkt.z) and _uninvadable(s, kkt):
                    kkt.singular = singular
                    settled = call(kkt.newton, (s.start, kkt.start)) != 0 and _uninvadable(s, kkt)
            if not settled or (found and _is_at(s, kkt, into, sample)):
                continue
            rank = _rank(s, kkt, test)
            verdict = call(test.classify, (s.start, kkt.start, test.start)) if test.hamiltonian else MAXIMUM
            if verdict == CYCLES_GAIN:
                cycling = max(cycling, rank[0])
            if verdict == MAXIMUM:
                into.several[sample] |= found
                if rank > best:
                    best, found = rank, True
                    copy(kkt.z, point, inner)
                    copy(kkt.z[inner:], into.costate[sample], kkt.unknowns - inner)
    return Outcome.CYCLES_PAY_MORE if cycling > best[0] else Outcome.FOUND if found else Outcome.NO_STEADY_STATE


@kernel
def _uninvadable(s: Surface, kkt: Conditions) -> bool:
    present = surface.present_at(kkt.z, s.n)
    surface.evaluate(s, kkt.z, present)
    return surface.invasion_rate(s, present) <= 0


@inlined
def _is_at(s: Surface, kkt: Conditions, into: Answers, sample: int) -> bool:
    for i in range(s.n):
        # A hundred times Newton's last step.
        if abs(kkt.z[i] - into.point[sample, i]) > 1e-6 * (kkt.z[i] + 1e-3 * s.typical[i]):
            return False
    return True


@inlined
def _rank(s: Surface, kkt: Conditions, test: PiTest) -> tuple[float, int, float]:
    """A planner takes the greatest steady payoff, and open access a stable state. Then the fullest face wins."""
    value, error_scale = s.value[s.n], s.error_scale[s.n]
    first = 0.0 if abs(value) <= 1e-9 * error_scale + 1e-40 else value  # 0, to the conditions' tolerance
    if not test.hamiltonian:
        first = 1.0 if surface.max_real(s, kkt.z) < 0 else 0.0
    count, total = 0, 0.0
    for i in range(s.n):
        count, total = count + (kkt.z[i] > 0), total + kkt.z[i]
    return first, count, total
