import numpy as np
import pytest

from sweep import SweepError
from sweep.analyses.base import Variable
from sweep.analyses.conditions import Vocabulary

VARIABLES = [
    Variable("lambda", "float64", "", role="parameter"),
    Variable("status", "int8", "", flags={0: "not_run", 1: "ok", 2: "invalid"}),
    Variable("stable", "bool", ""),
    Variable("u", "float64", ""),
    Variable("v", "float64", ""),
    Variable("regime", "int8", "", flags={-2: "not_computed", 0: "extinct", 1: "u", 3: "u+v"}),
    Variable("reached", "int8", "", flags={5: "u", 6: "u+v"}),
    Variable("equilibria", "int8", "", dims=("equilibrium",), flags={0: "absent"}),
]
BLOCK = {
    "lambda": np.array([1, 2, 3, 4, np.nan]),
    "status": np.array([1, 1, 1, 2, 0], np.int8),
    "stable": np.array([True, False, False, False, False]),
    "u": np.array([1, 1, 0, np.nan, np.nan]),
    "v": np.array([5, 0, 0, np.nan, np.nan]),
    "regime": np.array([3, 1, 0, -2, -2], np.int8),
    "reached": np.array([6, 6, 5, -1, -1], np.int8),
}


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("not stable", [1, 2]),
        ("stable == false", [1, 2]),
        ("not 1 < lambda <= 2", [0, 2]),
        ("lambda > K/2", [2]),
        ("K > 0", [0, 1, 2]),
        ('regime == "v + u"', [0]),
        ("regime == u+v", [0]),
        ("u == regime", [1]),
        ("regime != extinct", [0, 1]),
        ("regime == reached", [0]),
        ("regime != reached", [1, 2]),
        ('status != "ok"', [3, 4]),
        ('status == "not run"', [4]),
        ("status > 1", [3]),
        ("status != ok and not lambda < 2", [3]),
        ("status != not_run and not stable", [1, 2]),
        ("status == invalid or not stable", [1, 2, 3]),
        ("not (status == ok and stable)", [1, 2, 3, 4]),
    ],
)
def test_a_condition_selects_only_the_samples_known_to_meet_it(text, rows):
    assert np.flatnonzero(Vocabulary(VARIABLES, {"K": 4}).condition(text)(BLOCK)).tolist() == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stabel", "Did you mean 'stable'"),
        ("u", "as in u > 0"),
        ("stable and u + v", "yes or no"),
        ("regime", "is a label"),
        ("regime + 1 > 2", "is a label"),
        ("regime == 2*u", "is a label"),
        ('regime == "u+w"', "Did you mean 'u\\+v'"),
        ('regime < "u"', "no order"),
        ('u == "u"', "is quoted"),
        ("extinct", 'Write regime == "extinct"'),
        ("equilibria == 0", "for each equilibrium"),
        ("rate(u) > 0", "no value here"),
    ],
)
def test_a_mistake_is_found_before_any_data_is_read(text, message):
    with pytest.raises(SweepError, match=message):
        Vocabulary(VARIABLES).condition(text)


def test_derived_names_build_on_each_other():
    known = Vocabulary(VARIABLES)
    known.define("total", "u + v")
    known.define("big", "total > 2")
    assert known.condition("big or total == 0").names == ["u", "v"]
    assert known.condition("big or total == 0")(BLOCK).tolist() == [True, False, True, False, False]
    with pytest.raises(SweepError, match="taken"):
        known.define("u", "v")
