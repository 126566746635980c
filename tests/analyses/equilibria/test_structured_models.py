"""Larger models, whose equilibria follow from their structure. Figures are from closed forms, scipy and LAPACK."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import fsolve
from support import ROOT

import sweep
from sweep.analyses.equilibria import by_algebra
from sweep.analyses.equilibria.solver import Solver
from sweep.status import Status

MODELS = ROOT / "tests" / "models"


def resized(name, old, new, *changes):
    text = (MODELS / f"{name}.toml").read_text()
    for before, after in [(f"to = {old}", f"to = {new}"), *changes]:
        text = text.replace(before, after)
    with open("resized.toml", "w") as file:
        file.write(text)
    return sweep.Model.load("resized.toml")


def ring(n):
    return resized("larval_ring", 10, n, ("1, 10,", f"1, {n},"), ("== 10", f"== {n}"))


def swept(model, **columns):
    pd.DataFrame(columns).to_csv("points.csv", index=False)
    pipeline = sweep.Pipeline(model=model, design={"method": "table", "file": "points.csv"})
    return sweep.run(pipeline, overwrite=True).load()


def regimes(results):
    names = dict(zip(results.regime.flag_values, results.regime.flag_meanings.split(), strict=True))
    return [names[code] for code in results.regime.values]


def test_ten_larval_patches_have_two_equilibria():
    table = sweep.equilibria(MODELS / "larval_ring.toml")
    assert table.attrs["notes"] == []
    np.testing.assert_allclose(table[["x[1]", "x[5]"]], [[0, 0], [484.867055, 140.318360]], atol=1e-6)
    np.testing.assert_allclose(table.max_real, [0.866901, -0.163892], atol=1e-6)


def test_two_hundred_patches_through_a_store():
    results = swept(ring(200), alpha=[1.2, 0.1], retained=[0.6, 0.6])
    assert regimes(results) == ["x", "extinct"]
    assert list(results.equilibrium.values) == ["extinct", "x"]
    assert list(results.exists) == [True, False]
    mixing = 0.6 * np.eye(200) + 0.2 * (np.roll(np.eye(200), 1, 0) + np.roll(np.eye(200), -1, 0))
    death = 0.2 + 0.3 * (np.arange(200) >= 2)
    x = fsolve(lambda x: 1.2 * mixing @ x / (1 + 0.01 * mixing @ x) - death * x, 120 / death, xtol=1e-13)
    np.testing.assert_allclose(results.x[0], x, rtol=1e-9)
    jacobians = [(1.2 / (1 + 0.01 * mixing @ x) ** 2)[:, None] * mixing, 0.1 * mixing]
    np.testing.assert_allclose(results.max_real, [np.linalg.eigvals(j - np.diag(death)).real.max() for j in jacobians])


def test_patches_that_keep_all_their_larvae_live_apart():
    assert len(sweep.equilibria(ring(5), set={"retained": 1})) == 32
    results = swept(ring(40), retained=[0.6, 1])
    assert list(results.status) == [Status.OK, Status.TOO_MANY]


def test_a_dense_pool_of_larvae():
    n, rng = 30, np.random.default_rng(0)
    drift = rng.uniform(0, 0.1, (n, n))
    pool = sweep.Model(
        dimensions={"patch": {"from": 1, "to": n}},
        parameters={"D": {"over": ["patch", "patch"], "value": drift.tolist()}},
        states={"x": {"over": "i in patch", "rate": "L[i]/(1 + L[i]) - 0.02*i*x[i]"}},
        terms={"L": {"over": "i in patch", "value": "sum(D[i, j]*x[j] for j in patch)"}},
    )
    table, death = sweep.equilibria(pool), 0.02 * np.arange(1, n + 1)
    x = fsolve(lambda x: drift @ x / (1 + drift @ x) - death * x, 1 / death, xtol=1e-13)
    np.testing.assert_allclose(table.iloc[1, :n].astype(float), x, rtol=1e-10)
    jacobians = [drift, drift / (1 + drift @ x)[:, None] ** 2]
    np.testing.assert_allclose(table.max_real, [np.linalg.eigvals(j - np.diag(death)).real.max() for j in jacobians])


@pytest.mark.parametrize("n", [15, 60])
@pytest.mark.parametrize("curve", ["exp(-beta*S)", "1/(1 + beta*S)"])
def test_ages_come_down_to_spawners_per_recruit(n, curve):
    table = sweep.equilibria(resized("ricker_ages", 15, n, ("< 15", f"< {n}"), ("exp(-beta*S)", curve)))
    age = np.arange(1, n + 1)
    loss, weight = (age < n) + 0.2 + 0.2 / (1 + np.exp(6 - 2 * age)), (age > 3) * 5 * (1 - np.exp(-age / 4)) ** 3
    alive = np.cumprod(1 / loss)
    lifetime = 2 * weight @ alive
    crowding = np.log(lifetime) if "exp" in curve else lifetime - 1
    slope = (1 - crowding) / lifetime if "exp" in curve else 1 / lifetime**2
    assert table.attrs["notes"] == []
    np.testing.assert_allclose(table.iloc[:, :n], [0 * alive, 2000 * crowding / lifetime * alive], rtol=1e-12)
    jacobians = [np.eye(n, k=-1) - np.diag(loss) + np.outer(age == 1, 2 * s * weight) for s in (1, slope)]
    np.testing.assert_allclose(table.max_real, [np.linalg.eigvals(j).real.max() for j in jacobians], rtol=1e-7)


def test_ages_in_patches_have_two_faces():
    """Alike patches rest where one would."""
    stock = sweep.Model(
        dimensions={"age": {"from": 1, "to": 10}, "patch": {"from": 1, "to": 20}},
        states={"N": {"over": ["a in age", "i in patch"], "next": "if(a == 1, L[i]/(1 + L[i]), N[a - 1, i]/2)"}},
        terms={"L": {"over": "i in patch", "value": "512*(N[10, i] + N[10, if(i == 1, 20, i - 1)])"}},
    )
    table = sweep.equilibria(stock)
    assert (list(table.index), table.attrs["notes"]) == (["extinct", "N"], [])
    np.testing.assert_allclose(table[["N[1,7]", "max_modulus"]], [[0, 2**0.1], [0.5, 0.5**0.1]], rtol=1e-10)


@pytest.mark.parametrize(
    ("growth", "level", "when_rare"),
    [
        ("2*(x[i] + x[j])*(1 - x[i]/80) - x[i]", 60, 3),
        ("x[i]*log(80/x[i]) + x[j] - 1.5*x[i]", 80 * np.exp(-0.5), np.inf),
    ],
    ids=["free_space", "gompertz"],
)
def test_other_crowded_patches_keep_the_proof(growth, level, when_rare):
    rate = growth.replace("j", "if(i == 1, 12, i - 1)")
    table = sweep.equilibria(
        sweep.Model(dimensions={"patch": {"from": 1, "to": 12}}, states={"x": {"over": "i in patch", "rate": rate}})
    )
    assert (list(table.stable), table.attrs["notes"]) == ([False, True], [])
    np.testing.assert_allclose(table.iloc[1, :12].astype(float), level, rtol=1e-12)
    assert table.max_real["extinct"] == pytest.approx(when_rare)


def test_quotas_in_many_patches_leave_one_face():
    rates = {f"x{i}": f"0.8*x{i}*(1 - x{i}/100) - 15 + 20*(x{(i + 1) % 14} - x{i})" for i in range(14)}
    np.testing.assert_allclose(sweep.equilibria(sweep.Model(states=rates))[["x3", "max_real"]], [[25, 0.4], [75, -0.4]])


def yearly(n, recruits, **values):
    return sweep.Model(
        dimensions={"age": {"from": 1, "to": n}},
        parameters=values,
        states={"N": {"over": "a in age", "next": f"if(a == 1, {recruits}, N[a - 1]*exp(-Z))"}},
        terms={"S": f"N[{n}]", "total": "sum(N[a] for a in age)"},
    )


def test_a_salmon_run_is_a_ricker_map_in_slow_motion():
    r = np.array([-0.2, 0.5, 1.9, 2.3])
    results = swept(yearly(5, "S*exp(r + 4*Z - S)", r=1, Z=0.3), r=r)
    np.testing.assert_allclose(results.N.sel(age=5), np.maximum(r, 0), rtol=1e-12)
    np.testing.assert_allclose(results.max_modulus, np.where(r < 0, np.exp(r), abs(1 - r)) ** (1 / 5), rtol=1e-10)
    assert list(results.n_stable) == [1, 1, 1, 0]


def test_old_ages_that_underflow_are_still_present():
    results = swept(yearly(120, "min(3*total, 1000)", Z=1), Z=[0.5, 8])
    assert regimes(results) == ["N", "N"]
    np.testing.assert_allclose(results.N.sel(age=2), 1000 * np.exp([-0.5, -8]))


def test_ages_that_all_crowd_one_another():
    stock = sweep.Model(
        dimensions={"age": {"from": 1, "to": 40}},
        states={"N": {"over": "a in age", "rate": "if(a == 1, 9*N[40], N[a - 1]) - (1 + total/1000)*N[a]"}},
        terms={"total": "sum(N[a] for a in age)"},
    )
    loss = 9 ** (1 / 40)
    alive = loss ** -np.arange(40)
    expected = [0 * alive, 1000 * (loss - 1) * alive / alive.sum()]
    np.testing.assert_allclose(sweep.equilibria(stock).iloc[:, :40], expected, rtol=1e-10)


def test_depensation_gives_a_chain_a_threshold():
    table = sweep.equilibria(yearly(6, "c*S^2.5/(1 + S^2.5)", c=2 * np.exp(0.5), Z=0.1))
    upper = fsolve(lambda s: 2 * s**1.5 - 1 - s**2.5, 2, xtol=1e-14)[0]
    np.testing.assert_allclose(table["N[6]"], [0, 1, upper], rtol=1e-10)
    assert list(table.stable) == [True, False, True]
    assert "not proven" in table.attrs["notes"][0]


def test_a_chain_exactly_at_its_threshold_is_extinct():
    stages = {"a": "R*d/(1 + d) - a", "b": "0.1*a - b", "c": "b - c", "d": "c - 0.3*d"}
    results = swept(sweep.Model(parameters={"R": 3}, states=stages), R=[3 - 1e-9, 3, 3 + 1e-9])
    assert list(results.n_equilibria) == [1, 1, 2]
    assert list(np.sign(results.max_real)) == [-1, 0, -1]


def rivals(overlap):
    return sweep.Model(
        dimensions={"species": {"from": 1, "to": len(overlap)}},
        parameters={"F": 0.1, "A": {"over": ["species", "species"], "value": overlap.tolist()}},
        states={"x": {"over": "i in species", "rate": "x[i]*(1 - sum(A[i, j]*x[j] for j in species)) - F*x[i]"}},
    )


@pytest.mark.parametrize("n", [8, 10])
def test_competitors_are_one_linear_system_for_each_face(n):
    overlap = np.where(np.eye(n), 1, np.random.default_rng(n).uniform(0.02, 0.5, (n, n)))
    expected = [np.zeros(n)]
    for present in (list(face) for k in range(1, n + 1) for face in combinations(range(n), k)):
        x = np.zeros(n)
        x[present] = np.linalg.solve(overlap[np.ix_(present, present)], np.full(len(present), 0.9))
        expected += [x] * bool((x[present] > 0).all())
    expected.sort(key=lambda x: (np.count_nonzero(x), (x > 0) @ 2 ** np.arange(n)))
    rates = np.array(
        [np.linalg.eigvals(np.diag(0.9 - overlap @ x) - x[:, None] * overlap).real.max() for x in expected]
    )
    table = sweep.equilibria(rivals(overlap))
    assert table.attrs["notes"] == []
    np.testing.assert_allclose(table.iloc[:, :n], expected, rtol=1e-9)
    np.testing.assert_allclose(table.max_real, rates, rtol=1e-8)
    results = swept(rivals(overlap), F=[0.1])
    assert (results.n_equilibria[0], results.n_stable[0]) == (len(expected), (rates < 0).sum())


def test_competitors_that_are_alike_are_a_continuum():
    with pytest.raises(sweep.SweepError, match="continuum"):
        sweep.equilibria(rivals(np.ones((5, 5))))


def test_a_long_food_chain_has_a_face_for_each_length():
    rates = {f"x{k}": f"x{k}*(x{k - 1} - 0.01 - x{k + 1})" for k in range(1, 39)}
    chain = sweep.Model(states={"x0": "x0*(1 - x0 - x1)", **rates, "x39": "x39*(x38 - 0.01)"})
    table = sweep.equilibria(chain)
    assert list((table.iloc[:, :40] > 0).sum(axis=1)) == list(range(41))
    assert table.index[-1] == "all"
    assert table.x0.iloc[-1] == pytest.approx(0.2)  # each second level down needs 0.01 more


def test_a_food_web_with_a_hill_exponent():
    table = sweep.equilibria(MODELS / "hill_web.toml")
    assert len(table) == 5
    np.testing.assert_allclose(
        table[table.stable][["R", "A", "B", "P", "max_real"]], [[0.130766, 0.255749, 0, 0, -0.0142]], atol=1e-6
    )


def test_a_short_search_finds_what_a_thorough_one_does_in_any_block():
    web = sweep.Model.load(MODELS / "hill_web.toml")
    extents = {"h": (1.1, 1.5), "half": (0.35, 0.65), "F": (0.01, 0.03)}
    values = np.random.default_rng(3).uniform(*np.transpose(list(extents.values())), (40, 3)).T
    short = Solver(web, extents, samples=10**5)
    whole, thorough = short.solve(values), Solver(web, extents).solve(values)
    np.testing.assert_array_equal(whole.verdicts, thorough.verdicts)
    np.testing.assert_allclose(whole.reference, thorough.reference, rtol=1e-9)
    np.testing.assert_array_equal(short.solve(values[:, ::-3]).reference, whole.reference[:, ::-3])


@pytest.mark.parametrize("samples", [1, 10**5])
def test_stages_whose_maturation_depends_on_food(samples):
    stages = sweep.Model.load(MODELS / "juveniles_and_adults.toml")
    solution = Solver(stages, {"F": (0.005, 0.02), "mu": (0.02, 0.03)}, samples=samples).solve([[0.01], [0.025]])
    assert solution.n_equilibria[0] == 2
    np.testing.assert_allclose(solution.reference[:4, 0], [1.029934, 27.938232, 10.786846, -0.0395928], atol=1e-6)
    assert sweep.equilibria(stages).max_real["R"] == pytest.approx(0.355328, abs=1e-6)


def test_an_omnivore_and_a_shared_pollinator():
    omnivory = {
        "R": "R*(1 - R - 0.804*C/(R + 0.16129) - 0.064*P/food)",
        "C": "C*(0.804*R/(R + 0.16129) - 0.4 - 0.24*P/food)",
        "P": "P*((0.24*C + 0.064*R)/food - 0.1)",
    }
    assert len(sweep.equilibria(sweep.Model(states=omnivory, terms={"food": "0.5 + 0.4*R + 0.6*C"}))) == 4
    plants = {x: f"{x}*(0.1*visits*N*(1 - ({x} + 0.4*{y})/50) - 0.01)" for x, y in ("AB", "BA")}
    states = plants | {"N": "N*(visits*(0.2*A + 0.1*B) - 0.1)"}
    table = sweep.equilibria(sweep.Model(states=states, terms={"visits": "0.4/(5 + N)"}))
    assert len(table) == 6
    np.testing.assert_allclose(table[table.stable].iloc[:, :3], [[0, 0, 0], [25, 25, 25]])


def test_a_failure_of_the_algebra_falls_through(monkeypatch):
    def fail(*_):
        raise RecursionError

    monkeypatch.setattr(by_algebra.Assumptions, "generate", fail)
    table = sweep.equilibria(sweep.Model(states={"x": "0.8*x*(1 - x/100) - 15"}))
    np.testing.assert_allclose(table[["x", "max_real"]], [[25, 0.4], [75, -0.4]])


def test_parameters_that_are_too_long_to_multiply_out_are_one_coefficient():
    values = {f"k{i}": 1 + i / 10 for i in range(30)}
    mean = " + ".join(f"1/(1 + k{i})" for i in range(30))
    table = sweep.equilibria(sweep.Model(parameters=values, states={"x": "x*(m - x) - 2"}, terms={"m": mean}))
    assert table.attrs["notes"] == []
    np.testing.assert_allclose(table.x, sorted(np.roots([-1, sum(1 / (1 + k) for k in values.values()), -2])))
