from itertools import product

import numpy as np
import pytest
from harvesting import QUOTA, golden_stock, q
from pytest import approx

import sweep
from sweep.analyses.equilibria.solver import Solver
from sweep.study.designs.choice import design_of
from sweep.study.evaluator import Evaluator

RANGES = {"r": [0.4, 1.0], "K": [60, 100], "c": [0.1, 0.9], "delta": [0.01, 0.5]}


def evaluated(model, vary, policy, samples):
    pipeline = sweep.Pipeline(model=model, design={"samples": samples, "seed": 4}, vary=vary, policy=policy)
    design = design_of(pipeline)
    return Evaluator(pipeline, design.space)(design.block(0, samples))


def test_each_sample_gets_the_closed_forms():
    kinds = {"kind": ["msy", "mey", "open-access", "discounted"]}
    pipeline = sweep.Pipeline(model="schaefer", design={"samples": 3000}, vary=RANGES | {"E": [0, 50]}, policy=kinds)
    found = sweep.run(pipeline, "a.zarr").compute()
    r, K, c, delta = (found[name].to_numpy() for name in RANGES)
    stocks = {"msy": K / 2, "mey": (K + c / q) / 2, "open_access": c / q, "discounted": golden_stock(delta, r, K, c=c)}
    assert (found["status"] == 1).all()
    assert (c / q > K).mean() > 0.05  # some fisheries do not pay
    for kind, stock in stocks.items():
        x = np.minimum(stock, K)
        assert found[f"{kind}_x"].to_numpy() == approx(x, rel=1e-8)
        assert found[f"{kind}_E"].to_numpy() == approx(r / q * (1 - x / K), abs=1e-6)
        assert found[f"{kind}_yield"].to_numpy() == approx(r * x * (1 - x / K), abs=1e-6)
    assert sweep.run(pipeline, "b.zarr", chunk_size=701).compute().equals(found)


def test_sobol_indices_of_the_optimal_effort():
    """It is r/(2 q), so K has no part in it."""
    design = {"method": "saltelli", "samples": 512}
    pipeline = sweep.Pipeline(model="schaefer", design=design, vary={"r": [0.4, 1], "K": [60, 100]}, policy={})
    indices = sweep.sensitivity(sweep.run(pipeline, "a.zarr"), outputs=["msy_E"])
    assert indices["ST"].sel(output="msy_E", parameter=["K", "r"]).to_numpy() == approx([0, 1], abs=0.02)


def test_a_closed_fishery_does_not_hide_one_that_pays():
    """With increasing returns a little effort loses money, and all that pays lies before the first node."""
    model = sweep.Model(
        parameters={"r": 1, "E": 0.3},
        states={"x": "r*x*(1 - x) - E^2*x"},
        outputs={"net_revenue": "E^2*x - 0.1*E"},
        harvest={"controls": {"E": [0, 50]}},
    )
    found = evaluated(model, {"r": [0.2, 2]}, {"kind": "mey"}, 50)
    efforts = np.array([np.roots([-4 / r, 0, 2, -0.1]).max() for r in found["r"]])
    assert found["mey_E"] == approx(efforts, rel=1e-7)


def test_every_quota_finds_its_fold():
    found = evaluated(QUOTA, {"r": [0.05, 2], "K": [10, 110]}, {}, 2000)
    assert found["msy_H"] == approx(found["r"] * found["K"] / 4, rel=1e-10)
    assert not found["msy_stable"].any()


def test_a_sample_with_no_answer_says_why_and_keeps_its_other_results():
    found = evaluated("schaefer", {"K": [40, 80]}, {"floors": {"x": 60}}, 200)
    hopeless = found["K"] < 60
    assert (found["status"] == 1).all()
    assert (found["msy_outcome"] == np.where(hopeless, 3, 1)).all()
    assert (np.isnan(found["msy_E"]) == hopeless).all()
    assert np.isfinite(found["yield"]).all()


WEB = sweep.Model(
    parameters={"E1": 0, "E2": 0, "r": 1, "a": 1, "b": 1, "e": 1, "d": 1, "p": 1, "c": 1},
    states={"x": "x*(1 - x - a*y - z - E1)", "y": "y*(r - y - b*x - 0.5*E1)", "z": "z*(e*x - d - 0.2*z - E2)"},
    outputs={"yield": "E1*(x + 0.5*y) + E2*z", "net_revenue": "E1*(x + 0.5*p*y - c) + E2*(3*z - c)"},
    harvest={"controls": {"E1": [0, 2], "E2": [0, 1]}},
)


def test_an_optimum_does_not_depend_on_the_samples_before_it():
    policy = {"kind": ["msy", "discounted"], "stable": True}
    pipeline = sweep.Pipeline(model="ammensal", design={"samples": 60}, vary={"*": "70%"}, policy=policy)
    design = design_of(pipeline)
    evaluator, values = Evaluator(pipeline, design.space), design.block(0, 60)
    forwards, backwards = evaluator(values), evaluator(values[:, ::-1].copy())
    for name, array in forwards.items():
        np.testing.assert_array_equal(array, backwards[name][::-1])


def best_on_grid(r, a, b, e, d, p, c, stable, floor):
    """Lotka-Volterra equilibria are linear, so NumPy lists them without any of the package."""
    E1, E2 = (axis.ravel() for axis in np.meshgrid(np.linspace(0, 2, 81), np.linspace(0, 1, 41)))
    A, free = np.array([[1, a, 1], [b, 1, 0], [-e, 0, 0.2]]), np.array([1 - E1, r - 0.5 * E1, -d - E2])
    best = np.full(2, -np.inf)
    for face in map(np.array, product([True, False], repeat=3)):
        s = np.zeros_like(free)
        s[face] = np.linalg.solve(A[face][:, face], free[face])
        allowed = (s[face] > 0).all(axis=0) & ((free - A @ s)[~face] < 0).all(axis=0) & (s[2] >= floor)
        if stable and face.any():
            jacobians = -s[face].T[allowed, :, None] * A[face][:, face]
            allowed[allowed] = np.linalg.eigvals(jacobians).real.max(axis=1) < -1e-5
        x, y, z = s
        worth = np.array([E1 * (x + 0.5 * y) + E2 * z, E1 * (x + 0.5 * p * y - c) + E2 * (3 * z - c)])
        best = np.maximum(best, worth[:, allowed].max(axis=1, initial=-np.inf))
    return best


@pytest.mark.parametrize(("stable", "floor"), [(False, 0), (True, 0), (False, 0.1)])
def test_no_point_of_a_dense_grid_beats_the_optimum_of_a_food_web(stable, floor):
    vary = {"r": [0.2, 1.5], "a": [0, 1.6], "b": [0, 1.6], "e": [0.2, 2], "d": [0.05, 0.6], "p": [0, 4], "c": [0, 0.3]}
    found = evaluated(WEB, vary, {"kind": ["msy", "mey"], "stable": stable, "floors": {"z": floor}}, 200)
    grid = np.array([best_on_grid(*(found[name][k] for name in vary), stable, floor) for k in range(200)]).T
    assert (found["status"] == 1).all()
    assert len(set(found["msy_regime"])) >= 3
    for (kind, objective), rival in zip([("msy", "yield"), ("mey", "net_revenue")], grid, strict=True):
        best = np.nan_to_num(found[f"{kind}_{objective}"], nan=-np.inf)
        assert (best >= rival - 1e-9).all()
        E1, E2, x, y, z = (found[f"{kind}_{name}"][best > -np.inf] for name in ("E1", "E2", "x", "y", "z"))
        r, a, b, e, d = (found[name][best > -np.inf] for name in "rabed")
        growth = np.array([1 - x - a * y - z - E1, r - y - b * x - 0.5 * E1, e * x - d - 0.2 * z - E2])
        assert np.abs(growth * [x, y, z]).max() < 1e-10
        assert growth.max() < 1e-10
        assert z.min() >= floor
        assert not stable or found[f"{kind}_stable"][best > -np.inf].all()


@pytest.mark.parametrize(
    ("name", "kind", "side"),
    [("reserve", "mey", 60), ("ammensal", "msy", 60), ("leslie_gower", "msy", 2000), ("two_prey_effort", "msy", 2000)],
)
def test_no_point_of_a_dense_grid_beats_the_optimum_of_a_shipped_model(name, kind, side):
    model, objective = sweep.Model.load(name), "yield" if kind == "msy" else "net_revenue"
    controls = model.harvest.controls
    vary = {x: [v / 3, v * 2] for x, v in model.values.items() if v and x not in controls}
    found = evaluated(model, vary, {"kind": kind}, 80)
    axes = np.meshgrid(*(low + (high - low) * (np.arange(side) + 0.43) / side for low, high in controls.values()))
    grid, solver = np.array([axis.ravel() for axis in axes]), Solver(model, vary | controls, samples=10**6)
    assert (found["status"] == 1).all()
    for k, best in enumerate(np.nan_to_num(found[f"{kind}_{objective}"])):
        values = np.vstack([np.tile([[found[x][k]] for x in vary], grid.shape[1]), grid])
        assert np.nanmax(solver.solve(values).reference[solver.columns.index(objective)]) <= best * (1 + 1e-9)


def test_paths_go_through_the_runner():
    policy = {"kind": "path", "horizon": 60}
    vary = {"r": [0.6, 0.8], "x_initial": [55, 75]}
    found = sweep.run(sweep.Pipeline(model="schaefer", design={"samples": 2}, vary=vary, policy=policy), "a.zarr")
    values = {name: float(found[name][1]) for name in vary}
    alone = sweep.optimize("schaefer", "path", horizon=60, set=values)
    assert float(found["path_value"][1]) == float(alone["value"])
    assert float(alone["x"].sel(t=30, method="nearest")) == approx(golden_stock(0.05, r=values["r"]), rel=1e-3)
    assert (found["path_value"] > found["path_constant_value"]).all()


@pytest.mark.parametrize(
    ("policy", "words"),
    [({"kind": "path"}, "horizon"), ({"horizon": 3}, "only to path"), ({"kinds": "msy"}, "Did you mean 'kind'")],
)
def test_mistakes_in_the_table(policy, words):
    with pytest.raises(sweep.SweepError, match=words):
        evaluated("schaefer", RANGES, policy, 10)
