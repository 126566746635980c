"""Tables, SALib files and TOML as Excel, R, Stan and Notepad save them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from SALib.util import read_param_file, scale_samples

import sweep
from sweep import SweepError
from sweep.io.text import MAX_FILE_BYTES
from sweep.study.designs.choice import design_of
from sweep.study.designs.distributions import Joint

MODEL = sweep.Model(parameters=dict.fromkeys(["r", "K", "k", "sigma", "Sigma", "é"], 1), outputs={"y": "r*K"})
CLEAN = "r,K\n0.5,1250\n0.25,80.5\n"
TABLES = {
    "clean": CLEAN,
    "mac line ends": CLEAN.replace("\n", "\r"),
    "semicolons": "r;K\r\n0,5;1250\r\n0,25;80,5\r\n",
    "excel hint": "sep=;\nr;K\n0,500;1.250,0\n2,5E-01;80,5\n;\n",
    "quoted commas": '"r","K"\n"0,5","1 250"\n"0,25","80,5"\n',
    "thousands": 'r,K\n0.5,"1,250"\n0.25,80.5',
    "tabs": "r\tK\t\n0.5\t1250\t\n0.25\t80.5\t\n",
    "aligned": "    r     K\n  0.5  1250\n 0.25  80.5\n",
    "padded": " r , K \n .5 , +1250. \n 0.25 , 80.5\n",
    "title": "Draws of r and K\nSeason 2024, k 3\n\nr,K\n0.5,1250\n\n,\n0.25,80.5\n",
    "stan": "# r = 1\n# K 2\nlp__,r,K\n# Adaptation terminated\n# 0.1, 1, 1\n-7,0.5,1250\n-8,0.25,80.5\n# Elapsed\n",
    "write.csv": '"","r","K"\n"1",0.5,1250\n"2",0.25,80.5\n',
    "write.table": '"r" "K"\n"1" 0.5 1250\n"2" 0.25 80.5\n',
    "savetxt": "# r K\n5e-01 1.25e+03\n2.5e-01 8.05e+01\n",
    "extra text": 'site,r,note,K\n"A, north",0.5,"two\nlines",1250\nB,0.25,5" mesh,80.5\n',
    "case and unit": "R,K (t)\n0.5,1250\n0.25,80.5\n",
    "joined": "r,K\n0.5,1250\nr,K\n0.25,80.5\n",
}
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def listed(content, **keys):
    if content is not None:
        Path("points").write_bytes(content if isinstance(content, bytes) else content.encode())
    return design_of(sweep.Pipeline(model=MODEL, design={"method": "table", "file": "points", **keys}))


def columns(design):
    return dict(zip(design.space.extents, design.block(0, design.space.samples).tolist(), strict=True))


@pytest.mark.parametrize("name", TABLES)
def test_a_table_reads_like_the_clean_one(name):
    assert columns(listed(TABLES[name])) == {"r": [0.5, 0.25], "K": [1250, 80.5]}


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_reader_takes_every_encoding(encoding):
    assert columns(listed("é,r\r\n1,2\r\n".encode(encoding))) == {"é": [1], "r": [2]}
    Path("m.toml").write_bytes('title = "Pêche"\r\n[parameters]\r\n"é" = 2\r\n[outputs]\r\ny = "é"'.encode(encoding))
    Path("ranges.txt").write_bytes("é 1 2\r\n".encode(encoding))
    Path("p.toml").write_bytes('model = "m.toml"\r\nvary = "ranges.txt"\r\ndesign.samples = 1'.encode(encoding))
    pipeline = sweep.Pipeline.load("p.toml")
    assert (pipeline.model.title, design_of(pipeline).space.extents) == ("Pêche", {"é": (1, 2)})


def test_extra_columns_get_a_note_and_zeros_are_known():
    space = listed("r,lp__,K\n0,1,2\n1,1,3\n").space
    assert (space.extents, space.zeros) == ({"r": (0, 1), "K": (2, 3)}, ("r",))
    assert "'lp__'" in space.notes[0]


def test_a_single_column_and_a_stated_decimal_mark():
    assert columns(listed("r\n0,5\n1,250\n")) == {"r": [0.5, 1.25]}
    assert columns(listed("r;K\n1.250;2\n", decimal=",")) == {"r": [1250], "K": [2]}
    assert columns(listed("r;K\n1.250;2\n", decimal=".")) == {"r": [1.25], "K": [2]}


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_a_long_table_is_read_in_pieces_and_exactly(form, monkeypatch):
    monkeypatch.setattr("sweep.io.text_table._PIECE", 50_000)
    monkeypatch.setattr("sweep.study.designs.table._IN_MEMORY", 1000)
    table = pd.DataFrame({"r": np.random.default_rng(0).lognormal(0, 9, 70_000), "site": "x", "K": np.arange(70_000)})
    getattr(table, f"to_{form}")("points")
    assert columns(listed(None)) == table[["r", "K"]].to_dict("list")
    table.loc[69_000, "r"] = np.nan
    getattr(table, f"to_{form}")("points")
    with pytest.raises(SweepError, match=f"row {69_002 if form == 'csv' else 69_001}, column r: is empty"):
        listed(None)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\nr,K\n1,2\n3,\n", "row 4, column K: is empty"),
        ("r,K\n,2\n3,4\n", "row 2, column r: is empty"),
        ("r,K\n1,NA\n", "row 2, column K: 'NA' is not a finite number"),
        ("r,K\n1,2\n#N/A,2\n", "row 3, column r: '#N/A'"),
        ("r,K\n1,2\n1,inf\n", "row 3, column K"),
        ("r;K\n1.250;2\n", "row 2, column r: '1.250' could mean 1.25 or 1250. Add decimal"),
        ("r\tK\n1,250\t2\n", "could mean 1250 or 1.25"),
        ("r;K\n0,5;2\n0.5;2\n", "row 3, column r: '0.5' does not use the decimal mark"),
        ("r,K\n0,5,80\n1,5,90\n", "row 2: has 3 cells"),
        ("r K\n1 2\n3\n", "row 3: has 1 cells"),
        ("r,SIGMA\n1,2\n", "row 1, column 2: 'SIGMA' could mean sigma or Sigma"),
        ("r,K,r\n1,2,3\n", "row 1, column 3: 'r' is a second column"),
        ("site,r\nA,1\nTotal,1\n", "row 3, column 1: 'Total' looks like a summary"),
        ('r,note\n1,"open\n2,b\n', "never closed"),
        ("r,K\n", "no rows"),
        ("0.5,80\n", "no header that names a wanted column. Head its columns with some of: r, K"),
        ("", "no header"),
        (b"PK\x03\x04\0\0", "is not text"),
        (b"PAR1 and no more", "damaged Parquet"),
    ],
)
def test_what_is_ambiguous_or_missing_is_named_by_row_and_column(content, message):
    with pytest.raises(SweepError, match=message):
        listed(content)


def from_salib(text):
    Path("ranges.txt").write_text(text, encoding="utf-8")
    return sweep.Pipeline(model=MODEL, design={"samples": 9}, vary="ranges.txt")


def assert_same_distributions(pipeline, problem):
    unit = np.random.default_rng(0).random((len(problem["names"]), 50))
    ours = Joint(pipeline, problem["names"]).from_unit(unit.copy())
    np.testing.assert_allclose(ours.T, scale_samples(unit.T.copy(), problem), rtol=1e-12)


def test_a_salib_file_means_what_it_means_to_salib():
    pipeline = from_salib("r,1,2,g,unif\nK,1,2,g,norm\nk,1,2,NA,lognorm\nsigma,1,2,h,logunif\nSigma,3,2,h,weibull\n")
    assert_same_distributions(pipeline, read_param_file("ranges.txt"))
    assert pipeline.groups == {"g": ("r", "K"), "h": ("sigma", "Sigma")}


def test_salib_distributions_with_other_counts_of_numbers():
    pipeline = from_salib("r 4 0.25 NA triang\nK 1 5 0.25 NA triang\nk 0 3 1 2 NA truncnorm\nsigma 2 3 1 NA weibull")
    bounds = [[0, 4, 0.25], [1, 5, 0.25], [0, 3, 1, 2], [2, 3, 1]]
    problem = {"names": list(pipeline.vary), "bounds": bounds, "dists": ["triang", "triang", "truncnorm", "weibull"]}
    assert_same_distributions(pipeline, problem)


@pytest.mark.parametrize(
    "text",
    [
        "# name low high\nr   0.5  1.5\n\nK   70   90\n",
        "Ranges for 2024\nname;lower;upper;group;dist\nr;0,5;1,5;;\nK;70;90;NA;unif\n",
        '"","name","low","high"\n"1","r",0.5,1.5\n"2","K",70,90\n',
        "r\t0,5\t1,5\nK\t70\t90\t\n",
    ],
)
def test_a_salib_file_reads_like_the_clean_one(text):
    assert from_salib(text) == from_salib("r,0.5,1.5\nK,70,90")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("r,,2\nK,1,2\n", "row 1: column 2: is empty"),
        ("r one 2\nK 1 2\n", "row 1: column 2: 'one' is not a number"),
        ("r,1,2\nr,1,2\n", "row 2: 'r' is listed twice"),
        ("r,1,2,bio\nK,1,2,Bio\n", "row 2: the group 'Bio' is nearly 'bio'"),
        ("r,1,2,norm\n", "Write NA before it"),
        ("r,1,2,NA,normal\n", "Did you mean 'norm'"),
        ("r,1,2,NA,triang\n", "from 0 to 1"),
        ("r,1,2,NA,truncnorm\n", r"\(low, high, mean, sd\)"),
        ("r,0,5,1,5\n", "takes the numbers"),
        ("just words\n", "no row of the form"),
    ],
)
def test_a_mistake_in_a_salib_file_is_named(text, message):
    with pytest.raises(SweepError, match=message):
        from_salib(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#" * (MAX_FILE_BYTES + 1), "limit of 4 MiB"),
        ("a = " + "[" * 100_000, "nested too deeply"),
        ("model = “schaefer”", "curly quotes"),
        ("[set]\nr = 0,5\n", "line 2.*decimal point"),
        ('model = "C:\\work\\m.toml"', "single quotes"),
        ("[set]\nα = 1\n", "needs quotes"),
    ],
    ids=range(6),
)
def test_toml_that_cannot_be_read_says_why(text, message):
    Path("p.toml").write_text(text, encoding="utf-8")
    with pytest.raises(SweepError, match=message):
        sweep.Pipeline.load("p.toml")
