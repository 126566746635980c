import csv
import io
from pathlib import Path

import numpy as np
import pytest
from analytic import UNIT, swept
from scipy import stats
from support import command

import sweep
from sweep.cli.dry_run import print_dry_run
from sweep.cli.findings import print_findings

SCHAEFER = {"model": "schaefer", "design": {"samples": 4000}, "vary": {"K": [-25, 75], "E": [0, 142], "p": [1, 2]}}


def by_statistic(table, variable):
    return table[table["variable"] == variable].set_index("statistic")


def test_statistics_equal_numpy_and_undefined_values_are_counted():
    store = swept("1e9 + log(a - 0.2)")
    y, summary = store.y.dropna("sample").values, by_statistic(sweep.info(store), "y")
    assert summary["value"].drop(["sd", "undefined"]).tolist() == pytest.approx(
        [y.mean(), *np.quantile(y, [0, 0.05, 0.25, 0.5, 0.75, 0.95, 1])], rel=1e-14
    )
    assert summary.loc["sd", "value"] == pytest.approx(y.std(ddof=1))
    assert summary.loc["undefined", ["value", "count"]].tolist() == [0.2, 400]


def test_only_samples_that_are_ok_count():
    Path("f.py").write_text(
        "import numpy as np\ndef f(a):\n    return {'holed': np.where(a > 0.5, a, np.nan), 'whole': a}\n"
    )
    pipeline = sweep.Pipeline(model="f.py:f", design={"samples": 2000}, vary={"a": [0, 1]})
    store = sweep.run(pipeline, "s.zarr", scheduler="threads")
    mean = by_statistic(sweep.info(store), "whole").loc["mean"]
    assert mean["count"] == 1000
    assert mean["value"] == pytest.approx(0.75, abs=1e-3)


def test_intervals_cover_the_truth_about_95_times_in_100():
    store = swept("-log(a)", design={"method": "random", "samples": 200_000}).compute()
    store["late"] = store.y > 2
    truth = {"mean": 1, "sd": 1, "q05": -np.log(0.95), "median": np.log(2), "probability": np.exp(-2)}
    tables = [sweep.info(store.isel(sample=slice(k, None, 200))).set_index("statistic") for k in range(200)]
    for name, value in truth.items():
        assert 0.9 < np.mean([table.loc[name, "low"] <= value <= table.loc[name, "high"] for table in tables]) < 0.99


def test_a_grid_has_no_sampling_error():
    mean = by_statistic(sweep.info(swept("a", UNIT, design={"method": "grid", "levels": 3})), "y").loc["mean"]
    assert mean[["value", "low", "high"]].tolist() == [0.5] * 3


def test_the_findings_of_a_run(capsys):
    """A quarter of K's range is invalid, and the stock survives half of E's."""
    planned = {"outputs": ["yield"], "fill": 0}
    store = sweep.run(sweep.Pipeline(**SCHAEFER, sensitivity=planned), "s.zarr")
    print_findings(store)
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    survives = float((store.E < 71).where(store.K > 0).mean().compute())
    assert survives == pytest.approx(0.5, abs=0.02)
    assert "Failed 1,000 (25.0%) invalid: the parameters break one of the model's `requires`" in lines
    assert f"Coexistence exists in {survives:.1%} (±1.8) and is stable in {survives:.1%} (±1.8) of samples" in lines
    assert any(line.endswith(f"{1 - survives:.1%} extinct") for line in lines)
    assert [line.split()[1] for line in lines if line.startswith("yield")][1] == "E"


def test_a_run_ends_well_when_a_planned_output_is_undefined(capsys):
    print_findings(sweep.run(sweep.Pipeline(**SCHAEFER, sensitivity={"outputs": ["yield"]}), "s.zarr"))
    assert "--fill VALUE" in capsys.readouterr().err


def test_a_dry_run_shows_quantiles_rows_and_disk(capsys, tmp_path):
    vary = {"a": {"dist": "lognormal", "median": 2, "geometric_sd": 3}, "b": {"values": [1, 2, 4]}}
    model = sweep.Model(parameters={"a": 1, "b": 1}, outputs={"y": "a*b"})
    print_dry_run(sweep.Pipeline(model=model, design={"samples": 10**9, "grid": ["b"]}, vary=vary), 2)
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    quantiles = " ".join(
        f"{value:.4g}" for value in stats.lognorm(np.log(3), scale=2).ppf([0.05, 0.25, 0.5, 0.75, 0.95])
    )
    assert {f"a lognormal 0 {quantiles} inf", "Rows 3,000,000,000", "Disk about 75 GB"} <= set(lines)
    assert not list(tmp_path.iterdir())


def test_the_command_prints_rows_and_refuses_plainly():
    swept({"y": "2*a + b", "flat": "0*a", "holed": "sqrt(a - 0.5)"})
    done = command("sensitivity", "s.zarr", "--output", "y", "--output", "flat", "--second-order", "--format", "csv")
    assert done.stdout.startswith("output,parameter,index,value,low,high\n")
    rows = {(row["output"], row["parameter"], row["index"]): row for row in csv.DictReader(io.StringIO(done.stdout))}
    assert len(rows) == 10
    assert float(rows["y", "a", "ST"]["value"]) == pytest.approx(0.8, abs=0.002)
    assert float(rows["y", "a:b", "S2"]["value"]) == pytest.approx(0, abs=0.002)
    assert rows["flat", "", "constant"]["value"] == ""
    assert "companion" in done.stderr
    assert "50.0%" in command("sensitivity", "s.zarr", "--output", "holed", status=2).stderr


def test_rounding_is_not_printed_as_spread(capsys):
    print_findings(swept("sin(a)^2 + cos(a)^2", {"a": [0, 1]}, design={"samples": 99}))
    assert "y 1 constant" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(("method", "row"), [("lhs", "y a 0.800 ±0.000 0.800"), ("morris", "y a 2 ±")])
def test_the_table_puts_the_strongest_parameter_first(method, row, capsys):
    print_findings(
        swept("b + 2*a", {"b": [0, 1], "a": [0, 1]}, design={"method": method, "samples": 99}, sensitivity={})
    )
    assert row in " ".join(capsys.readouterr().out.split())


def test_a_store_outlives_its_table():
    Path("points.csv").write_text("a,b\n" + "".join(f"{k % 10},{k // 10}\n" for k in range(1000)))
    model = sweep.Model(parameters={"a": 1, "b": 1}, outputs={"y": "a"})
    sweep.run(sweep.Pipeline(model=model, design={"method": "table", "file": "points.csv"}), "s.zarr")
    Path("points.csv").unlink()
    result = sweep.sensitivity("s.zarr")
    assert result.S1.values[0] == pytest.approx([1, 0], abs=0.04)
    assert "may be correlated" in result.attrs["notes"][-1]
    assert by_statistic(sweep.info("s.zarr"), "y").loc["mean", "value"] == pytest.approx(4.5)
