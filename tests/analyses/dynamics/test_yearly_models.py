"""Yearly models as people write them, against plain loops. Each is fished until its stock cannot supply the catch."""

import numpy as np
import pytest
from pytest import approx

import sweep
from sweep.model.definition import Model

r, K, C, q, E, M, p, c = 0.5, 100.0, 31.0, 0.25, 7.0, 0.2, 3.0, 2.0
VALUES = {"r": r, "K": K, "C": C, "q": q, "E": E, "M": M, "p": p, "c": c}
GROWTH = "r*B*(1 - B/K)"
YEARS = 12


def growth(B):
    return r * B * (1 - B / K)


def after_growth(B, demand, floor=0.0):
    catch = min(demand, B + growth(B))
    return max(B + growth(B) - catch, floor), catch


def before_growth(B, demand, grown=lambda S: S + growth(S)):
    return grown(B - min(demand, B)), min(demand, B)


def ricker(B):
    return B * np.exp(r * (1 - B / K))


def pope(B):
    catch = min(C, B * np.exp(-M / 2))
    return (B * np.exp(-M / 2) - catch) * np.exp(-M / 2) + 12 * B / (10 + B), catch


def baranov(B):
    Z = M + q * E
    return B * np.exp(-Z) + 10, q * E / Z * (1 - np.exp(-Z)) * B


def two_seasons(B):
    S, first = before_growth(B, C / 2)
    return S - min(C, S), first + min(C, S)


def with_discards(B):
    left, killed = after_growth(B, 1.2 * C)
    return left, killed / 1.2


# next, yield, the step of the loop
ONE_STOCK = [
    (f"B + {GROWTH} - C", "C", lambda B: after_growth(B, C)),
    (f"-C + B + {GROWTH}", "C", lambda B: after_growth(B, C)),
    (f"-q*E*B + B + {GROWTH}", "q*E*B", lambda B: after_growth(B, q * E * B)),
    (f"B + {GROWTH} + -1*C", "C", lambda B: after_growth(B, C)),
    (f"B - (C - {GROWTH})", "C", lambda B: after_growth(B, C)),
    (f"B + ({GROWTH} - C)", "C", lambda B: after_growth(B, C)),
    (f"B + 0.5*(2*{GROWTH} - 2*C)", "C", lambda B: after_growth(B, C)),
    (f"B + {GROWTH} - (C/4 + 3*C/4)", "3*C/4 + C/4", lambda B: after_growth(B, C)),
    (f"max(B + {GROWTH} - C, 0.001*K)", "C", lambda B: after_growth(B, C, 0.1)),
    (f"B + {GROWTH} - (1 + M)*C", "C", with_discards),
    (f"B + {GROWTH} - C - M*C", "C + M*C", lambda B: after_growth(B, 1.2 * C)),
    (f"B + {GROWTH} - q*E*B", "E*q*B", lambda B: after_growth(B, q * E * B)),
    ("B + r*B*(1 - B/K - E/20/r)", "B*E/20", lambda B: after_growth(B, E / 20 * B)),
    ("B + B*(r*(1 - B/K) - q*E)", "q*E*B", lambda B: after_growth(B, q * E * B)),
    ("B*(1 + r*(1 - B/K) - q*E)", "q*E*B", lambda B: after_growth(B, q * E * B)),
    ("S + r*S*(1 - S/K)", "C", lambda B: before_growth(B, C)),
    ("(B - C)*exp(r*(1 - (B - C)/K))", "C", lambda B: before_growth(B, C, ricker)),
    ("G*(1 - q*E)", "q*E*G", lambda B: (0, ricker(B))),
    ("min(B, 40) + r*min(B, 40)*(1 - min(B, 40)/K)", "max(B - 40, 0)", lambda B: before_growth(B, max(B - 40, 0))),
    ("(B*exp(-M/2) - C)*exp(-M/2) + 12*B/(10 + B)", "C", pope),
    ("B*exp(-M - q*E) + 10", "q*E/(M + q*E)*(1 - exp(-M - q*E))*B", baranov),
    ("H + r*H*(1 - H/K) - C", "C/2 + C", two_seasons),
]
TERMS = {"S": "B - C", "G": "B*exp(r*(1 - B/K))", "H": "B - C/2"}


def assert_as_loop(model, step, outputs):
    """`step` gives the next states, and then the outputs."""
    table, x = sweep.simulate(model, until=YEARS), [state.initial for state in model.states.values()]
    for year in range(YEARS):
        found = step(*x)
        expected = [*x, *found[len(x) :]]
        assert table.loc[year, [*model.states, *outputs]].tolist() == approx(expected, abs=1e-9), year
        x = found[: len(x)]


@pytest.mark.parametrize(("next_", "catch", "step"), ONE_STOCK, ids=[case[0] for case in ONE_STOCK])
def test_one_stock(next_, catch, step):
    outputs = {"yield": catch, "profit": f"p*({catch}) - c*E"}
    model = Model(parameters=VALUES, states={"B": {"next": next_, "initial": 80}}, terms=TERMS, outputs=outputs)
    assert_as_loop(model, lambda B: (*step(B), p * step(B)[1] - c * E), outputs)


def several(nexts, outputs, terms=None):
    """`nexts` has the equation and the start of each state."""
    states = {name: {"next": text, "initial": start} for name, (text, start) in nexts.items()}
    return Model(parameters=VALUES, states=states, terms=terms or {}, outputs=outputs)


def test_revenue_is_that_of_the_catch_taken_and_the_effort_is_paid_for():
    outputs = {"yield": "q*E*B", "a": "p*q*E*B - c*E", "b": "E*(p*B*q - c)", "cpue": "yield/E", "square": "yield*yield"}

    def step(B):
        left, catch = after_growth(B, q * E * B)
        return left, catch, p * catch - c * E, p * catch - c * E, catch / E, catch**2

    assert_as_loop(several({"B": (f"B + {GROWTH} - q*E*B", 80)}, outputs), step, outputs)


def test_a_shortfall_compares_the_catch_with_the_quota_and_a_total_adds_what_was_taken():
    outputs = {"yield": "C", "shortfall": "C - yield"}

    def step(B, total):
        left, catch = after_growth(B, C)
        return left, total + catch, catch, C - catch

    assert_as_loop(several({"B": (f"B + {GROWTH} - C", 80), "total": ("total + yield", 0)}, outputs), step, outputs)


def test_a_quota_that_is_a_state():
    def step(B, TAC):
        left, catch = after_growth(B, TAC)
        return left, 0.9 * TAC + 5, catch

    model = several({"B": (f"B + {GROWTH} - TAC", 80), "TAC": ("0.9*TAC + 5", 30)}, {"yield": "TAC"})
    assert_as_loop(model, step, ["yield"])


def test_effort_that_is_a_state_follows_the_profit_made():
    def step(B, V):
        catch = min(q * V, 1) * B
        return B - catch + 10, max(V + 0.02 * (p * catch - c * V), 0), catch

    model = several({"B": ("B*(1 - q*V) + 10", 80), "V": ("V + 0.02*(p*q*V*B - c*V)", 3)}, {"yield": "q*V*B"})
    assert_as_loop(model, step, ["yield"])


@pytest.mark.parametrize(
    ("takes", "catch", "demands"),
    [
        (("q*E*A", "M*E*B/4"), "E*(q*A + M*B/4)", lambda A, B: (q * E * A, M * E * B / 4)),
        (("M*C", "(1 - M)*C"), "C", lambda A, B: (M * C, (1 - M) * C)),
    ],
)
def test_two_stocks_of_which_one_runs_out_first(takes, catch, demands):
    def step(A, B):
        (A, first), (B, second) = map(after_growth, (A, B), demands(A, B))
        return A, B, first + second

    nexts = {x: (f"{x} + r*{x}*(1 - {x}/K) - {take}", 60) for x, take in zip("AB", takes, strict=True)}
    assert_as_loop(several(nexts, {"yield": catch}), step, ["yield"])


@pytest.mark.parametrize("catch", ["C", "u*vulnerable"])
def test_a_quota_over_ages_is_short_only_in_those_that_are_emptied(catch):
    def step(J, A):
        young, old = np.minimum(C / (M * J + p * A) * np.array([M, 1]), 1)
        return 20, (J * (1 - young) + A * (1 - old)) * np.exp(-M), young * J + p * old * A

    nexts = {"J": ("20", 20), "A": ("(J*(1 - M*u) + A*(1 - u))*exp(-M)", 4)}
    model = several(nexts, {"yield": catch}, {"vulnerable": "M*J + p*A", "u": "C/vulnerable"})
    assert_as_loop(model, step, ["yield"])


def test_a_delay_difference_model():
    def step(B, before):
        S, s = max(B - C, 0), np.exp(-M)
        return max((1 + q) * s * S - q * s * s * before + 30 * S / (20 + S), 0), S, B - S

    nexts = {"B": ("(1 + q)*s*S - q*s*s*before + 30*S/(20 + S)", 90), "before": ("S", 60)}
    assert_as_loop(several(nexts, {"yield": "C"}, {"S": "B - C", "s": "exp(-M)"}), step, ["yield"])


def test_the_fixed_points_of_a_step_written_as_a_change_are_those_of_the_quota():
    table = sweep.equilibria(several({"B": (f"B + 0.1*({GROWTH} - C)", 80)}, {"yield": "C"}), set={"C": 8})
    assert table["B"].tolist() == approx([20, 80])
