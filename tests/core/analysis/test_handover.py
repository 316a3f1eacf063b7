"""Hand-overs and the sensor noise at the actuators, against closed forms."""

import control
import numpy as np
import pytest

from cavlock import Controller, Plant, Response
from cavlock.analysis.loop.handover import handovers, paths
from cavlock.analysis.loop.traces import loop_response
from cavlock.analysis.noise.sensor_noise import sensor_noise_rms
from support.plants import random_plant

DT = 1e-5
Z = control.tf([1, 0], [1], DT)
SUM = control.ss(1, 1, 1, 1, DT)  # z / (z - 1)


def lock(*gains):
    """One sensor, and an actuator for each discrete transfer function."""
    system = control.append(*map(control.ss, gains)) * np.ones((len(gains), 1))
    return Controller(control.ss(system.A, system.B, system.C, system.D, DT), integrated=["y1"])


def flat(*gains):
    """Sampled with no delay, this is its gains divided by z."""
    return Plant(control.ss([], [], [], [gains]))


def crossing(ratio):
    """Return where |ratio z / (z - 1)| = 1, and the margin: that term's phase is angle / 2 - 90 degrees."""
    angle = 2 * np.arcsin(ratio / 2)
    return angle / (2 * np.pi * DT), 90 + np.degrees(angle) / 2


@pytest.mark.parametrize("unit", [1, 1e9])
@pytest.mark.parametrize("ratio", [1e-6, 0.01, 0.5])
def test_a_slow_path_with_one_more_integrator(ratio, unit):
    (found,) = handovers(lock(0.1 * SUM, 0.1 * ratio / unit * SUM * SUM), [flat(1, unit)])
    assert (found["sensor"], found["from"], found["to"]) == ("y1", "u2", "u1")
    assert (found["hz"], found["margin_deg"]) == pytest.approx(crossing(ratio), rel=1e-5)
    assert found["margin_path_gain"] == pytest.approx(0.1 / ratio, rel=1e-5)


def test_the_frequency_is_the_lowest_crossing_and_the_margin_the_least():
    # The paths' ratio, 0.2 z / (z^2 - 1) = 0.1 / (j sin(angle)), has the size 1 twice, at -90 degrees.
    slow, first = 0.02 * Z / (Z**2 - 1), np.arcsin(0.1)
    # This all-pass term leaves the crossings in place, and turns the second nearly to cancelling.
    turn = control.tf([0.9, 1], [1, 0.9], DT)
    (found,) = handovers(lock(turn * slow, 0.1 * Z / Z), [flat(1, 1)])
    second = np.pi - first
    assert found["hz"] == pytest.approx(first / (2 * np.pi * DT), rel=1e-5)
    assert found["margin_hz"] == pytest.approx(second / (2 * np.pi * DT), rel=1e-5)
    assert found["margin_deg"] == pytest.approx(
        abs(90 + np.angle(turn(np.exp(1j * second)), deg=True)), rel=1e-3
    )


def test_the_worst_plant_sets_the_margin_and_the_first_the_frequency():
    (found,) = handovers(lock(0.05 * SUM * SUM, 0.1 * SUM), [flat(1, 1), flat(0.1, 1)])
    assert found["hz"] == pytest.approx(crossing(0.5)[0], rel=1e-5)
    assert (found["margin_hz"], found["margin_deg"]) == pytest.approx(crossing(0.05), rel=1e-5)


def test_three_actuators_hand_over_in_turn_and_an_idle_one_never():
    stages = 1e-7 * SUM * SUM, 1e-3 * SUM, 0.1 * Z / Z, 0 * Z / Z
    found = handovers(lock(*stages), [flat(1, 1, 1, 1)])
    assert [(each["from"], each["to"]) for each in found] == [("u1", "u2"), ("u2", "u3")]
    assert [each["hz"] for each in found] == pytest.approx([crossing(1e-4)[0], crossing(1e-2)[0]], rel=0.02)
    assert handovers(lock(stages[1], stages[3]), [flat(1, 1)]) == []


def test_a_measurement_gives_the_same():
    hz = np.geomspace(1, 4e4, 200)
    lagging = np.repeat(1 / (1 + 1j * hz / 2e3), 2).reshape(-1, 1, 2)
    (found,) = handovers(lock(1e-3 * SUM * SUM, 0.1 * SUM), [Response(hz, lagging)])
    assert (found["hz"], found["margin_deg"]) == pytest.approx(crossing(0.01), rel=1e-5)


def test_the_end_of_a_measurement_is_no_crossing():
    hz = np.geomspace(1, 2e4, 200)
    values = np.stack([100 / (1 + 1j * hz / 2e3), np.ones(200)], axis=1)[:, None]
    assert handovers(lock(1e-3 * SUM, 1e-3 * SUM), [Response(hz, values)]) == []


def test_with_an_extra_sensor_the_paths_add_up_to_the_loop_with_that_one_closed():
    gain = control.ss([], [], [], np.random.default_rng(0).normal(size=(3, 2)), DT)
    points = loop_response(Controller(gain), Plant(random_plant(1, 2, 3)), 1.0)
    (a, b), (c, d) = points.loop.transpose(1, 2, 0)
    np.testing.assert_allclose(paths(points, 0).sum(axis=1), a - b * c / (1 + d), rtol=1e-6)


@pytest.mark.parametrize("step", [1e-4, 0.3, 1.9])
def test_sensor_noise_through_an_integrator(step):
    # K S = k z / (z - 1 + step), and a unit density up to Nyquist has the variance 1 / (2 dt).
    def expected(k, step):
        return k / np.sqrt(step * (2 - step) * 2 * DT)

    found = sensor_noise_rms(lock(step / 4 * SUM, step / 8 * SUM), [flat(2, 4)])
    assert found["u1"]["y1"] == pytest.approx(expected(step / 4, step), rel=2e-3)
    assert found["u2"]["y1"] == pytest.approx(expected(step / 8, step), rel=2e-3)
