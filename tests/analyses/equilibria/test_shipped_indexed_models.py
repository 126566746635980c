import numpy as np
import pytest
from scipy.optimize import fsolve

import sweep


@pytest.mark.parametrize("fishing", [0.2, 0.7, 0.8])
def test_the_age_structured_stock_follows_from_spawners_per_recruit(fishing):
    age = np.arange(1, 16)
    selected, weight = 1 / (1 + np.exp(2 * (3 - age))), 5 * (1 - np.exp(-0.25 * age)) ** 3
    per_recruit = np.cumprod(1 / ((age < 15) + 0.2 + fishing * selected))
    spawners = (per_recruit * weight / (1 + np.exp(2 * (4 - age)))).sum()
    recruits = max(1.5 - 1 / spawners, 0) / 0.001
    table = sweep.equilibria("age_structured", set={"F": fishing})
    (stable,) = table[table["stable"]].to_dict("records")
    assert [stable[f"N[{a}]"] for a in age] == pytest.approx(recruits * per_recruit)
    assert stable["yield"] == pytest.approx(fishing * recruits * (selected * weight * per_recruit).sum())
    assert list(table.index) == ["extinct", "N"][: 1 + (fishing < 0.764)]


def test_the_reserve_network_agrees_with_a_root_search():
    fished = 0.3 * (np.arange(1, 21) > 4)

    def rates(x):
        larvae = 0.6 * x + 0.2 * (np.roll(x, 1) + np.roll(x, -1))
        return 0.6 * larvae / (1 + 0.01 * larvae) - (0.2 + fished) * x

    root = fsolve(rates, np.full(20, 300.0), xtol=1e-12)
    found = sweep.equilibria("reserve_network").loc["x"]
    assert found[[f"x[{i}]" for i in range(1, 21)]].tolist() == pytest.approx(root)
    assert (found["stable"], found["yield"]) == (True, pytest.approx(fished @ root))


@pytest.mark.parametrize(
    ("name", "family", "dimension"), [("age_structured", "N", "age"), ("reserve_network", "x", "patch")]
)
def test_their_pipelines_run_and_a_regime_is_named_for_the_family(name, family, dimension):
    study = sweep.Pipeline(**dict(sweep.Pipeline.load(name)) | {"sensitivity": None, "report": None})
    store = sweep.run(study, "study.zarr", samples=100, workers=1)
    present = int((store[family] > 0).all(dimension).sum())
    assert 0 < present < 100
    assert sweep.query(store, f'regime == "{family}"', count=True) == present
