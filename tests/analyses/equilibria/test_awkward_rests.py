"""Conserved totals, domains, points where a rate is 0/0, and rests on a switch."""

from html import unescape
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support import ROOT

import sweep
from sweep.analyses.equilibria.resting import Resting
from sweep.cli.findings import print_summary
from sweep.status import Status

MODELS = ROOT / "tests" / "models"


def model(states, outputs=None, **parameters):
    return sweep.Model(parameters=parameters, states=states, outputs=outputs or {})


def swept(model, samples=300, **vary):
    return sweep.run(sweep.Pipeline(model=model, vary=vary, design={"samples": samples}), overwrite=True).load()


def meanings(array):
    names = dict(zip(array.flag_values, array.flag_meanings.split(), strict=True))
    return np.array([names[code] for code in array.values])


def plankton_inside(total):
    """The equilibrium with all three present, and the largest real part on the plane of that total."""
    P = -np.log(1 - 0.25 / 0.7 / 1.5)

    def rates(P, Z):
        N, grazing = total - P - Z, 1.5 * Z * (1 - np.exp(-P))
        return np.array([2 * P * N / (N + 1) - 0.1 * P - grazing, 0.7 * grazing - 0.25 * Z])

    Z = brentq(lambda Z: rates(P, Z)[0], 0, total - P, xtol=1e-15)
    jacobian = np.array([rates(P + 1e-20j, Z), rates(P, Z + 1e-20j)]).imag * 1e20
    return total - P - Z, P, Z, np.linalg.eigvals(jacobian).real.max()


def test_a_conserved_total_is_fixed_by_the_initial_values():
    table = sweep.equilibria(MODELS / "closed_plankton.toml")
    assert list(table.index) == ["N", "N+P", "N+P+Z"]
    np.testing.assert_allclose(table[["N", "P", "Z"]].sum(axis=1), 5)
    np.testing.assert_allclose(table.loc["N+P+Z", ["N", "P", "Z", "max_real"]].astype(float), plankton_inside(5))
    assert "conserve a total of N, P, Z" in " ".join(table.attrs["notes"])


def test_a_varied_initial_value_varies_the_total():
    results = swept(MODELS / "closed_plankton.toml", 40, N_initial=[0, 3], P_initial=[0.1, 1])
    expected = np.array([plankton_inside(total) for total in (results.N_initial + results.P_initial + 0.5).values])
    np.testing.assert_allclose(np.c_[results.N, results.P, results.Z, results.max_real], expected, rtol=1e-8)
    assert 0 < results.stable.sum() < 40


def test_totals_may_be_several_and_weighted_by_parameters():
    binding = {
        "free": {"rate": "-on*free*site + off*bound", "initial": 3},
        "site": {"rate": "-n*on*free*site + n*off*bound", "initial": 4},
        "bound": {"rate": "on*free*site - off*bound", "initial": 0},
    }
    (row,) = sweep.equilibria(model(binding, on=1, off=4, n=2)).itertuples()
    assert [row.free, row.site, row.bound, row.max_real] == pytest.approx([2, 2, 1, -(2 + 2 * 2 + 4)])


def test_a_total_that_a_fixed_value_closes_and_one_without_initial_values():
    rates = {"S": "-b*S*I/(S + I) + e*g*I", "I": "b*S*I/(S + I) - g*I"}
    epidemic = model({x: {"rate": rate, "initial": 50} for x, rate in rates.items()}, b=0.8, g=0.2, e=1)
    np.testing.assert_allclose(sweep.equilibria(epidemic)[["S", "I", "max_real"]], [[100, 0, 0.6], [25, 75, -0.6]])
    with pytest.raises(sweep.SweepError, match="S an `initial`"):
        sweep.equilibria(model(rates, b=0.8, g=0.2, e=1))


def test_a_root_outside_the_domain_is_no_equilibrium():
    table = sweep.equilibria(MODELS / "reduced_plankton.toml")
    assert list(table.index) == ["extinct", "P", "P+Z"]
    results = swept(MODELS / "reduced_plankton.toml", 40, total=[1, 6])
    expected = np.array([plankton_inside(total) for total in results.total.values])
    np.testing.assert_allclose(np.c_[results.P, results.Z, results.max_real], expected[:, 1:], rtol=1e-8)
    np.testing.assert_allclose(results["yield"], 0.05 * expected[:, 2])


def test_the_edge_of_a_domain_is_inside_it_unless_excluded():
    for sign, expected in (("<=", [0, 0.3]), ("<", [0])):
        cover = sweep.Model(parameters={"a": 0.1}, states={"x": "x*(3*a - x)"}, domain=[f"x {sign} 0.3"])
        assert list(sweep.equilibria(cover).x) == pytest.approx(expected)


def test_the_reef_that_is_all_algae():
    table = sweep.equilibria(MODELS / "grazed_reef.toml")
    stable = table[table.stable]
    np.testing.assert_allclose(stable[["algae", "coral", "fish"]], [[1, 0, 0], [0, 0.56, 0.56 * 0.39 / 0.49]])
    assert list(table.index[table.kind == "singular"]) == ["extinct", "algae"]
    assert table.max_real["algae"] == pytest.approx(-0.54)  # coral's rate there, which the fish follow
    assert "`algae` is singular" in table.attrs["notes"][1]
    fished = sweep.equilibria(MODELS / "grazed_reef.toml", set={"f": 0.45})
    assert list(fished.index[fished.stable]) == ["algae"]


def test_a_collapse_is_the_reference_and_counts_in_the_mean():
    results = swept(MODELS / "shared_prey.toml", attack=[0.5, 3], h=[0, 1.2], death=[0.1, 1])
    assert (results.status == Status.OK).all()
    attack, h, death = results.attack.values, results.h.values, results.death.values
    # Near the origin the prey's share u follows u' = u (1 - u) (a + b u). Orbits arrive where u attracts and both fall.
    a, b = 1 - h - attack + death, attack - 0.8
    ends = [(a < 0, -death), (a + b > 0, 1 - h), ((a > 0) & (a + b < 0), -0.8 * a / b - death)]
    exponent = np.min([np.where(attracts, rate, np.inf) for attracts, rate in ends], axis=0)
    assert ((results.equilibria.sel(equilibrium="extinct") == 1) == (exponent < 0)).all()
    lost = meanings(results.regime) == "extinct"
    assert (lost == ((exponent < 0) & (results.n_stable == 1))).all()
    assert 50 < lost.sum() < 250
    np.testing.assert_allclose(results.max_real[lost], exponent[lost], rtol=1e-8)
    assert (results["yield"][lost] == 0).all()
    assert set(meanings(results.reference_kind)[lost]) == {"singular"}


def test_rests_do_not_depend_on_the_block():
    extents = {"attack": (0.5, 3), "h": (0, 1.2)}
    resting = Resting(sweep.Model.load(MODELS / "shared_prey.toml"), extents, details=True)
    values = np.random.default_rng(0).uniform(*np.array([*extents.values()]).T, (60, 2)).T
    whole, parts = resting.solve(values), [resting.solve(part) for part in np.array_split(values, 23, axis=1)]
    np.testing.assert_array_equal(whole.details, np.concatenate([part.details for part in parts], axis=1))


def test_a_stock_slides_to_its_limit():
    table = sweep.equilibria(MODELS / "closure_rule.toml")
    assert (list(table.kind), list(table.stable)) == (["regular", "on_switch"], [False, True])
    np.testing.assert_allclose(table[["x", "max_real", "yield"]], [[0, 0.95, 0], [60, -np.inf, 55.29]])
    results = swept(MODELS / "closure_rule.toml", h=[0, 2], limit=[10, 2500])
    x = np.minimum(np.maximum(2000 * (1 - results.h / 0.95), results.limit), 2000)
    np.testing.assert_allclose(results.x, x)
    np.testing.assert_allclose(results["yield"], 0.95 * x * (1 - x / 2000), atol=1e-9)
    assert (results.n_equilibria == 2).all()
    assert ((meanings(results.reference_kind) == "on_switch") == (x == results.limit)).all()


def test_a_jump_that_repels_is_not_a_rest():
    table = sweep.equilibria(model({"x": "if(x < A, -d*x, x*(1 - x))"}, A=0.3, d=0.5))
    np.testing.assert_allclose(table[["x", "max_real"]], [[0, -0.5], [1, -1]])


def test_sliding_has_its_own_stability_and_mixes_whole_sides():
    rates = {"x": "x*(1 - x) - x*y - E^2*x", "y": "y*(x - m - c*y)"}
    fished = sweep.Model(
        parameters={"B": 0.5, "m": 0.3, "c": 2}, states=rates, terms={"E": "2*(x/B > 1)"}, outputs={"effort": "E"}
    )
    row = sweep.equilibria(fished).loc["x+y"]
    # On x = B the predator is logistic, and the fishery is open for a tenth of the time, at E^2 = 4.
    assert [row.x, row.y, row.max_real, row.effort] == pytest.approx([0.5, 0.1, -0.2, 0.2])


@pytest.mark.parametrize(("crowding", "stable"), [(0.3, True), (-0.3, False)])
def test_a_predator_fished_by_the_level_of_its_prey(crowding, stable):
    def rates(_, z):
        return z[0] * (1 - crowding * z[0] - z[1]), z[1] * (z[0] - 0.5 - (1 - np.tanh(1e4 * (z[0] - 1))) / 2)

    web = model({"x": "x*(1 - a*x - y)", "y": "y*(x - 0.5 - (x < 1))"}, a=crowding)
    row = sweep.equilibria(web).query("kind == 'on_switch'").iloc[0]
    assert [row.x, row.y, row.max_real] == pytest.approx([1, 1 - crowding, -crowding / 2], rel=1e-6)
    orbit = solve_ivp(rates, (0, 6), [1, row.y + 0.05], "LSODA", rtol=1e-8, atol=1e-10)
    assert (abs(orbit.y[1, orbit.t > 4] - row.y).max() < 0.05) == row.stable == stable


def test_a_rule_without_a_jump_may_rest_on_its_corner():
    rule = model({"x": "x*(1 - x) - x*if(x < B, F*x/B, F)"}, F=0.5, B=0.5)
    np.testing.assert_allclose(sweep.equilibria(rule)[["x", "max_real"]], [[0, 1], [0.5, -0.5]])


def test_a_quota_that_stops_when_nothing_is_left():
    table = sweep.equilibria(model({"x": "x*(1 - x) - yield"}, {"yield": "H*(x > 0)"}, H=0.16))
    np.testing.assert_allclose(
        table[["x", "max_real", "yield"]], [[0, -np.inf, 0], [0.2, 0.6, 0.16], [0.8, -0.6, 0.16]]
    )


def test_a_quota_that_empties_a_singular_point():
    table = sweep.equilibria(model({"x": "x*(1 - x) - 0.3*(x > 0)", "y": "0.6*x*y/(x + y) - 0.2*y"}))
    np.testing.assert_allclose(table[["x", "y", "max_real"]], [[0, 0, -0.2]])


def test_a_map_does_not_slide():
    stock = model({"x": {"next": "x + r*x*(1 - x) - h*x*(x > B)"}}, r=0.5, h=0.2, B=0.3)
    np.testing.assert_allclose(sweep.equilibria(stock)[["x", "max_modulus"]], [[0, 1.5], [0.6, 0.7]])
    assert list(sweep.equilibria(stock, set={"B": 0.8}).x) == [0]


def test_the_summary_and_the_report_tell_of_the_worst_stable_state(capsys):
    results = swept(MODELS / "grazed_reef.toml", 200, f=[0.05, 0.45])
    several = results.n_stable > 1
    assert 0 < several.sum() < 200
    # The alternative to the coral reef is the one of algae, which yields nothing.
    mean = float((results.f * 0.56 * (1 - results.f / 0.49))[several].mean())
    print_summary(results)
    sweep.report(results, "report.html")
    for text in (capsys.readouterr().out, Path("report.html").read_text(encoding="utf-8")):
        assert f"the worst yields 0 on average, 100% below the reference's {mean:.4g}" in unescape(text)


def controlled(name, **controls):
    return sweep.Model(**sweep.Model.load(MODELS / f"{name}.toml").model_dump() | {"harvest": {"controls": controls}})


def test_the_optimiser_is_right_or_refuses():
    assert float(sweep.optimize(controlled("grazed_reef", f=[0, 0.6]), policy="msy")["yield"]) == pytest.approx(0.0686)
    capped = sweep.Model(
        parameters={"F": 0.1},
        states={"x": "x*(1 - x - F)"},
        outputs={"yield": "F*x"},
        harvest={"controls": {"F": [0, 1]}},
        domain=["x >= 0.7"],
    )
    refusals = {"jump": controlled("closure_rule", h=[0, 3]), "total": controlled("closed_plankton", F=[0, 1])}
    for reason, refused in (refusals | {"domain": capped}).items():
        with pytest.raises(sweep.SweepError, match=reason):
            sweep.optimize(refused, policy="msy")


@pytest.mark.parametrize(("name", "label"), [("closure_rule", "x"), ("shared_prey", "extinct")])
def test_the_long_run_names_the_rest_that_it_reaches(name, label):
    pipeline = sweep.Pipeline(model=MODELS / f"{name}.toml", vary={"h": [0.1, 2]}, design={"samples": 20}, long_run={})
    results = sweep.run(pipeline).load()
    assert set(meanings(results.reached)) == {label}
    np.testing.assert_allclose(results.yield_mean, results["yield"])


@pytest.mark.parametrize("share", ["x/(x + y)", "y^2/(x + y^2)"])
def test_a_rest_that_depends_on_the_ratio_of_absent_states_is_not_guessed_but_noted(share):
    """With the first share the orbits end at z = 2, and the limit along one axis would give z = 1."""
    table = sweep.equilibria(model({"x": "-x", "y": "-2*y", "z": f"1 - z + {share}"}))
    assert table.empty
    assert "Where x, y are all absent, the rate of z depends on their ratios" in table.attrs["notes"][0]


def test_shares_of_absent_states_that_add_up_have_a_limit():
    table = sweep.equilibria(model({"x": "-x", "y": "-2*y", "z": "1 - z + x/(x + y) + y/(x + y)"}))
    assert table["z"].tolist() == [2] and table["max_real"].tolist() == [-1] and not table.attrs["notes"]


def test_a_lottery_for_space_needs_no_note_since_it_never_empties():
    table = sweep.equilibria(model({"x": "2*x/(2*x + y) - x", "y": "y/(2*x + y) - y"}))
    assert table["stable"].to_dict() == {"x": True, "y": False} and not table.attrs["notes"]


def test_an_output_may_be_called_reference_kind():
    states = {"prey": "prey*(1 - prey) - F*prey", "predator": "predator*(1 - predator/prey)"}
    results = swept(model(states, {"reference_kind": "F"}, F=0.3), 20, F=[0.2, 2])
    np.testing.assert_array_equal(results["reference_kind"], results["F"])
    np.testing.assert_array_equal(meanings(results["reference_kind_"]) == "singular", results["F"] > 1)
