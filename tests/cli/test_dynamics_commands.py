import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest
from moving import ENRICHED, SEASONAL
from support import command

import sweep
from sweep.analyses.bifurcations.diagram import Diagram
from sweep.views.plots import branches, courses, style
from sweep.views.plots.curves import fan_chart


def lines(ax, label):
    return [line.get_xydata() for line in ax.lines if line.get_label() == label]


def test_simulate_prints_rows_and_draws():
    arguments = "--until 2 --points 3 --format csv --plot a.png --phase b.svg".split()  # noqa: SIM905
    rows = list(csv.DictReader(io.StringIO(command("simulate", "leslie_gower", *arguments).stdout)))
    assert list(rows[0]) == ["t", "u", "v", "w", "yield", "revenue", "net_revenue"]
    assert [row["t"] for row in rows] == ["0.0", "1.0", "2.0"]
    assert rows[0]["w"] == "0.3"
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in Path("b.svg").read_text()


def test_an_unfinished_simulation_fails_but_keeps_its_rows():
    done = command("simulate", "leslie_gower", "--max-steps", 50, "--format", "json", status=1)
    assert 1 < len(json.loads(done.stdout)) < 201
    assert "--max-steps" in done.stderr


def test_bifurcation_prints_points():
    done = command("bifurcation", "leslie_gower", "--vary", "a1=0.5:0.53", "--format", "json", "--plot", "a.pdf")
    (point,) = json.loads(done.stdout)
    assert (point["kind"], point["a1"]) == ("hopf", pytest.approx(0.5256288, abs=1e-8))
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")


def test_a_range_without_a_colon_is_explained():
    assert "r=0.1:2" in command("bifurcation", "schaefer", "--vary", "E=0,100", status=2).stderr


def test_the_portrait_has_nullclines_and_equilibria():
    ax = courses.phase_portrait(ENRICHED, sweep.simulate(ENRICHED), ["x", "y"])
    prey, predators = (drawn.get_paths()[0].vertices.T for drawn in ax.collections[1:])
    np.testing.assert_allclose(prey[1], (1 - prey[0] / 4) * (1 + prey[0]), atol=1e-3)
    np.testing.assert_allclose(predators[0], 1, atol=1e-3)
    np.testing.assert_allclose(lines(ax, "not stable")[0], [[0, 0], [4, 0], [1, 1.5]])


def test_a_seasonal_model_is_drawn_without_equilibria():
    ax = courses.phase_portrait(SEASONAL, sweep.simulate(SEASONAL, until=3), ["x"])
    assert "no equilibria" in ax.figure.get_supxlabel()


def test_the_diagram_changes_style_at_the_points():
    ax = branches.bifurcation_diagram(Diagram(ENRICHED, "K", 0.5, 4), ["y"])
    stable = sorted((line[:, 0].min(), line[:, 0].max()) for line in lines(ax, "stable"))
    np.testing.assert_allclose(stable, [(0.5, 1), (1, 3)], atol=1e-8)
    assert 3 < lines(ax, "stable cycle")[0][:, 0].min() < 3.05


def test_the_map_hatches_the_cycles():
    ax = branches.regime_figure(ENRICHED, sweep.bifurcation(ENRICHED, {"K": (0.1, 8), "m": (0.1, 0.9)}, grid=20))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["x", "x+y", "none is stable"]


def test_the_shipped_study_has_indices_fans_and_a_report():
    from sweep.study.pipeline import replaced

    store = sweep.run(replaced(sweep.Pipeline.load("leslie_gower_dynamics"), long_run={}), "a.zarr", samples=32)
    assert len(sweep.query(store, 'a1_kind_above == "hopf"')) == store.sizes["sample"]
    indices = sweep.sensitivity(store)["ST"]
    assert indices.sel(output="a1_tip_above", parameter="w_initial") == pytest.approx(0, abs=1e-12)
    assert indices.sel(output="present_value").idxmax("parameter") == "w_initial"
    median = lines(fan_chart(store, "v", ax=style.new_axes()), "median")[0]
    np.testing.assert_allclose(median[:, 1], np.median(store["v_path"], axis=0))


def test_the_report_tells_of_each_analysis():
    tables = {"trajectory": {"times": [0, 5], "below": {"x": 40}}, "long_run": {}}
    tables["thresholds"] = {"parameters": {"E": [0, 100]}}
    study = sweep.Pipeline(model="schaefer", design={"samples": 200}, vary={"E": [0, 71]}, **tables)
    page = Path(sweep.report(sweep.run(study, "a.zarr"))).read_text(encoding="utf-8")
    for words in ("falls below 40 by t = 100 in 50", "on an equilibrium in 100%", "a transcritical point in 100%"):
        assert words in page
