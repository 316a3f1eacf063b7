"""A design from a noisy, coarse sweep is judged on the plant that the sweep came from."""

from functools import cache

import control
import numpy as np
import pytest

import cavlock
from cavlock import (
    MeasuredNoise,
    NoiseSource,
    Plant,
    Problem,
    Requirements,
    Response,
    Spectrum,
    Timing,
    create,
)
from cavlock.search import ResidualRms, Search
from cavlock.search.goals.margins import Bandwidth
from cavlock.systems.specification import Variation
from support.plants import lag, mode, response_of

TIMING = Timing(sample_rate_hz=200e3, delay_s=5e-6)
PLANTS = {
    "sharp modes": (
        (0.4 * mode(2900, 0.004) + 0.6 * mode(8100, 0.003)) * lag(15e3),
        np.geomspace(10, 60e3, 90),
    ),
    "above its resonance": (1e6 * mode(3, 0.01), np.geomspace(20, 90e3, 150)),
}
QUICK = {"fastest": {"effort": 0.02}, "pi": {}, "h-infinity": {"effort": 0.1}}


@cache
def swept(name):
    system, hz = PLANTS[name]
    noise = np.random.default_rng(4).normal(size=(len(hz), 1, 1, 2)) @ [0.007, 0.007j]
    sweep = Response(hz, response_of(system, hz) * (1 + noise))
    model = cavlock.identify(sweep, order=system.nstates).value
    return Problem(model, TIMING, measurements=(sweep,), requirements=Requirements(max_order=5))


@pytest.mark.parametrize(
    ("name", "method"), [*(("sharp modes", method) for method in QUICK), ("above its resonance", "fastest")]
)
def test_the_reported_figures_are_the_true_ones(name, method):
    controller = create("synthesizer", method, **QUICK[method]).synthesize(swept(name)).value
    reported, true = swept(name).verify(controller), cavlock.verify(controller, model=Plant(PLANTS[name][0]))
    assert reported["peak_sensitivity"] <= 1.5
    assert true["peak_sensitivity"] <= 1.62
    assert reported["lock_bandwidth_hz"] <= 1.1 * true["lock_bandwidth_hz"]
    assert method != "fastest" or true["lock_bandwidth_hz"] > 1000  # a PI reaches about 30 Hz


def test_the_search_says_what_to_measure_again():
    (warning,) = create("synthesizer", "pi").synthesize(coarse()).warnings
    low, high = (float(word) for word in warning.split("again from ")[1].split(" Hz")[0].split(" to "))
    assert low < 2900 < high
    assert float(warning.split("with points ")[1].split()[0]) < 2 * 0.004 * 2900


@pytest.mark.parametrize(("system", "from_the_verdict"), [(lag(60e3), True), (lag(3e3), False)])
def test_the_band_beyond_the_measurement_is_advised_once(system, from_the_verdict):
    hz = np.geomspace(10, 12e3, 200)
    problem = Problem(Plant(system), TIMING, measurements=(Response(hz, response_of(system, hz)),))
    outcome = create("synthesizer", "pi").synthesize(problem)
    of_verdict = problem.verify(outcome.value)["warnings"]
    assert sum("from 12000" in each for each in (*outcome.warnings, *of_verdict)) == 1
    assert bool(of_verdict) == from_the_verdict


@pytest.mark.parametrize("below", ["flat", "slope"])
def test_continuing_a_spectrum_leaves_the_least_lock_bandwidth_alone(below):
    hz = np.geomspace(10, 1e5, 100)
    drift = NoiseSource(Spectrum(hz, 1 / hz), {"y1": 1, "length": 1})
    noise = MeasuredNoise({"drift": drift}, {"length": "y1"})
    problem = Problem(Plant(lag(2e4)), TIMING, noise=noise, variation=Variation(noise_below=below))
    limits = Search(problem, ResidualRms())._posing._loop_limits()
    assert [each.hz for each in limits if isinstance(each, Bandwidth)] == pytest.approx([1])


def coarse():
    hz = np.geomspace(10, 90e3, 60)
    noise = np.random.default_rng(0).normal(size=(len(hz), 1, 1, 2)) @ [0.02, 0.02j]
    sweep = Response(hz, response_of(mode(2900, 0.004), hz) * (1 + noise))
    return Problem(Plant(mode(2900, 0.004)), TIMING, measurements=(sweep,))


def test_fastest_is_never_worse_than_the_best_pi():
    name = "sharp modes"
    search = Search(swept(name))
    fastest = create("synthesizer", "fastest", effort=1e-4).synthesize(swept(name)).value
    assert not search.design_of("pi") < search.verify(fastest)


def test_one_lucky_point_does_not_flatter_a_narrow_peak():
    # The controller rings at one measured frequency, and the point there happens to read low.
    hz, plant = np.geomspace(10, 90e3, 300), lag(20e3)
    noise = np.random.default_rng(0).normal(size=(len(hz), 1, 1, 2)) @ [0.1, 0.1j]
    noise[99:102] = -0.2
    problem = Problem(
        Plant(plant), TIMING, measurements=(Response(hz, response_of(plant, hz) * (1 + noise)),)
    )
    controller = Search(problem).verify(control.ss(0, 1, 2 * np.pi * hz[100] * 0.01, 0) * mode(hz[100], 0.01))
    true = cavlock.verify(controller.controller, model=Plant(plant))["peak_sensitivity"]
    assert controller.figures["peak_sensitivity"] == pytest.approx(true / 1.05)


def test_scatter_as_large_as_a_weak_direction_still_allows_a_fast_lock():
    plant = control.ss([], [], [], [[1, 0.975], [0.975, 1]]) * control.append(lag(2e3), lag(3e3))
    hz = np.geomspace(10, 60e3, 300)
    noise = np.random.default_rng(0).normal(size=(len(hz), 2, 2, 2)) @ [0.007, 0.007j]
    sweep = Response(hz, response_of(plant, hz) * (1 + noise))
    wanted = Requirements(max_order=2, disk_margin=0)
    problem = Problem(
        cavlock.identify(sweep, order=2).value, TIMING, measurements=(sweep,), requirements=wanted
    )
    # Room for twice that scatter would leave about 50 Hz.
    assert Search(problem).grow(effort=0.02).value > 250
