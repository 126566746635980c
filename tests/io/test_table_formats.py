"""Every format of table reads like the plain CSV file."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep import SweepError
from sweep.study.designs.choice import design_of

MODEL = sweep.Model(parameters={"r": 1, "K": 1}, outputs={"y": "r*K"})
CLEAN = pd.DataFrame({"r": [0.5, 1.234, 1e-7, 0.25], "K": [1250, 80.5, 3, 1e20]})
DRAWS = xr.Dataset({name: (("chain", "draw"), CLEAN[name].to_numpy().reshape(2, 2)) for name in CLEAN})


def pipeline(file, **keys):
    return sweep.Pipeline(model=MODEL, design={"method": "table", "file": file, **keys})


def notes_if_clean(file, **keys):
    design = design_of(pipeline(file, **keys))
    assert dict(zip(design.space.extents, design.block(0, 99).tolist(), strict=True)) == CLEAN.to_dict("list")
    return " ".join(design.space.notes)


@pytest.mark.parametrize("form", ["xlsx", "ods"])
def test_a_workbook_with_remarks_a_title_and_a_margin(form):
    with pd.ExcelWriter(f"book.{form}") as book:
        pd.DataFrame([["r", "growth"], ["K", "capacity"]]).to_excel(book, sheet_name="About", header=False, index=False)
        CLEAN.to_excel(book, sheet_name="Draws", startrow=2, startcol=1)
    assert "other sheets are ignored: 'About'" in notes_if_clean(f"book.{form}")


def test_of_two_sheets_of_data_one_must_be_named():
    with pd.ExcelWriter("book.xlsx") as book:
        CLEAN.assign(K=[1, 2, None, 4]).to_excel(book, sheet_name="old", startrow=1)
        CLEAN.to_excel(book, sheet_name="new")
    notes_if_clean("book.xlsx", sheet="new")
    for keys, message in (({}, 'Choose one: sheet = "old"'), ({"sheet": "old"}, "row 5, column K: is empty")):
        with pytest.raises(SweepError, match=message):
            notes_if_clean("book.xlsx", **keys)


@pytest.mark.parametrize("form", ["csv", "json", "parquet"])
def test_gzip_whole_and_cut_short(form):
    content = CLEAN.to_json(orient="records") if form == "json" else getattr(CLEAN, f"to_{form}")()
    packed = gzip.compress(content if isinstance(content, bytes) else content.encode())
    (path := Path(f"points.{form}.gz")).write_bytes(packed)
    notes_if_clean(path)
    path.write_bytes(packed[:-12])
    with pytest.raises(SweepError, match="damaged"):
        notes_if_clean(path)


@pytest.mark.parametrize("file", ['["fit_2.csv", "fit_10.csv"]', '"fit_*.csv"'])
def test_the_chains_of_cmdstan_with_mapped_headers(file):
    Path("study").mkdir()
    for chain, rows in ((2, CLEAN[:2]), (10, CLEAN[2:])):
        draws = rows.assign(lp=-7).to_csv(index=False, header=False)
        Path(f"study/fit_{chain}.csv").write_text(f"theta.1,theta.2,lp__\n9,9,9\n# Adaptation terminated\n{draws}")
    design = f'method = "table"\nfile = {file}\ncolumns = {{ r = "theta.1", K = "theta.2" }}'
    Path("study/p.toml").write_text(f'model = "schaefer"\n[design]\n{design}')
    keys = sweep.Pipeline.load("study/p.toml").design
    assert notes_if_clean(keys.file, columns=keys.columns).count("row 2: left out as warm-up") == 2


def test_the_posterior_of_an_arviz_file():
    theta = DRAWS.to_dataarray("name").transpose("draw", "name", "chain")
    groups = {"posterior": DRAWS.assign(theta=theta), "warmup_posterior": DRAWS * 9, "prior": DRAWS * 2}
    (tree := xr.DataTree.from_dict(groups)).to_netcdf("fit.nc", engine="h5netcdf")
    assert "'warmup_posterior'" in notes_if_clean("fit.nc")
    notes_if_clean("fit.nc", columns={"r": "theta[r]", "K": "theta[K]"})
    notes_if_clean(tree)
    DRAWS.to_netcdf("prior.nc", group="prior", engine="h5netcdf")
    with pytest.raises(SweepError, match="has the groups 'prior'"):
        notes_if_clean("prior.nc")
    DRAWS.to_netcdf("classic.nc", engine="scipy")
    notes_if_clean("classic.nc")


@pytest.mark.parametrize("options", [{}, {"delimiter": ","}, {"delimiter": "\t", "header": "made by SALib"}])
def test_a_matrix_without_a_header(options):
    np.savetxt("X.txt", CLEAN, **options)
    assert "no header" in notes_if_clean("X.txt", columns=["r", "K"])
    with pytest.raises(SweepError, match="has 2 columns and no header, and 1 names"):
        notes_if_clean("X.txt", columns=["r"])


def test_tables_in_memory():
    for table in (CLEAN, CLEAN.assign(site="a").set_index("r"), CLEAN.to_xarray(), DRAWS):
        notes_if_clean(table)
    notes_if_clean(CLEAN.to_numpy(), columns=["r", "K"])
    with pytest.raises(SweepError, match="'mean' looks like a summary"):
        notes_if_clean(CLEAN.describe())
    with pytest.raises(SweepError, match=r"dimensions \(a, b\)"):
        notes_if_clean(DRAWS.rename(chain="a", draw="b"))


def test_a_study_of_a_dataframe_is_the_study_of_its_file():
    results = sweep.run(pipeline(CLEAN), "s.zarr", seed=0)
    np.testing.assert_allclose(results["y"], CLEAN["r"] * CLEAN["K"])
    CLEAN.to_csv("points.csv")
    assert sweep.run(pipeline("points.csv"), "s.zarr").attrs["study"] == results.attrs["study"]


def test_a_number_in_a_workbook_is_not_read_by_the_decimal_mark_of_its_text():
    pd.DataFrame({"r": ["0,5", 1.234]}).to_excel("book.xlsx")
    with pytest.raises(SweepError, match=r"row 3, column r: .* does not use the decimal mark"):
        notes_if_clean("book.xlsx")
