import io
import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fishery import fishery, rows_of
from support import SWEEP, command

import sweep
from sweep import SweepError
from sweep.io.table_base import Reading
from sweep.io.tables import open_table, read_columns
from sweep.results.queries.export import csv_text


def refuse(constant):
    raise ValueError(f"{constant} is not JSON")


READERS = {
    "csv": lambda path: pd.read_csv(path, engine="pyarrow"),
    "json": lambda path: pd.DataFrame(json.loads(Path(path).read_text(), parse_constant=refuse)),
    "parquet": pd.read_parquet,
    "nc": lambda path: xr.load_dataset(path, engine="h5netcdf").to_dataframe().reset_index(),
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return fishery(tmp_path_factory.mktemp("export") / "fishery.zarr")


@pytest.mark.parametrize("form", READERS)
def test_an_export_keeps_every_digit_and_label(store, form):
    expected = rows_of(store).query("E > 20")
    assert sweep.query(store, "E > 20", derive={"ratio": "yield/x"}, out=f"a.{form}") == len(expected)
    found = READERS[form](f"a.{form}")
    assert found.columns[0] == "sample"
    for name in expected:
        assert found[name].tolist() == expected[name].tolist()
    assert found["stable"].dtype == bool
    assert found["ratio"].isna().tolist() == (expected["x"] == 0).tolist()


@pytest.mark.parametrize("form", READERS)
def test_failed_samples_groups_and_no_rows_can_be_exported(store, form):
    sweep.query(store, "status != ok", out=f"failed.{form}")
    failed = READERS[form](f"failed.{form}")
    assert len(failed) == 500 and failed[["stable", "n_stable", "yield"]].isna().all(axis=None)
    sweep.query(store, group_by="regime", out=f"groups.{form}")
    assert READERS[form](f"groups.{form}")["count"].sum() == 2500
    assert sweep.query(store, "r > 9", out=f"none.{form}") == 0 == len(READERS[form](f"none.{form}"))


def test_a_failed_export_leaves_the_old_file(store):
    Path("rows.nc").write_text("old")
    with pytest.raises(SweepError, match="--derive"):
        sweep.query(store, columns="yield/K", out="rows.nc")
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("rows.nc", "old")]


def test_text_stays_text_in_a_spreadsheet():
    table = pd.DataFrame({"-yield": [-1.5, np.nan], "label": pd.Categorical(["=1+1", 'a,"b"'])})
    assert "".join(csv_text([table])) == '\'-yield,label\n-1.5,"\'=1+1"\n,"a,""b"""\n'


def test_the_command_prints_data_alone_on_standard_output(store):
    done = command("query", store, "stable", "--sort", "-yield", "--limit", 3, "--columns", "yield", "--format", "csv")
    expected = rows_of(store).query("stable").nlargest(3, "yield")[["sample", "yield"]]
    assert READERS["csv"](io.BytesIO(done.stdout.encode())).values.tolist() == expected.values.tolist()
    assert "500 invalid" in done.stderr
    assert command("query", store, "regime == x", "--count").stdout == f"{rows_of(store)['stable'].sum()}\n"


def test_piping_into_head_is_quiet(store):
    with subprocess.Popen([*SWEEP, "query", store], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        assert run.stdout.readline().split()[:2] == ["sample", "r"]
        run.stdout.close()
        assert run.stderr.read() == ""
    assert run.returncode == 0


def test_the_commands_explain_a_failed_sample(store):
    box = json.loads(command("discover", store, "status == invalid", "--format", "json").stdout)[0]
    sample = sweep.query(store, f"status > 0 and {box['query']}", sort="r", limit=1)["sample"].item()
    done = command("equilibria", store, "--sample", sample)
    assert "invalid" in done.stdout and "requires 'r > 0'" in done.stderr


@pytest.mark.parametrize("form", ["csv", "parquet", "json", "nc"])
def test_an_export_is_a_table_design_that_gives_the_same_results(store, form):
    sweep.query(store, "stable", limit=700, out=f"points.{form}")
    again = sweep.run(sweep.Pipeline(model="schaefer", design={"method": "table", "file": f"points.{form}"}), "b.zarr")
    expected = rows_of(store).query("stable")[:700]
    for name in ("r", "K", "E", "p", "yield"):
        assert again[name].values.tolist() == expected[name].tolist()


@pytest.mark.parametrize("form", ["json", "nc"])
def test_json_and_netcdf_are_read_back_in_pieces(store, form, monkeypatch):
    monkeypatch.setattr("sweep.io.exported.MAX_JSON_ROW", 1000)
    monkeypatch.setattr(f"sweep.io.{'exported' if form == 'json' else 'frames'}.PIECE_ROWS", 900)
    sweep.query(store, derive={"ratio": "yield/x"}, out=f"points.{form}")
    table = open_table(f"points.{form}", Reading(bool))
    pieces = list(table.pieces([table.names.index(name) for name in ("E", "r")]))
    assert len(pieces) == 3 and np.vstack(pieces).tolist() == rows_of(store)[["E", "r"]].values.tolist()
    with pytest.raises(SweepError, match=f"row {rows_of(store)['x'].argmin() + 1}, column ratio"):
        list(table.pieces([table.names.index("ratio")]))


@pytest.mark.parametrize("text", ['[{"r": 1}, {"r": 2', '[{"r": 1},', '{"r": [1]}', '[{"r": 1}] []', '[{"r": true}]'])
def test_json_that_is_cut_short_or_no_table_is_refused(text):
    Path("points.json").write_text(text)
    with pytest.raises(SweepError, match=r"points\.json"):
        read_columns("points.json", ["r"])
