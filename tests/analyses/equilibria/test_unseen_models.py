"""Models that are not shipped, each with a closed form for its equilibria."""

import itertools

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import sweep
from sweep.analyses.equilibria.solver import Solver
from sweep.status import Status


def model(states, outputs=None, **parameters):
    return sweep.Model(parameters=parameters, states=states, outputs=outputs or {})


def swept(model, **columns):
    pd.DataFrame(columns).to_csv("points.csv", index=False)
    pipeline = sweep.Pipeline(model=model, design={"method": "table", "file": "points.csv"})
    return sweep.run(pipeline, overwrite=True).load()


def regimes(results):
    names = dict(zip(results.regime.flag_values, results.regime.flag_meanings.split(), strict=True))
    return [names[code] for code in results.regime.values]


QUOTA = model({"x": "r*x*(1 - x/K) - H"}, {"yield": "H"}, r=0.8, K=100, H=15)


def test_a_quota_has_no_invariant_boundary():
    table = sweep.equilibria(QUOTA)
    assert list(table.x) == pytest.approx([25, 75], rel=1e-13)
    assert list(table.max_real) == pytest.approx([0.4, -0.4], rel=1e-13)


def test_a_quota_before_at_and_past_its_fold():
    results = swept(QUOTA, H=[0, 15, 20 - 1e-11, 20, 20 + 1e-11, 25])
    assert list(results.status) == [Status.OK] * 6
    assert list(results.n_equilibria) == [2, 2, 2, 1, 0, 0]
    assert list(results.n_stable) == [1, 1, 1, 0, 0, 0]
    assert regimes(results) == ["x"] * 4 + ["no_reference"] * 2
    np.testing.assert_allclose(results.x, [100, 75, 50 + (125e-11) ** 0.5, 50, np.nan, np.nan], rtol=1e-9)
    assert results.max_real[3] == 0


def test_two_stable_states():
    allee = model({"x": "r*x*(x/A - 1)*(1 - x/K) - h*x"}, r=1, A=10, K=100, h=0.5)
    table = sweep.equilibria(allee)
    assert list(table.x) == pytest.approx([0, *sorted(np.roots([1, -110, 1500]))])
    assert list(table.stable) == [True, False, True]
    results = swept(allee, h=[0.5, 3])
    assert list(results.n_stable) == [2, 1]
    assert regimes(results) == ["x", "extinct"]


def test_budworm_cubic():
    r, K = np.array([0.3, 0.5, 0.7]), 10
    results = swept(model({"x": "r*x*(1 - x/K) - x^2/(1 + x^2)"}, r=0.5, K=K), r=r)
    roots = [[z.real for z in np.roots([-g / K, g, -1 - g / K, g]) if z.imag == 0] for g in r]
    assert list(results.n_equilibria) == [1 + len(found) for found in roots] == [2, 4, 2]
    np.testing.assert_allclose(results.x, [max(found) for found in roots], rtol=1e-12)


@pytest.mark.parametrize("patches", [2, 3])
def test_weakly_coupled_bistable_patches_keep_every_combination(patches):
    def rate(i):
        others = " + ".join(f"x{j}" for j in range(patches) if j != i)
        return f"(a - x{i})*(x{i} - b)*(x{i} - c) + d*({others} - {patches - 1}*x{i})"

    coupled = model({f"x{i}": rate(i) for i in range(patches)}, a=1, b=2, c=4, d=1e-3)
    table = sweep.equilibria(coupled)
    assert table.attrs["notes"] == []
    nearest = {tuple(row) for row in table.iloc[:, :patches].round().to_numpy()}
    assert nearest == set(itertools.product([1, 2, 4], repeat=patches))
    assert (len(table), table.stable.sum()) == (3**patches, 2**patches)


def test_exp_has_lambert_roots_even_when_they_nearly_meet():
    quota = np.array([0.1, 0.3, np.exp(-1) - 1e-9, 0.4])
    ricker = model({"x": "x*exp(-x) - H"}, H=0.1)
    results = swept(ricker, H=quota)
    assert list(results.n_equilibria) == [2, 2, 2, 0]
    np.testing.assert_allclose(results.x[:3], [-float(mpmath.lambertw(-h, -1).real) for h in quota[:3]], rtol=1e-9)
    assert "not proven complete" in results.attrs["notes"][0]


def test_real_powers_and_gompertz_growth():
    theta = model({"x": "r*x*(1 - (x/K)^theta) - F*x"}, r=0.5, K=1e6, theta=0.37, F=0.2)
    results = swept(theta, F=[0.2, 0.5, 0.6])
    np.testing.assert_allclose(results.x, [1e6 * 0.6 ** (1 / 0.37), 0, 0], rtol=1e-12)
    np.testing.assert_allclose(results.max_real, [-0.37 * 0.3, 0, -0.1], rtol=1e-12)
    fox = sweep.equilibria(model({"x": "r*x*log(K/x) - F*x"}, r=0.5, K=80, F=0.2))
    assert list(fox.x) == pytest.approx([0, 80 * np.exp(-0.4)], rel=1e-13)
    assert list(fox.max_real) == pytest.approx([np.inf, -0.5])


def test_a_whole_exponent_that_is_a_parameter_keeps_the_proof():
    table = sweep.equilibria(model({"x": "x*(1 - x^n/4)"}, n=2))
    assert (list(table.x), table.attrs["notes"]) == ([0, 2], [])


def test_a_control_rule_with_a_kink():
    capped = model({"x": "x*(1 - x) - min(F*x, H)"}, F=0.9, H=0.16)
    table = sweep.equilibria(capped)
    assert list(table.x) == pytest.approx([0, 0.1, 0.2, 0.8], rel=1e-12)
    assert list(table.stable) == [False, True, False, True]


def test_a_search_does_not_list_a_point_where_an_absent_state_has_inflow():
    spill = model({"x": "x*(1 - x/100) - d*max(0, x - B)", "y": "d*max(0, x - B) - 0.3*y"}, d=0.5, B=20)
    x = 25 + np.sqrt(1625)
    np.testing.assert_allclose(sweep.equilibria(spill)[["x", "y"]], [[0, 0], [x, (x - 20) / 0.6]])
    np.testing.assert_allclose(sweep.equilibria(spill, set={"B": 120})[["x", "y"]], [[0, 0], [100, 0]])


@pytest.mark.parametrize("growth", ["max(0, x*(1 - x))", "max(x*(1 - x), 0)"])
def test_a_corner_on_the_boundary_is_judged_from_inside(growth):
    table = sweep.equilibria(model({"x": f"{growth} - m*x"}, m=0.2))
    np.testing.assert_allclose(table[["x", "max_real"]], [[0, 0.8], [0.8, -0.8]])


@pytest.mark.parametrize("catch", ["F*x^beta", "F*(x/2)^beta"])
def test_a_real_power_at_extinction_has_its_true_slope(catch):
    hyperstable = model({"x": f"0.7*x*(1 - x) - {catch}"}, F=0.2, beta=0.8)
    slopes = [sweep.equilibria(hyperstable, set={"beta": beta}).max_real["extinct"] for beta in (0.8, 0.995, 1.01)]
    assert slopes == [-np.inf, -np.inf, 0.7]


def test_an_output_divided_by_a_fixed_zero_is_the_same_in_a_large_sweep():
    stock = model({"x": "x*(K - x) - E*x"}, {"per_effort": "E*x/E"}, K=1, E=0)
    results = sweep.run(sweep.Pipeline(model=stock, design={"samples": 2000}, vary={"K": [1, 2]})).load()
    np.testing.assert_allclose(results.per_effort, results.K)


def test_exp_that_couples_two_states():
    ivlev = model({"x": "x*(1 - x/K) - y*(1 - exp(-x))", "y": "y*(e*(1 - exp(-x)) - d)"}, K=2, e=1, d=0.6)
    x = -np.log(0.4)
    assert list(sweep.equilibria(ivlev).loc["x+y", ["x", "y"]]) == pytest.approx([x, x * (1 - x / 2) / 0.6], rel=1e-12)


def test_equations_that_need_a_search():
    rates = {"x": "x*(a*exp(-x - 2*y) - 1 - y^1.5)", "y": "y*(a*exp(-y - 2*x) - 1 - x^1.5)"}
    table = sweep.equilibria(model(rates, a=5))
    both = brentq(lambda z: 5 * np.exp(-3 * z) - 1 - z**1.5, 0, 2, xtol=1e-15)
    np.testing.assert_allclose(table[["x", "y"]], [[0, 0], [np.log(5), 0], [0, np.log(5)], [both, both]], rtol=1e-12)
    assert list(table.stable) == [False, True, True, False]


def test_large_stocks_beside_small_rates():
    rates = {"x": "r*x*(1 - x/K) - q*x*E", "E": "k*E*(p*q*x - c)"}
    fleet = model(rates, {"net_revenue": "p*q*x*E - c*E"}, r=1e-6, K=3e6, q=1e-9, k=1e-6, p=7, c=1.1e-3)
    row = sweep.equilibria(fleet).loc["x+E"]
    x = 1.1e-3 / 7e-9
    assert [row.x, row.E, row.max_real] == pytest.approx(
        [x, 1e3 * (1 - x / 3e6), np.roots([1, 1e-6 * x / 3e6, 1e-12 * 1.1e-3 * (1 - x / 3e6)]).real.max()],
        rel=1e-10,
        abs=0,
    )
    assert row.stable
    assert row.net_revenue == 0


def test_a_centre_is_marginal_not_stable():
    volterra = model({"x": "a*x - b*x*y - F*x", "y": "c*x*y - d*y"}, a=1.1, b=0.37, c=0.13, d=0.7, F=0.1)
    results = sweep.run(sweep.Pipeline(model=volterra, design={"samples": 500}, vary={"F": [0, 1], "c": [0.1, 3]}))
    assert (results.max_real == 0).all()
    assert (results.exists & ~results.stable).all()
    assert (results.equilibria.sel(equilibrium="x+y") == 3).all()


def test_a_coincidence_in_decimals_is_a_coincidence():
    results = swept("schaefer", r=[0.3, 0.3, 0.3], q=[0.1, 0.1, 0.1], E=[3 - 1e-9, 3, 3 + 1e-9])
    assert list(results.n_equilibria) == [2, 1, 1]
    assert list(results.n_stable) == [1, 0, 1]


def test_fixed_values_that_are_a_coincidence_in_every_sample():
    pipeline = sweep.Pipeline(
        model="schaefer", design={"samples": 5000}, vary={"K": [1, 9]}, set={"r": 0.3, "q": 0.1, "E": 3}
    )
    results = sweep.run(pipeline)
    assert ((results.n_equilibria == 1) & (results.max_real == 0)).all()


def test_a_continuum_gets_a_status():
    rivals = model({"x": "x*(1 - x - a*y)", "y": "y*(k - y - b*x)"}, a=0.5, b=0.5, k=1)
    results = swept(rivals, a=[0.5, 2, 2, 1], b=[0.5, 0.5, 0.5, 1], k=[1, 1, 0.5, 1])
    assert list(results.status) == [Status.OK, Status.OK, Status.NOT_ISOLATED, Status.NOT_ISOLATED]
    assert list(results.n_equilibria) == [4, 3, -1, -1]
    assert np.isnan(results.x[2:]).all()
    with pytest.raises(sweep.SweepError, match="continuum"):
        sweep.equilibria(model({"S": "-b*S*I", "I": "b*S*I - g*I"}, b=1, g=1))


def test_a_dead_zone_is_not_passed_off_as_no_equilibrium():
    assert swept(model({"x": "-F*max(0, x - B)"}, F=1, B=5), B=[5]).status[0] != Status.OK


def test_division_by_zero_gets_a_status():
    results = swept(model({"x": "x*(1 - x/K)/(1 - b)"}, K=1, b=0.5), K=[2, 0, 2], b=[0.5, 0.5, 1])
    assert list(results.status) == [Status.OK, Status.UNDEFINED, Status.UNDEFINED]


def test_ratios_that_are_undefined_at_the_origin():
    ratio = sweep.equilibria(model({"x": "x*(1 - x) - a*x*y/(x + y)", "y": "y*(b*x/(x + y) - d)"}, a=0.5, b=1, d=0.5))
    np.testing.assert_allclose(ratio[["x", "y"]], [[0, 0], [1, 0], [0.75, 0.75]])
    assert list(ratio.stable) == [False, False, True]
    leslie = sweep.equilibria(model({"x": "x*(1 - x - y)", "y": "s*y*(1 - y/x)"}, s=0.3))
    np.testing.assert_allclose(leslie[["x", "y"]], [[0, 0], [1, 0], [0.5, 0.5]])
    assert (list(leslie.kind), list(leslie.stable)) == (["singular", "regular", "regular"], [False, False, True])


def test_many_age_classes():
    rates = {"n0": "a*n7/(1 + n7) - (g + M)*n0"} | {f"n{k}": f"g*n{k - 1} - (g + M)*n{k}" for k in range(1, 8)}
    table = sweep.equilibria(model(rates, a=20, g=1, M=0.2))
    assert list(table.n7) == pytest.approx([0, 20 / 1.2**8 - 1], rel=1e-12)
    # The eigenvalues solve (z + g + M)^8 = g^7 times the slope of recruitment.
    assert list(table.max_real) == pytest.approx([20 ** (1 / 8) - 1.2, (1.2**16 / 20) ** (1 / 8) - 1.2], rel=1e-10)


def test_a_parameter_that_changes_sign():
    results = swept(model({"x": "a + b*x - x^2"}, a=1, b=1), a=[2, 0, -2, 0, -2], b=[1, 3, 3, -3, -3])
    assert list(results.n_equilibria) == [1, 2, 2, 1, 0]
    np.testing.assert_allclose(results.x, [2, 3, 2, 0, np.nan])


def test_every_name_is_a_plain_symbol():
    rates = {"I": "I*(lambda - E*I/K - k*N)", "N": "N*(α*I - gamma - S*beta*N)"}
    values = {"lambda": 3, "E": 2, "K": 4, "k": 1, "α": 1, "gamma": 1, "S": 1, "beta": 0.5}
    row = sweep.equilibria(model(rates, {"yield": "E*I"}, **values)).loc["I+N"]
    assert [row.I, row.N, row["yield"]] == pytest.approx([2, 2, 4])


@pytest.mark.parametrize(
    "rates",
    [
        {"x": "a*x*(1 - x/4) - b"},
        {"x": "x*((x - a)*(3 - x) - b)", "y": "y*(x - c - y)"},
        {"x": "x*(1 - x - a*y)", "y": "y*(1 - y - b*x)", "z": "z*(x + y - c - z)"},
        {"x": "a*y - (1 + b)*x", "y": "x - c*y - y^2"},
    ],
    ids=["quota", "allee", "rivals", "stages"],
)
def test_vector_lanes_agree_with_exact_arithmetic(rates):
    values = np.random.default_rng(0).uniform(0.1, 2.5, (3, 300))
    values[:, :60] = values[:, :60].round() + 0.5 * (values[:, :60] < 0.5)  # coincidences, too
    extents = dict.fromkeys("abc", (0.1, 3))
    solver = Solver(model(rates, {"yield": "b*x"}, a=1, b=1, c=1), extents, samples=10**6).method
    assert (solver._in_lanes(solver._lanes, values, None).status[60:] == Status.OK).all()
    for ours, exact in zip(solver.solve(values), solver.exactly(values), strict=True):
        np.testing.assert_allclose(ours, exact, rtol=1e-9)


def test_details_hold_every_equilibrium():
    pipeline = sweep.Pipeline(model=QUOTA, design={"samples": 50}, vary={"H": [1, 19]}, equilibria={"details": True})
    results = sweep.run(pipeline).load()
    spread = np.sqrt(2500 - 125 * results.H.values)
    np.testing.assert_allclose(results.equilibria_x.sel(equilibrium=["x", "x #2"]), 50 + np.c_[-spread, spread])
