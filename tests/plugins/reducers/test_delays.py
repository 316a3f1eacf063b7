import numpy as np
import pytest

from cavlock_plugins.reducers.weights import delayed
from support.plants import TWO_PI, random_plant, response_of


@pytest.mark.parametrize("delay", [1e-6, 1e-5, 1e-4])
def test_the_all_pass_follows_the_delay(delay):
    plant, hz = random_plant(0, 3, 2), np.geomspace(1, 1.25e4, 50)
    expected = response_of(plant, hz) * np.exp(-1j * TWO_PI * hz * delay)[:, None, None]
    assert response_of(delayed(plant, delay, 2.5e4), hz) == pytest.approx(expected, rel=1e-3)
