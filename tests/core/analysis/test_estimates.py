"""Estimates from simulated sweeps, against the plants that the sweeps were made from."""

import re

import control
import numpy as np
import pytest

from cavlock import Controller, Plant, Response, verify
from cavlock.analysis.estimates.estimated import estimated
from support.plants import TWO_PI, lag, mode, response_of
from support.sampled_loops import gridded_figures, integrator, radius, static, stepped_plant

DT = 1e-4
COARSE = np.geomspace(10, 5e4, 100)


def piezo(shift=1.0):
    return (
        mode(3100 * shift, 0.005, 0.3) + mode(7400 * shift, 0.004, 0.45) + mode(13300, 0.003, 0.25)
    ) * lag(2e4)


def swept(plant, hz, noise=0.0, seed=0):
    values = response_of(plant, hz)
    return Response(
        hz,
        values * (1 + noise * np.random.default_rng(seed).normal(size=(*values.shape, 2)) @ [1, 1j] / 2**0.5),
    )


def error_between(estimate, plant):
    hz = np.geomspace(10, 2e4, 20_000)
    true = response_of(plant, hz)[:, 0, 0]
    found = np.interp(hz, estimate.frequency_hz, estimate.values[:, 0, 0])
    return (np.abs(found - true) / np.maximum(np.abs(true), 0.3)).max()


def integrating(hz):
    return control.ss(0, TWO_PI * hz, 1, 0)


@pytest.mark.parametrize(
    ("model", "within"), [(piezo(), 0.005), (None, 0.02), (piezo(1.01), 0.02), (lag(3e3), 0.02)]
)
def test_sharp_resonances_are_filled_in_whatever_the_model(model, within):
    measured = swept(piezo(), COARSE)
    (estimate,) = estimated(measured, model and Plant(model)).plants
    assert error_between(measured, piezo()) > 0.8
    assert error_between(estimate, piezo()) < within
    assert (estimate.values[np.isin(estimate.frequency_hz, COARSE)] == measured.values).all()
    assert estimate.frequency_hz[-1] == COARSE[-1]


@pytest.mark.parametrize("seed", range(3))
def test_noise_is_not_taken_for_resonances(seed):
    hz = np.geomspace(1, 1e4, 3000)
    (estimate,) = estimated(swept(lag(300), hz, 0.05, seed)).plants
    assert (estimate.frequency_hz >= 1).sum() == len(hz)


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_an_estimate_does_not_depend_on_units(unit):
    plain, scaled = (estimated(swept(piezo() * each, COARSE, 0.01)).plants[0] for each in (1, unit))
    assert scaled.values / unit == pytest.approx(plain.values, rel=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("resonance_hz", [0.01, 1, 3, 5, 8, 13, 30])
def test_the_least_dc_gain_is_no_more_than_the_true_one(resonance_hz, sign):
    estimates = estimated(swept(mode(resonance_hz, 0.005, sign), np.geomspace(10, 5e3, 401), 0.01)).plants
    gains = [sign * each.values[0, 0, 0].real for each in estimates]
    assert 0 < min(gains) < 1.05
    assert max(gains) > 0.9 or resonance_hz <= 0.01


def test_wild_first_points_do_not_set_the_dc_gain():
    hz = np.geomspace(10, 5e3, 120)
    for count in (1, 9):
        values = swept(lag(200), hz, 0.02).values.copy()
        values[:count, 0, 0] = 3 * np.exp(1j * (3 + np.arange(count) ** 2))
        assert estimated(Response(hz, values)).plants[0].values[0, 0, 0] == pytest.approx(1, rel=0.03)
        figures = verify(
            Controller(integrator(50, DT)), measurements=[Response(hz, values)], unstable_poles=0
        )
        assert figures["stable"]
        assert "taken for outliers" in figures["warnings"][0]


def test_the_weak_direction_of_a_noisy_dc_gain_is_averaged():
    plant = control.append(lag(3e3), lag(4e3)) * np.array([[1, 0.98], [0.98, 1]])
    for seed in range(5):
        (estimate,) = estimated(swept(plant, np.geomspace(10, 5e4, 401), 0.01, seed)).plants
        assert np.linalg.det(estimate.values[0].real) == pytest.approx(1 - 0.98**2, rel=0.2)


def test_an_ac_coupled_actuator_has_no_dc_gain():
    plant = np.ones((1, 2)) * control.append(lag(3e3), 1 - lag(100))
    (estimate,) = estimated(swept(plant, np.geomspace(10, 1e5, 401), 0.01)).plants
    assert estimate.values[0, 0] == pytest.approx([1, 0], rel=0.01)


def test_a_pendulum_measured_above_its_resonance_claims_no_more_than_its_true_bandwidth():
    plant, lead = mode(1, 0.005, 1e4), control.ss(0, 1, -15, 15.3, DT)
    gain = lead * (1 + integrator(1e-3, DT))
    figures = verify(
        Controller(gain), measurements=[swept(plant, np.geomspace(10, 5e3, 401), 0.01)], unstable_poles=0
    )
    assert (
        0
        < figures["lock_bandwidth_hz"]
        < gridded_figures(stepped_plant(plant, DT, 0), gain)["lock_bandwidth_hz"]
    )
    assert "Measure from 0.1 to 10 Hz" in figures["warnings"][0]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("poles", [1, 2])
def test_an_integrating_plant_with_two_sensors_and_one_actuator(poles, sign):
    plant = np.array([[1], [2.0]]) * integrating(100) * (integrating(100) if poles == 2 else 1) * lag(3e3)
    law = (control.ss(0, 1, -16, 16.3, DT) if poles == 2 else 1) * (1 + integrator(10, DT))
    gain = law * static(sign * np.array([[1.5, -0.25]]), DT)
    assert (radius(stepped_plant(plant, DT, 0), gain) < 1) == (sign > 0)
    for seed in range(3):
        measured = swept(plant, np.geomspace(0.5, 2e4, 300), 0.01, seed)
        assert verify(Controller(gain), measurements=[measured], unstable_poles=0)["stable"] == (sign > 0)


@pytest.mark.parametrize("coupling", [0.05, 0.5])
def test_one_integrator_seen_by_several_entries_is_continued_as_one(coupling):
    mixing = np.array([[1, coupling], [-coupling, 1]])
    plant = mixing * control.append(integrating(100), lag(300)) * mixing
    inverse = np.linalg.inv(mixing)
    gain = inverse * control.append(1 + integrator(10, DT), integrator(50, DT)) * inverse
    assert radius(stepped_plant(plant, DT, 0), gain) < 1
    for seed in range(3):
        assert verify(
            Controller(gain),
            measurements=[swept(plant, np.geomspace(4, 2e4, 400), 0.005, seed)],
            unstable_poles=0,
        )["stable"]


@pytest.mark.parametrize(("sparse_hz", "warned"), [((1, 10), False), ((100, 1000), True)])
def test_a_resonance_could_hide_only_between_sparse_points_that_are_near_the_crossover(sparse_hz, warned):
    hz = np.geomspace(1, 2e4, 1000)
    hz = hz[(hz < sparse_hz[0]) | (hz > sparse_hz[1]) | (np.arange(1000) % 10 == 0)]
    figures = verify(
        Controller(integrator(200, DT)), measurements=[swept(lag(3e3), hz, 0.04)], unstable_poles=0
    )
    assert any("could hide" in each for each in figures["warnings"]) == warned


def test_measuring_again_as_a_warning_says_removes_it():
    plant, gain = lag(300) + mode(1000, 0.002, 0.01), integrator(80, DT)
    hz = np.geomspace(1, 2e4, 100)
    warnings = verify(Controller(gain), measurements=[swept(plant, hz, 0.02)], unstable_poles=0)["warnings"]
    bands = np.array(re.findall(r"from (\S+) to (\S+) Hz with (\d+) points", " ".join(warnings)), float)
    assert bands[0, 0] < 1000 < bands[0, 1]
    again = np.unique(np.r_[hz, *(np.geomspace(low, high, int(count)) for low, high, count in bands)])
    assert (
        verify(Controller(gain), measurements=[swept(plant, again, 0.02)], unstable_poles=0)["warnings"] == []
    )
