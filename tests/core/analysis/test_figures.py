"""Figures against closed forms, and on loops where library routines go wrong."""

import control
import numpy as np
import pytest

from cavlock import Controller, Plant, Response, verify
from support.plants import TWO_PI, lag, mode, random_plant, response_of, sharp_plant
from support.sampled_loops import both_ways, gridded_figures, integrator, rotated, static, stepped_plant

DT = 2e-5
SHARP_HZ = np.geomspace(0.1, 3e4, 12_000)


def notched_integrator(unity_hz):
    gain = integrator(unity_hz, DT)
    for hz in (520, 2100):
        pair = mode(hz, 0.5)
        notch = control.ss(pair.A, pair.B, [[0, 2 * (0.01 - 0.5)]], 1)
        gain = gain * notch.sample(DT, "tustin", prewarp_frequency=TWO_PI * hz)
    return gain


def test_margins_of_a_notched_loop_with_many_crossings():
    for figures in both_ways(sharp_plant(), notched_integrator(40), SHARP_HZ, DT):
        assert 10 ** (figures["gain_margin_db"] / 20) == pytest.approx(7.820, abs=1e-3)
        assert figures["gain_margin_hz"] == pytest.approx(304.9, abs=0.06)
        assert figures["phase_margin_deg"] == pytest.approx(79.26, abs=0.006)
        assert figures["phase_margin_hz"] == pytest.approx(40.02, abs=0.006)


def test_an_unstable_loop_has_no_disk_margin():
    for figures in both_ways(sharp_plant(), notched_integrator(1000), SHARP_HZ, DT):
        assert not figures["stable"]
        assert not any("margin" in key for key in figures)


def test_disk_margin_at_a_peak_that_a_coarse_grid_misses():
    plant, gain = lag(3e3) + mode(520, 0.001, 0.02), integrator(40, DT)
    stepped = stepped_plant(plant, DT, 8)

    def margin(hz):
        return 1 / np.abs(1 / (1 + response_of(stepped * gain, hz)) - 0.5).max()

    expected = margin(np.linspace(515, 525, 20_001))
    assert margin(np.geomspace(1, 25e3, 100)) > 1.4 * expected
    figures = verify(Controller(gain, delay_s=DT), model=Plant(plant))
    assert figures["disk_margin"] == pytest.approx(expected, rel=1e-5)


def test_a_response_goes_to_python_control_and_back():
    plant, hz = random_plant(0, 2, 3), np.geomspace(1, 1e4, 20)
    response = Response(hz, response_of(plant, hz), inputs=["a", "b", "c"], outputs=["x", "y"])
    data = response.to_frd()
    assert data.frdata == pytest.approx(plant(1j * data.omega))
    back = Response.from_frd(data)
    assert (back.inputs, back.outputs) == (response.inputs, response.outputs)
    assert back.frequency_hz == pytest.approx(hz)


def test_descending_mimo_frd():
    plant, gain = random_plant(1, 2, 2), integrator(40, DT, np.eye(2))
    hz = np.geomspace(1e5, 0.1, 5000)
    data = control.frd(np.moveaxis(response_of(plant, hz), 0, 2), TWO_PI * hz)
    figures = verify(Controller(gain), measurements=[Response.from_frd(data)], unstable_poles=0)
    expected = gridded_figures(stepped_plant(plant, DT, 0), gain)
    assert {key: figures[key] for key in expected} == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("rate", [100, 5e4, 4e7])
@pytest.mark.parametrize("k", [1e-7, 1e-3, 0.5])
def test_feedthrough_under_an_integrator_has_closed_forms(rate, k):
    """Feedthrough takes one sample, so k z / (z - 1) makes the loop k / (z - 1)."""
    crossover = 2 * np.arcsin(k / 2)
    expected = {
        "gain_margin_db": 20 * np.log10(2 / k),
        "gain_margin_hz": rate / 2,
        "phase_margin_deg": 90 - np.degrees(crossover / 2),
        "phase_margin_hz": crossover * rate / TWO_PI,
        "peak_sensitivity": 2 / (2 - k),
        "lock_bandwidth_hz": k * rate / TWO_PI,
        "disk_margin": 1 / (2 / (2 - k) - 0.5),
    }
    for figures in both_ways(
        static(1, 0), control.ss(1, k, 1, k, 1 / rate), np.geomspace(1e-3, 2, 50) * rate
    ):
        assert {key: figures[key] for key in expected} == pytest.approx(expected, rel=1e-4)


def test_gain_down_margin_of_an_unstable_plant():
    for figures in both_ways(control.ss(300, 300, 1, 0), static(2, DT), unstable_poles=1):
        assert figures["gain_margin_db"] == pytest.approx(20 * np.log10(2), abs=1e-3)
        assert figures["gain_margin_hz"] == 0


@pytest.mark.parametrize("gain", [static(3, DT), control.ss(1 - 1e-7, 0.01, 1, 0, DT)])
def test_no_lock_bandwidth_without_an_exact_integrator(gain):
    assert [figures["lock_bandwidth_hz"] for figures in both_ways(lag(300), gain)] == [0, 0]


@pytest.mark.parametrize("seed", range(4))
def test_double_integrator_in_any_basis(seed):
    gain = integrator(80, DT) * (1 + integrator(10, DT))
    expected = gridded_figures(stepped_plant(lag(300), DT, 0), gain)
    for figures in both_ways(lag(300), rotated(gain, seed)):
        assert {key: figures[key] for key in expected} == pytest.approx(expected, rel=1e-3)


def test_integrating_plant_under_a_proportional_integral_controller():
    plant, gain = control.ss(0, TWO_PI * 100, 1, 0) * lag(2e3), 1 + integrator(10, DT)
    expected = gridded_figures(stepped_plant(plant, DT, 0), gain)
    for figures in both_ways(plant, gain):
        assert {key: figures[key] for key in expected} == pytest.approx(expected, rel=1e-3)


def test_a_slow_loop_at_40_mhz_is_the_continuous_one():
    """The loop is (10 Hz / jf) / (1 + jf / 300 Hz)."""
    crossover = 300 * np.sqrt((np.sqrt(1 + 4 / 900) - 1) / 2)
    for figures in both_ways(lag(300), integrator(10, 25e-9), np.geomspace(0.1, 1e6, 3000), 1e-7):
        assert figures["phase_margin_hz"] == pytest.approx(crossover, rel=1e-5)
        assert figures["phase_margin_deg"] == pytest.approx(
            90 - np.degrees(np.arctan(crossover / 300)), abs=2e-3
        )


def test_extra_sensors_are_left_out_of_the_sensitivity():
    plant = control.append(lag(300), lag(900)) * np.ones((2, 1))
    gain = integrator(50, DT) * np.array([[1.0, 0]]) + static([[0, 0.4]], DT)
    hz = np.geomspace(1e-3, 25e3, 20_000)
    loop = response_of(stepped_plant(plant, DT, 0), hz) @ response_of(gain, hz)
    size = np.abs(np.linalg.inv(np.eye(2) + loop)[:, 0, 0])
    for figures in both_ways(plant, gain, integrated=["y1"]):
        assert figures["peak_sensitivity"] == pytest.approx(size.max(), rel=1e-4)
        assert figures["lock_bandwidth_hz"] == pytest.approx((hz / size).min(), rel=1e-4)


def test_edge_gain_and_its_warning():
    model, measured = both_ways(lag(300), static(3, DT), np.array([1, 10, 100, 200, 400, 800, 950, 1000]))
    assert model["edge_gain"] is None
    assert measured["edge_gain"] == pytest.approx(3 / np.hypot(1, 950 / 300))
    assert any("edge gain" in warning for warning in measured["warnings"])


@pytest.mark.parametrize(
    ("plant", "gain", "warned"),
    [
        (mode(3300, 0.01) * lag(700), 0.8, True),
        (mode(3300, 0.01) * lag(700), 0.2, False),
        (lag(100), 8, False),
    ],
)
def test_a_measurement_that_stops_before_the_roll_off_is_doubted(plant, gain, warned):
    hz = np.geomspace(5, 2e3, 200)
    figures = verify(
        Controller(static(gain, DT)), measurements=[Response(hz, response_of(plant, hz))], unstable_poles=0
    )
    assert figures["edge_gain"] < 0.5
    assert any("not rolled off" in warning for warning in figures["warnings"]) == warned


@pytest.mark.parametrize("points", [20, 4000])
def test_the_model_fills_in_a_resonance_between_the_points(points):
    plant, hz, gain = mode(1000, 0.005), np.geomspace(1, 2e4, points), integrator(7, DT)
    figures = verify(
        Controller(gain), model=Plant(plant), measurements=[Response(hz, response_of(plant, hz))]
    )
    near = np.linspace(980, 1020, 2001)
    true = np.abs(1 / (1 + response_of(stepped_plant(plant, DT, 0) * gain, near))).max()
    assert figures["peak_sensitivity"] == pytest.approx(true, rel=0.01)


def test_a_resonance_that_the_points_deny_the_model_is_reported():
    hz = np.geomspace(1, 2e4, 400)
    measured = [Response(hz, response_of(lag(1000), hz))]
    figures = verify(Controller(integrator(7, DT)), model=Plant(mode(1000, 0.005)), measurements=measured)
    assert figures["peak_sensitivity"] < 1.1
    assert any("on the model, at 999" in warning for warning in figures["warnings"])


def test_a_small_disk_margin_is_reported_though_the_peak_sensitivity_is_low():
    # Inverting a plant of nearly dependent rows hides from S how little an actuator may change.
    coupling = np.array([[1, 1], [1, 1.02]])
    plant = control.append(lag(3e3), lag(3e3))
    gain = control.append(integrator(50, DT), integrator(5, DT))
    coupled, apart = (
        verify(Controller(static(np.linalg.inv(each), DT) * gain), model=Plant(plant * each))
        for each in (coupling, np.eye(2))
    )
    assert coupled["peak_sensitivity"] == pytest.approx(apart["peak_sensitivity"])
    assert "disk margin is only" in coupled["warnings"][0]
    assert not apart["warnings"]
