"""The published systems against values derived apart from this code: see reference/README.md."""

import json

import numpy as np
import pandas as pd
import pytest
from support import REFERENCE

import sweep
from sweep.analyses.equilibria.solver import Solver

TABLES = sorted(path.name.removesuffix(".points.csv") for path in REFERENCE.glob("*.points.csv"))
SYSTEMS = json.loads((REFERENCE / "systems.json").read_text())
FIGURE_2 = {"a1": 4.18, "alpha11": 0.11, "alpha12": 0.7459, "q1": 0.064, "E1": 9.4}
FIGURE_2 |= {"a2": 1.35, "alpha22": 0.11, "q2": 0.116, "E2": 7.5}


def assert_agrees(results, table):
    expected = pd.read_csv(REFERENCE / f"{table}.expected.csv")
    for name in expected:
        np.testing.assert_allclose(np.asarray(results[name], float), expected[name], rtol=1e-7, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("table", TABLES)
def test_every_row_of_a_table(table):
    design = {"method": "table", "file": str(REFERENCE / f"{table}.points.csv")}
    results = sweep.run(sweep.Pipeline(model=table.split(".")[0], design=design))
    assert (results.status == 1).all()
    assert_agrees(results, table)
    assert ((results.equilibria > 0).sum("equilibrium") == results.n_equilibria).all()


@pytest.mark.parametrize("table", [table for table in TABLES if "zeros" not in table])
def test_exact_arithmetic_gives_the_same(table):
    points = pd.read_csv(REFERENCE / f"{table}.points.csv")
    solver = Solver(sweep.Model.load(table), dict.fromkeys(points, (1e-09, 1000000000.0)))
    solution = solver.method.exactly(points.to_numpy().T)
    assert_agrees(solution._asdict() | dict(zip(solver.columns, solution.reference, strict=True)), table)


@pytest.mark.parametrize(
    "table", ["ammensal", "leslie_gower", "two_prey_effort", "leslie_gower.zeros", "reserve.zeros"]
)
def test_the_kernels_of_a_large_sweep_give_the_same(table):
    """They work in vector lanes, and compile each pattern of zeros."""
    points = pd.read_csv(REFERENCE / f"{table}.points.csv")
    model = sweep.Model.load(table.split(".")[0])
    zeros = [name for name in points if (points[name] == 0).any()]
    solver = Solver(model, dict.fromkeys(points, (0, 10)), zeros=zeros, samples=10**6)
    assert solver.method._lanes or model.name == "reserve"
    solution = solver.solve(points.to_numpy().T)
    assert_agrees(solution._asdict() | dict(zip(solver.columns, solution.reference, strict=True)), table)


@pytest.mark.parametrize("name", SYSTEMS)
def test_shipped_names_and_values(name):
    model = sweep.Model.load(name)
    assert list(model.states) == list(SYSTEMS[name]["rates"])
    assert model.values == SYSTEMS[name]["values"]


@pytest.mark.parametrize(
    ("name", "changes", "count", "stable"),
    [
        ("ammensal", {}, 4, {"x": 101.716667, "y": 11.983333, "yield": 101.8301, "net_revenue": 190.9015}),
        ("ammensal", FIGURE_2, 4, {"x": 2.941488, "y": 4.363636}),
        ("two_prey_effort", {}, 5, {"y1": 0.538462, "y2": 0.572650, "x": 0.959566}),
        ("three_patch", {}, 2, {"N1": 9.284121, "N2": 7.610495, "N3": 6.069983, "M1": 0, "M2": 0, "M3": 0}),
        (
            "three_patch",
            {"gamma1": 0.03, "gamma2": 0.03, "gamma3": 0.04},
            9,
            {"N1": 10 / 3, "N2": 10 / 3, "N3": 2.5, "M1": 1.529167, "M2": 0.686111, "M3": 0.4375},
        ),
        ("reserve", {}, 3, {"x": 15.222773, "y": 41.443894, "z": 57.628554}),
        ("leslie_gower", {}, 6, {"u": 1.440329, "v": 1.347788, "w": 0.165282, "max_real": -0.0105534}),
    ],
)
def test_published_cases(name, changes, count, stable):
    table = sweep.equilibria(name, set=changes)
    assert len(table) == count
    (row,) = table[table.stable].to_dict("records")
    assert {key: row[key] for key in stable} == pytest.approx(stable, abs=6e-7)


def test_two_prey_effort_has_no_interior_equilibrium_where_its_theorem_promises_one():
    table = sweep.equilibria("two_prey_effort", set={"C": 0.55})
    assert list(table.index) == ["extinct", "y1", "y2", "y1+y2"]


def test_the_predator_free_point_of_reserve_is_unstable():
    row = sweep.equilibria("reserve").loc["x+y"]
    assert not row.stable
    assert [row.x, row.y, row.max_real] == pytest.approx([65.643579, 117.183739, 0.382305], abs=6e-7)


@pytest.mark.parametrize("name", SYSTEMS)
def test_ordinary_samples_never_leave_the_compiled_path(name):
    points = pd.read_csv(REFERENCE / f"{name}.points.csv").to_numpy().T
    points = np.tile(points, 20) * np.random.default_rng(0).uniform(0.9, 1, (len(points), 1200))
    solver = Solver(sweep.Model.load(name), dict.fromkeys(pd.read_csv(REFERENCE / f"{name}.points.csv"), (1e-9, 1e9)))
    assert (solver.method._by_kernel(solver.method._generic, points).status == 1).all()
