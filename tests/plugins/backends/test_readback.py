import numpy as np
import pytest

from cavlock import Controller, Signal, create
from cavlock.numerics import state_space

RATES_HZ = {"pyrpl": 125e3, "moku": 31.25e6 / 512, "foton": 16384, "cmsis": 1e5, "linien": 125e6}


def pi(backend, step=1e-3, **signals):
    return Controller(state_space(1, 1, step, 0.5, 1 / RATES_HZ[backend]), **signals)


def warnings_of(backend, **signals):
    return " ".join(create("backend", backend).export(pi(backend, **signals)).warnings)


@pytest.mark.parametrize("counts", [25.5, 40.4, 100.3])
def test_a_slow_integrator_reports_the_whole_rounding_of_its_gain(counts):
    outcome = create("backend", "pyrpl").export(pi("pyrpl", counts * 2.0**-29))
    rounding = abs(np.round(counts) / counts - 1)
    assert outcome.diagnostics["response_error"] == pytest.approx(rounding, rel=0.02)
    assert any("differs from the design" in warning for warning in outcome.warnings)


@pytest.mark.parametrize("backend", ["pyrpl", "moku", "linien"])
def test_a_target_in_volts_warns_of_another_unit(backend):
    assert "is in 'nm'" in warnings_of(backend, sensors=[Signal("y", "nm")])
    assert "is in" not in warnings_of(backend, sensors=[Signal("y", "V")])


@pytest.mark.parametrize("backend", RATES_HZ)
def test_a_range_that_the_target_does_not_keep_is_warned_of(backend):
    assert "beyond its range, +-0.2" in warnings_of(backend, actuators=[Signal("u", "V", range=0.2)])
    assert "its range" not in warnings_of(backend)
