import math

import pytest

import cavlock


def test_frequency_and_power_are_held_together_above_the_shot_noise_limit(script, tmp_path):
    variables, lines = script("power_lock", tmp_path)
    result, budget = variables["result"], variables["budget"]
    assert result.discrete.integrated == ("phase_homodyne", "power_homodyne")
    assert result.figures["peak_sensitivity"] <= 2
    assert (tmp_path / "export" / "controller.c").is_file()
    assert [line.split()[1] for line in lines[2:4]] == ["detuning", "power"]
    assert all(actuator.range_used < 0.6 for actuator in budget.actuators.values())

    # A first-order spectrum has the variance density^2 * corner * pi / 2.
    free = {"detuning": 1e4 * math.sqrt(math.pi / 2), "power": 1e-6 * math.sqrt(1e3 * math.pi / 2)}
    # At full noise the detuning's square leaks into the power, which no linear budget holds.
    small = cavlock.simulate(result.discrete, result.bench, 4.0, settle_s=0.5, noise=0.1)
    # A simulation's RMS is taken at the sample instants, where the detuning has drifted furthest.
    predicted = {"detuning": budget.residual_rms_hz, "power": budget.errors["power"].rms}
    for name, error in budget.errors.items():
        assert error.limit_rms < error.rms < 0.7 * free[name]
        assert small.rms[name] == pytest.approx(0.1 * predicted[name], rel=0.05)
