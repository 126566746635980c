"""Nothing in a user's table is dropped or reinterpreted without a note."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep import SweepError
from sweep.io.tables import read_columns
from sweep.study.designs.choice import design_of
from sweep.study.pipeline import with_design

MODEL = sweep.Model(
    parameters={"r": {"value": 1, "unit": "1/year"}, "K": {"value": 1, "unit": "tonnes"}, "E": 1},
    outputs={"y": "r*K*E"},
)
QUICK = settings(max_examples=150, deadline=None, derandomize=True, database=None)
WORDS = ["base", "low", "r", "K", "2", "0.5", "2024", "Mean", "max", "SD", "of", "Table", "é", "1/3", "-", "NA"]
PHRASES = st.builds(
    lambda sign, words: sign + " ".join(words),
    st.sampled_from(["", "", "", "#", "# ", "%", "% ", "//"]),
    st.lists(st.sampled_from(WORDS), min_size=1, max_size=3),
)


def listed(text, **keys):
    Path("points.csv").write_text(text, encoding="utf-8")
    design = design_of(sweep.Pipeline(model=MODEL, design={"method": "table", "file": "points.csv", **keys}))
    values = dict(zip(design.space.extents, design.block(0, design.space.samples).tolist(), strict=True))
    return values, " ".join(design.space.notes)


def ranges(text):
    Path("ranges.txt").write_text(text, encoding="utf-8")
    pipeline = with_design(sweep.Pipeline(model=MODEL, design={"samples": 9}, vary="ranges.txt"), seed=1)
    vary = {name: spec.model_dump(exclude_defaults=True) for name, spec in pipeline.vary.items()}
    return vary, " ".join(design_of(pipeline).space.notes)


def rows_named(text):
    runs = [run.split("-") for found in re.findall(r"rows? ([-\d, ]*\d)", text) for run in found.split(", ")]
    return {row for run in runs for row in range(int(run[0]), int(run[-1]) + 1)}


@QUICK
@given(st.lists(PHRASES, max_size=3), st.lists(st.tuples(PHRASES, st.booleans()), max_size=6), st.sampled_from(",;\t"))
def test_every_row_of_a_table_is_a_sample_or_is_named(titles, body, delimiter):
    lines = [*titles, delimiter.join(["case", "r", "K"]), delimiter.join(["first", "99", "7"])]
    header, data = len(titles) + 1, {len(lines): 99}
    for text, is_data in body:
        row = len(lines) + 1
        data |= {row: 100 + row} if is_data else {}
        lines.append(delimiter.join([text, str(100 + row), "7"]) if is_data else f"# {text}")
    try:
        values, notes = listed("\n".join(lines))
    except SweepError as error:
        (row,) = rows_named(str(error))
        title_is_like_a_header = any(re.search(r"\b[rK]\b", title) for title in titles)
        assert title_is_like_a_header or ("summary" in str(error) and re.search("Mean|SD", lines[row - 1]))
    else:
        assert values["r"] == list(data.values())
        assert set(range(1, len(lines) + 1)) - {header, *data} <= rows_named(notes)


@QUICK
@given(st.lists(PHRASES, max_size=3), st.sampled_from(", \t"))
def test_every_row_of_a_parameter_file_is_a_range_or_is_named(titles, delimiter):
    try:
        vary, notes = ranges("\n".join([*titles, delimiter.join(["E", "3", "4"])]))
    except SweepError as error:
        assert rows_named(str(error)) or "vary." in str(error)
    else:
        assert vary["E"] == {"low": 3, "high": 4}
        assert len(rows_named(notes)) + len(vary) == len(titles) + 1


def test_a_label_like_a_comment_is_data_and_a_row_switched_off_is_not():
    values, notes = listed("case,r,K\nbase,0.5,70\n#2 low,0.4,60\n% rise,0.6,80\n")
    assert values["r"] == [0.5, 0.4, 0.6] and "rows 3-4: read as data" in notes
    for text in ("r,K\n0.5,70\n#0.4,60\n", "id,r,K\n1,0.5,70\n# 2,0.4,60\n"):
        values, notes = listed(text)
        assert values["r"] == [0.5] and "row 3: passed over" in notes


@pytest.mark.parametrize("label", ["Median", "SD", "Std. Dev.", "mean (all)", "min", "97.5%", "Grand total:"])
@pytest.mark.parametrize("form", ["id,r\n1,5\n2,6\n{},7\n", "r,id\n5,a\n6,b\n7,{}\n"])
def test_a_summary_row_is_refused_or_at_least_named(label, form):
    if label in ("min", "97.5%") and form.startswith("r"):  # among other names, it may be a scenario
        assert "row 4: read as data, though the label suggests a summary" in listed(form.format(label))[1]
    else:
        with pytest.raises(SweepError, match=r"row 4, .* looks like a summary"):
            listed(form.format(label))


def test_an_unknown_word_among_numbered_rows_is_named():
    assert "row 4: read as data, though" in listed("id,r\n1,5\n2,6\nGemiddelde,5.5\n")[1]


def chain(settings, marker="# Adaptation terminated\n# 0.1, 0.2, 0.3\n", warm="-9,5,5\n-9,4,4\n"):
    return f"{settings}lp__,r,K\n{warm}{marker}-7,0.7,80\n-7,0.8,81\n# Elapsed Time: 0.1 seconds\n"


@pytest.mark.parametrize(
    "text",
    [
        chain("# num_warmup = 2\n# save_warmup = true\n"),
        chain(""),
        chain("# num_warmup = 3\n# save_warmup = 1\n# thin = 2\n", marker=""),
        chain("# warmup=2\n# save_warmup=1\n", marker=""),
        chain("# num_warmup = 2\n# save_warmup = true\n", warm=""),
        chain("# num_warmup = 2\n# save_warmup = false (Default)\n", warm=""),
        chain("# method = variational\n", marker="", warm="0,5,5\n"),
    ],
)
@pytest.mark.parametrize("chains", [1, 2])
def test_only_the_draws_of_a_stan_file_are_samples(text, chains):
    values, notes = listed(text * chains)
    assert values == {"r": [0.7, 0.8] * chains, "K": [80, 81] * chains}
    assert ("left out as" in notes) == (",5,5" in text)


@pytest.mark.parametrize(
    "header", ["r (1/month)", "r [per day]", "K (log)", "K(log10)", "K (kg)", "K (1000 t)", "E (%)"]
)
def test_a_header_on_another_scale_is_refused_unless_it_is_named_in_full(header):
    with pytest.raises(SweepError, match="no number is converted"):
        listed(f"{header}\n4\n")
    assert listed(f"{header}\n4\n", columns={header[0]: header})[0] == {header[0]: [4]}


@pytest.mark.parametrize(
    ("header", "warns"), [("r (per yr)", False), ("r (y^-1)", False), ("K [t]", False), ("K (fish)", True)]
)
def test_a_unit_that_cannot_be_compared_gets_a_warning(header, warns):
    values, notes = listed(f"{header}\n4\n")
    assert values == {header[0]: [4]} and ("Warning" in notes) == warns


def test_a_bracket_directly_after_a_name_is_an_index():
    values, notes = listed("r[1],K\n4,5\n")
    assert values == {"K": [5]} and "'r[1]'" in notes
    Path("a.csv").write_text('"A[cod, sprat] (1/t)",A[cod]\n1,2\n')
    assert read_columns("a.csv", ["A[cod,sprat]"]).values["A[cod,sprat]"] == [1]


def test_named_columns_may_have_gaps():
    Path("survey.csv").write_text("Survey\nyear,site,Index\n1990,a,NA\n1991,a,\n1992,b,2.5\n")
    values, notes = read_columns("survey.csv", ["year", "index"], missing=["index"])
    np.testing.assert_equal(values, {"year": [1990, 1991, 1992], "index": [np.nan, np.nan, 2.5]})
    assert rows_named(" ".join(notes)) == {1}
    with pytest.raises(SweepError, match="row 3, column Index: 'NA'"):
        read_columns("survey.csv", ["year", "index"])


def test_a_header_past_the_limit_names_the_limit():
    with pytest.raises(SweepError, match="limit of 500 lines"):
        listed("# remark\n" * 600 + "r\n1\n")


@pytest.mark.parametrize("row", ["r 1/3 2/3", "r,0.3,0.6", "r 1d-1 9d-1", "r low high", "r", "Growth 1/3 2/3", "r=1:2"])
def test_a_slip_in_the_first_row_of_a_parameter_file_is_no_title(row):
    with pytest.raises(SweepError, match="row 1"):
        ranges(f"{row}\nK 60 100\nE 0 50\n")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("name,min,base,max\nr,0.5,0.7,0.9", {"low": 0.5, "high": 0.9}),
        ("name,max,min\nr,0.9,0.5", {"low": 0.5, "high": 0.9}),
        ("parameter;unit;Lower bound;Upper bound;source\nr;1/yr;0,5;0,9;a paper", {"low": 0.5, "high": 0.9}),
        ("name,mean,sd\nr,0.1,0.2", {"dist": "normal", "mean": 0.1, "sd": 0.2}),
        ("# name mean sd\nr 0.1 0.2", {"dist": "normal", "mean": 0.1, "sd": 0.2}),
        ("name,low,high,dist\nr,1,2,logunif", {"dist": "loguniform", "low": 1, "high": 2}),
    ],
)
def test_the_header_of_a_parameter_file_says_what_its_numbers_are(text, expected):
    assert ranges(text)[0] == {"r": expected}


@pytest.mark.parametrize(
    "text",
    ["name,mean,cv\nr,1,2", "name,value,step\nr,1,2", "name,log_min,log_max\nr,1,2", "r,0.5,0.7,0.9"],
)
def test_numbers_that_may_be_no_bounds_are_refused(text):
    with pytest.raises(SweepError, match="row 1"):
        ranges(text)
