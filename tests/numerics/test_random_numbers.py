"""The counter-based generator, against its published values and SciPy's distributions."""

import numpy as np
from scipy import stats

from sweep.numerics.jit import kernel
from sweep.numerics.random import _GOLDEN, _mix, exponential_deviate, logarithm, named_keys, normal_pair, subkeys


@kernel
def draw(keys, out):
    for k in range(len(keys)):
        for counter in range(out.shape[2]):
            out[0, k, counter], out[1, k, counter] = normal_pair(keys[k], counter)
            out[2, k, counter] = exponential_deviate(keys[k], counter)


@kernel
def logarithms(x, out):
    for k in range(len(x)):
        out[k] = logarithm(x[k])


def test_splitmix_gives_the_published_sequence():
    states = np.uint64(1234567) + np.arange(1, 4, dtype=np.uint64) * _GOLDEN
    assert _mix(states).tolist() == [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_deviates_have_their_laws_and_are_independent():
    out = np.empty((3, 1000, 200))
    draw(subkeys(named_keys(0, ["w"]), np.arange(1000)), out)
    first, second, waiting = out
    assert stats.kstest(first.ravel(), "norm").pvalue > 1e-3
    assert stats.kstest(second.ravel(), "norm").pvalue > 1e-3
    assert stats.kstest(waiting.ravel(), "expon").pvalue > 1e-3
    assert stats.kstest(np.arctan2(first, second).ravel(), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-3
    for a, b in ((first, second), (first[:, 1:], first[:, :-1]), (first[1:], first[:-1]), (first**2, second**2)):
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 4 / np.sqrt(a.size)


def test_logarithm_is_numpys():
    x = np.concatenate([np.geomspace(5e-324, 1e308, 20001), np.linspace(0.5, 2, 20001), [0, -1, np.inf, np.nan]])
    out = np.empty_like(x)
    logarithms(x, out)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(out, np.log(x), rtol=7e-16)
