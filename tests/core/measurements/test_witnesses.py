import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cavlock
from cavlock import Response
from cavlock.measurements.witnesses import witnesses

HZ = np.geomspace(1, 2e4, 300)
PLANT = 2 / (1 + 1j * HZ / 300) / (1 + 1j * HZ / 3e3)


def noise(seed, count=300):
    return np.random.default_rng(seed).normal(size=(count, 2)) @ [1, 1j]


def response(*rows):
    return Response(HZ, np.stack(rows, axis=1)[:, :, None])


@pytest.mark.parametrize("method", ["maximum-likelihood", "subspace", "vector-fitting"])
def test_every_identifier_takes_witnesses(method):
    outcome = cavlock.identify(response(0 * PLANT, PLANT, 1e3 * noise(0)), order=2, method=method)
    fitted = outcome.value.response(HZ)[:, :, 0]
    np.testing.assert_allclose(fitted, np.c_[0 * PLANT, PLANT, 0 * PLANT], rtol=1e-4)
    assert outcome.diagnostics["witnesses"] == "y1, y3"
    assert [("'y3'" in warning) for warning in outcome.warnings if "witness" in warning] == [True]
    if method == "maximum-likelihood":
        bound = np.array(outcome.diagnostics["uncertainty"]["bound"])[:, :, 0]
        assert not bound[:, 0].any()
        assert bound[:, 1].max() < 1e-3 < 1e3 < bound[:, 2].min()


@pytest.mark.parametrize("method", ["maximum-likelihood", "subspace", "vector-fitting"])
def test_so_does_each_plugin_when_it_is_called_directly(method):
    model = cavlock.create("identifier", method, order=2).identify(response(0 * PLANT, PLANT)).value
    np.testing.assert_allclose(model.response(HZ)[:, :, 0], np.c_[0 * PLANT, PLANT], rtol=1e-4, atol=1e-12)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.floats(-1, 1), st.floats(-12, 12))
def test_noise_of_any_size_and_slope_is_a_witness(seed, slope, decades):
    assert witnesses(response(PLANT, noise(seed) * HZ**slope * 10**decades)) == [1]


@pytest.mark.parametrize(
    "weak",
    [
        1.5 + 0 * HZ,
        30 / (1 + 1j * HZ),
        0.3 / (1 - (HZ / HZ[150]) ** 2 + 0.02j * HZ / HZ[150]),
        100 * np.exp(-2j * np.pi * HZ * 0.01),
    ],
    ids=["as large as the noise", "only at the first points", "one narrow resonance", "a long delay"],
)
def test_a_response_that_shows_through_the_noise_is_kept(weak):
    assert witnesses(response(PLANT, weak + noise(1))) == []


def test_a_plant_of_noise_alone_has_no_witness():
    assert witnesses(response(noise(2))) == []
