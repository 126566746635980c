"""The cases in which a plain call of SALib misleads."""

import numpy as np
import pytest
from analytic import UNIT, swept

import sweep
from sweep import SweepError
from sweep.results.sensitivity.result import as_rows
from sweep.store.results import kept
from sweep.study.tables import GIVEN_DATA

HOLED = "b + 0*sqrt(a - 0.25)"  # b, but undefined in a quarter of the space


@pytest.mark.parametrize("method", ["sobol", *GIVEN_DATA])
def test_undefined_outputs_are_refused_with_their_share_and_the_options(method):
    with pytest.raises(SweepError, match=r"(?s)y is undefined in .*\(25.0%\).*--fill.*drop.*indicator"):
        sweep.sensitivity(swept(HOLED), method=method)


def test_failed_samples_count_as_undefined_even_for_yes_or_no():
    with pytest.raises(SweepError, match=r"25.0%.*By status: [\d,]+ invalid"):
        sweep.sensitivity(swept("b", requires=["a > 0.25"]), "b > 0.5")
    with pytest.raises(SweepError, match=r"25.0%"):
        sweep.sensitivity(swept(HOLED), "y > 0.5")


def test_the_three_ways_with_undefined_values():
    store = swept(HOLED, design={"samples": 20_000})
    total = 0.75 / 3 - 0.375**2
    filled = sweep.sensitivity(store, fill=0).S1.values[0]
    assert filled == pytest.approx([0.25 * 0.75 * 0.25 / total, 0.75**2 / 12 / total, 0], abs=0.003)
    assert sweep.sensitivity(store, undefined="indicator").S1.values[0] == pytest.approx([1, 0, 0], abs=0.003)
    dropped = sweep.sensitivity(store, undefined="drop")
    assert dropped.S1.values[0] == pytest.approx([0, 1, 0], abs=0.005)
    assert "left out 5,000 of 20,000 rows" in " ".join(dropped.attrs["notes"])


def test_one_undefined_output_does_not_cost_the_other_default_ones():
    store = swept({"y": HOLED, "z": "c"})
    result = sweep.sensitivity(store)
    assert result.verdict.values.tolist() == ["undefined", "ok"]
    assert result.S1.sel(output="y").isnull().all()
    assert "--fill" in result.attrs["notes"][0]
    with pytest.raises(SweepError, match="y is undefined"):
        sweep.sensitivity(store, ["y", "z"])


@pytest.mark.parametrize("method", ["sobol", *GIVEN_DATA])
def test_an_output_constant_up_to_rounding_has_no_indices(method):
    outputs = {"two": "2 + 0*a", "one": "sin(a)^2 + cos(a)^2", "zero": "(1000*a + b/3) - 1000*a - b/3"}
    store = swept(outputs)
    assert np.ptp(store.one.values) > 0 < np.ptp(store.zero.values)
    rows = as_rows(sweep.sensitivity(store, method=method))
    assert rows["index"].tolist() == ["constant"] * 3
    assert rows["value"].isna().all()


@pytest.mark.parametrize("method", ["sobol", "binned", "rbd_fast"])
def test_scale_and_offset_do_not_matter(method):
    outputs = {"tiny": "1e-200*(2*a + b)", "huge": "1e200*(2*a + b)", "offset": "1e10 + 2*a + b"}
    result = sweep.sensitivity(swept(outputs, design={"samples": 20_000}), method=method)
    np.testing.assert_allclose(result.S1, [[0.8, 0.2, 0]] * 3, atol=0.02)


def test_a_yes_or_no_output():
    store, both = swept("a", design={"samples": 20_000}), "a > 0.5 and b > 0.5"
    result = sweep.sensitivity(store, both)
    assert result.S1.values[0] == pytest.approx([1 / 3, 1 / 3, 0], abs=0.005)
    assert result.ST.values[0] == pytest.approx([2 / 3, 2 / 3, 0], abs=0.005)
    # Given yes, a is uniform on its upper half; given no, two thirds of it lie in the lower.
    assert sweep.sensitivity(store, both, method="rsa").CvM.values[0] == pytest.approx([4 / 27, 4 / 27, 0], abs=0.01)
    with pytest.raises(SweepError, match="delta needs a density"):
        sweep.sensitivity(store, both, method="delta")


@pytest.mark.parametrize("method", ["sobol", "binned"])
def test_an_event_too_rare_to_measure_gives_no_zeros(method):
    store = swept("a", design={"method": "saltelli", "samples": 64})
    with pytest.raises(SweepError, match="too few"):
        sweep.sensitivity(store, f"a >= {store.a.max().compute().item()!r}", method=method)


@pytest.mark.parametrize("method", ["sobol", "binned"])
def test_heavy_tails_are_warned_of_and_can_be_transformed(method):
    normal = {name: {"dist": "normal", "mean": 0, "sd": 1} for name in "ab"}
    store = swept("exp(4*a + 2*b)", normal, design={"samples": 40_000})
    assert "--transform rank or log" in sweep.sensitivity(store, method=method).attrs["notes"][0]
    logs, ranks = (sweep.sensitivity(store, method=method, transform=name) for name in ("log", "rank"))
    assert logs.S1.values[0] == pytest.approx([0.8, 0.2], abs=0.01)
    assert ranks.S1.values[0] == pytest.approx(6 / np.pi * np.arcsin(np.array([0.8, 0.2]) / 2), abs=0.01)
    assert logs.attrs["notes"] == ranks.attrs["notes"] == []
    with pytest.raises(SweepError, match="no log"):
        sweep.sensitivity(store, "a", method=method, transform="log")


def test_a_subset_gets_a_given_data_method_and_a_note():
    store = swept("a", design={"samples": 40_000})
    where = sweep.sensitivity(store, where="a + b < 1")
    sliced = sweep.sensitivity(store.isel(sample=(store.a + store.b < 1).values))
    masked = sweep.sensitivity(store.where(store.a + store.b < 1))
    for result in (where, sliced, masked):
        assert result.S1.values[0] == pytest.approx(
            [1, 0.25, 0], abs=0.02
        )  # on the triangle, a and b correlate by -1/2
        assert "makes the parameters dependent" in result.attrs["notes"][-1]


def test_a_variable_that_the_user_changed_is_neither_taken_for_the_models_nor_kept():
    store = swept("a")
    changed = store.assign(y=store.b.drop_attrs(), extra=store.c.drop_attrs())
    for name in ("y", "extra"):
        with pytest.raises(SweepError, match=f"does not give the stored {name}"):
            sweep.sensitivity(changed, name)
    assert sweep.sensitivity(changed, "y", method="binned").S1.values[0] == pytest.approx([0, 1, 0], abs=0.03)
    assert kept(store) == {}


@pytest.mark.parametrize("method", ["sobol", "binned", "rbd_fast"])
def test_an_output_over_time_has_indices_along_it(method):
    pipeline = sweep.Pipeline(
        model=sweep.Model(parameters={"a": 1, "b": 1}, states={"x": {"rate": "a + 2*b*t", "initial": 1}}),
        design={"samples": 10_000},
        vary={name: UNIT[name] for name in "ab"},
        trajectory={"until": 2, "times": [0, 0.5, 1, 1.5, 2]},
    )
    store = sweep.run(pipeline, "s.zarr")
    name = next(name for name, array in store.data_vars.items() if array.ndim == 2)
    result, dim = sweep.sensitivity(store, [name, "b"], method=method), store[name].dims[1]
    t = result[dim].values[1:]
    np.testing.assert_allclose(result.S1.sel(output=name, parameter="a")[1:], 1 / (1 + t**2), atol=0.025)
    assert result.verdict.sel(output=name).values.tolist() == ["constant", *["ok"] * 4]
    rows = as_rows(result)
    assert rows.query("output == 'b' and index == 'S1'")[dim].isna().tolist() == [True, True]
