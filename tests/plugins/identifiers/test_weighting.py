"""What `weighting = "auto"` chooses for a response that stays within 40 dB."""

import numpy as np
import pytest

import cavlock
from support.fit_targets import with_noise
from support.plants import lag, mode, response_of

HZ = np.linspace(10, 3000, 200)
TRUTH = response_of(lag(900) + mode(700, 0.03, 0.3) + mode(2000, 0.03, 0.05), HZ)


def test_a_model_that_reaches_proportional_noise_keeps_relative_error():
    outcome = cavlock.identify(with_noise(HZ, TRUTH, 0.04), order=5)
    assert outcome.diagnostics["weighting"] == "relative"


def test_the_shape_of_the_noise_does_not_decide_where_a_misfit_goes():
    def error(**settings):
        outcome = cavlock.identify(with_noise(HZ, TRUTH, 0.04), order=3, stable=True, **settings)
        return np.linalg.norm(outcome.value.response(HZ) - TRUTH)

    chosen = error()
    assert chosen == pytest.approx(error(weighting="absolute"), rel=0.01)
    assert chosen < 0.98 * error(weighting="relative")
