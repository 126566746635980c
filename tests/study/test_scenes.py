import numpy as np
import pytest

import sweep

DECAY = {"next": "x/2"}, {"rate": "-log(2)*x"}


def model_of(equation, initial="0.8*K"):
    return sweep.Model(parameters={"K": 10}, states={"x": equation | {"initial": initial}})


@pytest.mark.parametrize("equation", DECAY)
def test_a_start_follows_the_parameters(equation, tmp_path):
    study = sweep.Pipeline(
        model=model_of(equation), design={"samples": 20}, vary={"K": [1, 9]}, trajectory={"until": 2}
    )
    results = sweep.run(study, tmp_path / "study.zarr")
    np.testing.assert_allclose(results["x_final"], 0.2 * results["K"], rtol=1e-6)
    assert sweep.simulate(study.model, until=2, set={"K": 5})["x"].to_numpy()[0] == 4
    assert sweep.simulate(study.model, until=2, set={"K": 5, "x_initial": 1})["x"].to_numpy()[0] == 1


@pytest.mark.parametrize(
    ("initial", "message"), [("k/2", "'k' is not a parameter"), ("-K", "negative"), ("2", "quotes")]
)
def test_a_wrong_start_is_explained(initial, message):
    with pytest.raises(sweep.SweepError, match=message):
        model_of(DECAY[0], initial)
