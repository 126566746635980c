import json
from pathlib import Path

import numpy as np
import pytest
from analytic import CIRCLE, ISHIGAMI_S1, ISHIGAMI_ST, UNIT
from support import command

import sweep
from sweep import SweepError
from sweep.status import Status

SOURCE = """
from pathlib import Path
import numpy as np

Path("imported").touch()

def ishigami(a, b, c, weight=7):
    return {"y": np.sin(a) + weight * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)}
"""
STUDY = """
model = "mine.py:ishigami"
design = { samples = 4000 }
vary = { a = [-3.14159265, 3.14159265], b = [-3.14159265, 3.14159265], c = [-3.14159265, 3.14159265] }
[sensitivity]
"""


def run(function, vary=UNIT, *, design=None, out="s.zarr", chunk_size=None, **tables):
    pipeline = sweep.Pipeline(model=function, design=design or {"samples": 200}, vary=vary, **tables)
    return sweep.run(pipeline, out, scheduler="threads", chunk_size=chunk_size)


def test_code_runs_when_it_is_named_and_never_because_a_store_is_opened():
    Path("mine.py").write_text(SOURCE)
    Path("study.toml").write_text(STUDY)
    assert "companion Saltelli" in command("run", "study.toml", "--out", "s.zarr").stdout
    Path("imported").unlink()

    kept = json.loads(command("sensitivity", "s.zarr", "--format", "json").stdout)
    assert [row["value"] for row in kept] == pytest.approx([*ISHIGAMI_S1, *ISHIGAMI_ST], abs=0.02)
    assert sweep.sensitivity("s.zarr", transform="rank").attrs["method"] == "binned"
    assert len(sweep.info("s.zarr")) > 5
    with pytest.raises(SweepError, match="runs no code unless you name it"):
        sweep.sensitivity("s.zarr", precision=0.05)
    assert not Path("imported").exists()

    Path("mine.py").write_text(SOURCE.replace("weight=7", "weight=8"))
    with pytest.raises(SweepError, match="does not give the stored y"):
        sweep.sensitivity("s.zarr", model="mine.py:ishigami")
    Path("mine.py").write_text(SOURCE + "# only a comment is new")
    assert sweep.sensitivity("s.zarr", model="mine.py:ishigami", precision=0.05).attrs["method"] == "sobol"


def test_an_exception_or_nan_marks_its_own_samples_whatever_the_chunks():
    def touchy(a, b, c):
        if (a > 0.9).any():
            raise ValueError("too big")
        a *= 2  # must not reach the store
        return {"root": np.sqrt(b - 0.2), "twice": a, "big": c > 0.5}

    store = run(touchy, chunk_size=64)
    assert store.equals(run(touchy, out="whole.zarr"))
    expected = np.select([store.a > 0.9, store.b < 0.2], [Status.SOLVER_FAILED, Status.UNDEFINED], Status.OK)
    np.testing.assert_array_equal(store.status, expected)
    np.testing.assert_array_equal(store.twice, (2 * store.a).where(store.a <= 0.9))
    assert store.big.dtype == bool
    on_grid = run(touchy, design={"method": "grid", "levels": 2}, out="grid.zarr")
    assert "ValueError: too big" in on_grid.attrs["notes"][0]


def test_defaults_set_values_keywords_and_a_single_dict():
    def with_defaults(a, b=10, c=5):
        return {"y": a + b * c}

    store = run(with_defaults, {"a": [0, 1], "b": "10%"}, set={"c": 2})
    np.testing.assert_array_equal(store.y, store.a + 2 * store.b)
    assert 9 < store.b.min() < store.b.max() < 11
    for k, function in enumerate([lambda p: {"y": p["lambda"] * p["b"]}, lambda **p: {"y": p["lambda"] * p["b"]}]):
        store = run(function, {"lambda": [0, 1]}, set={"b": 3}, out=f"{k}.zarr")
        np.testing.assert_array_equal(store.y, 3 * store["lambda"])


def test_an_output_with_more_dimensions_has_indices_along_them():
    result = sweep.sensitivity(run(lambda a, b, c: {"curve": a[:, None] + b[:, None] * np.arange(3)}, CIRCLE))
    assert result.S1.sel(output="curve", parameter="a").values == pytest.approx([1, 0.5, 0.2], abs=0.01)


def test_a_function_takes_a_table():
    Path("points.csv").write_text("site,b,a\nnorth,1,2\nsouth,3,4\n")
    store = run(lambda a, b: {"y": a - 2 * b}, {}, design={"method": "table", "file": "points.csv"})
    assert store.y.values.tolist() == [0, -2]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda a, b: {}, "'c' is not an argument"),
        (lambda a, b, c, d: {}, "needs a value for d"),
        (lambda a, b, c: {"y": {}[1]}, r"failed on every sample tried. KeyError: 1.*line \d+"),
        (lambda a, b, c: {"y": a * 1j}, "real numbers"),
        (lambda a, b, c: {"../y": a}, "cannot name an output"),
        (lambda a, b, c: {"a": a}, "also the name"),
        ("gone.py:f", "cannot be read"),
        ("mine.py", "FILE.py:FUNCTION"),
        ("mine.py:ishigam", "Did you mean 'ishigami'"),
        ("broken.py:f", r"failed on import. ZeroDivisionError.*broken.py, line 1"),
    ],
)
def test_a_mistake_is_explained_before_anything_is_written(function, message):
    Path("mine.py").write_text(SOURCE)
    Path("broken.py").write_text("1/0")
    with pytest.raises(SweepError, match=message):
        run(function)
    assert not Path("s.zarr").exists()
