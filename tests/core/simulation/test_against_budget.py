import numpy as np
import pytest

from cavlock import Bench, Controller, noise_budget, simulate
from cavlock.numerics import state_space

DT = 2e-5
FILTER = {"order": 4, "corner_hz": 8e3}
COMPONENTS = {
    "cavity": {"length_m": 0.2, "power_w": 1e-6, "input_rate_hz": 1.4e6, "loss_rate_hz": 6e5},
    "homodyne": {"gain_v_per_rthz": 1e-5, "efficiency": 0.9, "filter": FILTER},
    "capacitive-sensor": {"gain_v_per_m": 1e9, "noise_m_per_rthz": 1e-14},
    "mirror-piezo": {"gain_m_per_v": 1e-10, "modes": [{"frequency_hz": 3000, "damping": 0.2}]},
    "laser-piezo": {"gain_hz_per_v": 1e5, "bandwidth_hz": 30e3},
}
SHAKING = {"mechanical-noise": {"density_m_per_rthz": 1e-14, "corner_hz": 500}}


@pytest.mark.parametrize("disturbances", [{}, SHAKING], ids=["sensor noise", "disturbed"])
@pytest.mark.parametrize(("size", "delay"), [(1, 0), (2, 1.4)], ids=["SISO", "MIMO"])
def test_small_noise_has_the_predicted_rms(disturbances, size, delay):
    bench = Bench(COMPONENTS | disturbances)
    sensors, actuators = ["homodyne", "capacitive-sensor"][:size], ["mirror-piezo", "laser-piezo"][:size]
    gain = 0.04 * np.linalg.inv(bench.plant.control_path.dcgain()[:size, :size])
    system = state_space(np.eye(size), np.eye(size), gain, gain / 2, DT)
    controller = Controller(system, sensors=sensors, actuators=actuators, delay_s=delay * DT)

    budget = noise_budget(controller, bench)
    run = simulate(controller, bench, 3, bits=None, settle_s=0.05)
    predicted = {
        name: np.linalg.norm([rms for source, rms in each.rms_by_source.items() if "rounding" not in source])
        for name, each in {**budget.errors, **budget.actuators}.items()
    }
    assert list(predicted) == ["detuning", *actuators]
    assert {name: run.rms[name] for name in predicted} == pytest.approx(predicted, rel=0.05)
