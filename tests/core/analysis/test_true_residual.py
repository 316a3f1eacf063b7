"""Motion between samples, rounding and widened spectra, against a simulation and closed forms."""

from dataclasses import replace

import control
import numpy as np
import pytest
from scipy.signal import lfilter

from cavlock import (
    CavlockError,
    MeasuredNoise,
    NoiseSource,
    Plant,
    Problem,
    Response,
    Signal,
    Spectrum,
    Target,
    Timing,
    Variation,
    noise_budget,
)
from cavlock.analysis.noise.widening import widened
from cavlock.analysis.verdict.variation import variation_figures
from cavlock.numerics import frequency_response, state_space
from cavlock.problem import cases_of, goals_of
from cavlock.search import ResidualRms, Search
from cavlock.search.grids.grid_loop import GridLoop
from cavlock.systems.records import plant_from, plant_record
from cavlock.systems.specification import RmsBand

DT, RATE = 1e-4, 3e4
TIMING, RESIDUAL = Timing(sample_rate_hz=1 / DT, delay_s=0.25 * DT), RmsBand(signal="e")
SOUND = Spectrum([1, 10, 4e3], [1, 0.1, 1e-4])


def lag(actuator="u1", sensor="y1"):
    return Plant(state_space(-RATE, RATE, 1, 0), actuators=[actuator], sensors=[sensor])


def posed(model, sound, **more):
    noise = MeasuredNoise({"sound": NoiseSource(sound, {"y1": 1, "e": 1})}, {"e": "y1"})
    return Problem(model, TIMING, noise=noise, residual=RESIDUAL, **{"variation": None} | more)


def integrator(problem, gain=0.5):
    count = len(problem.model.actuators)
    return problem.controller(state_space(1, gain, np.ones((count, 1)), np.full((count, 1), gain), DT))


@pytest.mark.parametrize("measured", [False, True])
def test_a_tone_leaves_what_a_simulation_in_fine_steps_does(measured):
    hz, steps, samples = 2300.0, 40, 400
    tone = np.sqrt(2) * np.sin(2 * np.pi * hz * DT * np.arange(steps * samples) / steps)
    decay, x, u, errors = np.exp(-RATE * DT / steps), 0.0, 0.0, []
    for period in tone.reshape(samples, steps):
        drive = np.full(steps, u)
        drive[steps // 4 :] = u = u - 0.5 * (x + period[0])
        after = lfilter([1 - decay], [1, -decay], drive, zi=[decay * x])[0]
        errors.append(period + np.r_[x, after[:-1]])
        x = after[-1]
    simulated = np.sqrt(np.mean(np.square(errors[100:])))
    assert abs(np.sqrt(np.mean(np.square(errors[100:])[:, 0])) / simulated - 1) > 0.02
    line = Spectrum(hz + np.array([-0.5001, -0.5, 0.5]), [0, 1, 1])
    points = np.geomspace(1, 20 / DT, 400)
    sweeps = (Response(points, lag().response(points)),) * measured
    problem = posed(lag(), line, measurements=sweeps)
    assert problem.verify(integrator(problem))["residual_rms"] == pytest.approx(simulated, rel=5e-3)


def test_rounding_is_a_twelfth_of_the_step_squared_and_the_target_comes_first():
    problem = posed(lag(Signal("u1", range=10)), 0.0)
    slow = integrator(problem, 1e-4)
    # A held white sequence behind a lag keeps this share of its variance.
    share = 1 - (1 - np.exp(-RATE * DT)) / (RATE * DT)
    coarse = replace(problem, model=lag(Signal("u1", range=10, bits=8)))
    on_target = replace(coarse, target=Target(actuator_step=0.5))
    for each, step in ((problem, 10 / 2**15), (coarse, 10 / 2**7), (on_target, 0.5)):
        error = noise_budget(slow, each).errors["e"]
        assert error.rms_by_source["u1 (rounding)"] == pytest.approx(step * np.sqrt(share / 12), rel=3e-3)
        assert each.verify(slow)["residual_rms"] == pytest.approx(error.rms)
        assert error.open_loop_rms == 0


def test_a_sensor_is_rounded_only_if_it_has_bits():
    def residual(sensor, density=0.0):
        problem = posed(lag(sensor=sensor), 0.0)
        noise = replace(problem.noise, sources={"detector": NoiseSource(density, {"y1": 1})})
        return replace(problem, noise=noise).verify(integrator(problem))["residual_rms"]

    assert residual(Signal("y1", range=1)) == 0
    assert residual(Signal("y1", range=1, bits=12)) == pytest.approx(residual("y1", np.sqrt(DT / 6) / 2**11))


def test_a_model_with_noises_gives_one_answer_exactly_and_on_a_grid():
    system = state_space([[-RATE, 0], [0, -100]], [[RATE, 0], [0, 1]], np.ones((2, 2)), np.zeros((2, 2)))
    signals = {"actuators": [Signal("u1", range=1, bits=6)], "sensors": [Signal("y1", range=1, bits=7)]}
    model = Plant(system, delay_s=0.4 * DT, noises=["air"], errors=["e"], **signals)
    problem = Problem(model, TIMING, residual=RESIDUAL, variation=None)
    banded = replace(problem, residual=RmsBand(signal="e", band_hz=(0, 1 / DT)))
    controller = integrator(problem, 0.3)
    error = noise_budget(controller, problem).errors["e"]
    assert min(error.rms_by_source.values()) > 0.1 * error.rms
    assert problem.verify(controller)["residual_rms"] == pytest.approx(error.rms, rel=1e-9)
    assert banded.verify(controller)["residual_rms"] == pytest.approx(error.rms, rel=2e-3)


def test_bits_are_stored_and_need_a_range():
    assert plant_from(plant_record(lag(Signal("u1", range=1, bits=12))), "It").actuators[0].bits == 12
    with pytest.raises(CavlockError, match="no range"):
        Signal("u1", bits=12)


def total(spectrum, hz, **variation):
    noise = widened(
        MeasuredNoise({"n": NoiseSource(spectrum, {"y1": 1})}),
        Variation(**variation),
        Plant(control.ss(-1, 1, 1, 0)),
    )
    return np.sqrt(sum(source.spectrum(hz) ** 2 for source in noise.sources.values()))


@pytest.mark.parametrize(("slope", "kept"), [(1, 0), (0, 0), (-0.5, 0.5), (-2, 1)])
def test_a_rising_spectrum_goes_on_for_two_decades(slope, kept):
    spectrum, hz = Spectrum([100, 1000], [1, 10.0**slope]), np.array([0.01, 1, 10, 50])
    assert total(spectrum, hz) == pytest.approx(np.array([100, 100, 10, 2.0]) ** kept, rel=0.01)
    assert total(spectrum, hz, noise_below="flat") == pytest.approx(1)


def test_a_sensors_own_noise_is_not_continued():
    rising = Spectrum([100, 1000], [1, 0.1])
    sources = {"own": NoiseSource(rising, {"y1": 1}), "room": NoiseSource(rising, {"y1": 1, "length": 1})}
    noise = widened(MeasuredNoise(sources, {"length": "y1"}), Variation(), Plant(control.ss(-1, 1, 1, 0)))
    assert noise.sources.keys() - sources.keys() == {"room (widened)"}


def test_a_line_is_widened_by_its_share():
    spectrum = Spectrum([1, 99.9, 100, 100.1, 1000], [1, 1, 50, 1, 1])
    assert total(spectrum, [90, 96, 100, 104, 110], lines=0.05) == pytest.approx([1, 50, 50, 50, 1], rel=0.01)


def test_a_search_steers_and_ranks_by_the_widened_spectra_and_reports_the_measured_ones():
    system = state_space(np.diag([-RATE, -RATE / 20]), np.diag([RATE, RATE / 20]), [[1, 1]], [[0, 0]])
    model = Plant(system, actuators=[Signal("u1", range=1, bits=8), "u2"])
    problem = posed(model, SOUND, variation=Variation(lines=0.3))
    search, controller = Search(problem, ResidualRms()), integrator(problem, 0.1)
    found, posing = search.verify(controller), search._posing
    assert found.value == pytest.approx(replace(problem, variation=None).verify(controller)["residual_rms"])
    assert np.exp(found._log_cost) > 1.1 * found.value

    grid = posing.cases[0].grid
    loop = GridLoop(grid, frequency_response(controller.system, grid.hz) / search._task.scale.T, [0])
    assert posing.log_residual([loop] * len(posing.cases)) == pytest.approx(np.log(found.value), abs=3e-3)
    assert posing.objective.integrand.on(loop).log == pytest.approx(found._log_cost, abs=3e-3)


def test_the_worst_residual_under_a_variation_of_gain_is_that_of_the_weaker_loop():
    problem = posed(lag(), SOUND, variation=Variation(delay_samples=0))
    controller = integrator(problem, 0.05)
    nominal, goals = problem.verify(controller), goals_of(problem).on_varied
    worst = variation_figures(controller, cases_of(problem), nominal, whole=True, goals=goals)
    assert worst["residual_rms"] == pytest.approx(
        problem.verify(integrator(problem, 0.04))["residual_rms"], 2e-3
    )
