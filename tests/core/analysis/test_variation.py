"""The range of stable gains, the unity-gain frequency and the worst case, against closed forms."""

import control
import numpy as np
import pytest

import cavlock
from cavlock import Plant, Problem, Target, Timing, Variation
from cavlock.numerics import bilinear, low_pass, resonance, state_space
from cavlock.problem import cases_of

DT = 1e-4
TIMING = Timing(sample_rate_hz=1 / DT)
INTEGRATOR = state_space(0, 1 / DT, 1, 0)  # sampled, it is 1 / (z - 1)


def static(gain):
    gain = np.atleast_2d(gain)
    return control.ss([], [], [], gain, DT)


def figures(system, gain, **more):
    problem = Problem(Plant(system), TIMING, **{"variation": None} | more)
    found = problem.verify(problem.controller(gain))
    return found, problem.failures(found)


@pytest.mark.parametrize("gain", [0.01, 0.5, 1.5])
def test_an_integrating_plant_is_stable_from_no_gain_up_to_two(gain):
    found, _ = figures(INTEGRATOR, static(gain))
    assert found["stable_gain_range"] == pytest.approx([0, 2 / gain])
    assert found["unity_gain_hz"] == pytest.approx(np.arcsin(gain / 2) / (np.pi * DT), rel=1e-3)


def test_an_unstable_plant_needs_a_least_gain():
    pole = np.exp(500 * DT)
    found, _ = figures(state_space(500, 500, 1, 0), static(4))
    assert found["stable_gain_range"] == pytest.approx([1 / 4, (pole + 1) / (pole - 1) / 4], rel=1e-4)
    angle = np.arccos((1 + pole**2 - 16 * (pole - 1) ** 2) / (2 * pole))
    assert found["unity_gain_hz"] == pytest.approx(angle / (2 * np.pi * DT), rel=1e-3)


def test_a_loop_that_never_reaches_a_gain_of_one_has_no_unity_gain_frequency():
    assert figures(low_pass(100), static(0.5))[0]["unity_gain_hz"] == 0


def test_of_two_mixed_loops_the_faster_sets_the_range_and_the_slower_the_frequency():
    mix = np.array([[1, 0.7], [-0.4, 2]])
    plant = state_space(np.zeros((2, 2)), np.eye(2) / DT, mix, np.zeros((2, 2)))
    found, _ = figures(plant, static(np.diag([0.05, 0.4]) @ np.linalg.inv(mix)))
    assert found["stable_gain_range"] == pytest.approx([0, 5])
    assert found["unity_gain_hz"] == pytest.approx(np.arcsin(0.025) / (np.pi * DT), rel=1e-3)


@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (1, 2), (2, 1), (3, 3)])
@pytest.mark.parametrize("first_pole", [-300, 0, 300])
def test_the_range_ends_where_an_eigenvalue_leaves_the_unit_circle(shape, first_pole):
    rng = np.random.default_rng([*shape, first_pole + 300])

    def radius(factor):
        return np.abs(control.feedback(sampled * gain * factor, np.eye(shape[0])).poles()).max()

    while True:
        a = np.diag([first_pole, *-rng.uniform(500, 9000, 3)]) + np.triu(rng.normal(0, 2000, (4, 4)), 1)
        plant = state_space(
            a, rng.normal(0, 1000, (4, shape[1])), rng.normal(size=(shape[0], 4)), np.zeros(shape)
        )
        sampled, gain = control.c2d(plant, DT), static(rng.normal(size=shape[::-1]))
        if radius(1) < 0.999:
            break
    low, high = figures(plant, gain)[0]["stable_gain_range"]
    assert all(radius(each) < 1 for each in np.geomspace(1.002 * low or 1e-4, 0.998 * high, 12))
    assert radius(1.002 * high) > 1
    assert radius(0.998 * low) > 1 if low else first_pole <= 0


@pytest.mark.parametrize(
    ("lowest", "passes"), [("auto", True), (1, True), (0.26, True), (0.24, False), (0, False)]
)
def test_the_verdict_holds_a_loop_to_a_stated_lowest_gain(lowest, passes):
    _, failures = figures(state_space(500, 500, 1, 0), static(4), variation=Variation(lowest_gain=lowest))
    assert ["unstable below 0.25 of its gain" in each for each in failures] == ([] if passes else [True])


def test_the_worst_gain_of_an_integrator_has_a_closed_form_and_words():
    found, _ = figures(INTEGRATOR, static(1), variation=Variation(delay_samples=0))
    assert found["variation"]["peak_sensitivity"] == pytest.approx(2 / (2 - 1.2))
    assert found["variation"]["case"]["words"] == "the gain 20% higher"
    found, failures = figures(INTEGRATOR, static(1.9), variation=Variation(delay_samples=0))
    assert not found["variation"]["stable"]
    assert "unstable with the gain" in failures[0]


def test_the_words_name_only_the_resonance_that_matters():
    plant = (0.9 * resonance(300, 0.01) + 0.1 * resonance(4000, 0.1)) * low_pass(1000)
    notch = bilinear(control.ss(control.tf([1, 38, 1885**2], [1, 1885, 1885**2])), DT)
    found, _ = figures(
        plant, bilinear(state_space(0, 1, 150, 0), DT) * notch, variation=Variation(resonances=0.03)
    )
    case = found["variation"]["case"]
    assert case["words"].startswith("the resonance at 300 Hz 3% ")
    assert ("3% lower" in case["words"]) == (case["resonances"][0]["shift"] < 0)
    assert "4,000" not in case["words"]


def test_the_delay_varies_beyond_each_end_of_a_targets_range():
    timing, target = Timing(sample_rate_hz=1 / DT, delay_s=2 * DT), Target(delay_s=2 * DT, least_delay_s=DT)
    problem = Problem(Plant(INTEGRATOR), timing, target=target, variation=Variation(gain=0))
    assert cases_of(problem).outlines()[0].varied.delays_s[[0, -1]] == pytest.approx([-1.25 * DT, 0.25 * DT])
    found = problem.verify(problem.controller(static(0.2)))["variation"]
    longest = cavlock.verify(cavlock.Controller(static(0.2), delay_s=2.25 * DT), model=problem.model)
    assert found["peak_sensitivity"] == pytest.approx(longest["peak_sensitivity"], rel=1e-3)
    assert found["case"]["words"] == "the delay 0.25 samples longer"


def test_a_chain_of_modes_in_series_keeps_its_roll_off():
    chain = resonance(3, 0.01) * resonance(7, 0.01) * resonance(20, 0.01)
    case = cases_of(Problem(Plant(chain), TIMING, variation=Variation(gain=0, delay_samples=0))).outlines()[0]
    far = (case.extremes.hz > 60) & (case.extremes.hz < 1000)
    ratios = case.extremes.plants[far] / case.varied.case.sampled(case.extremes.hz[far])
    # Each of the three scales it by the square of its frequency.
    assert 0.02 < np.abs(ratios - 1).max() < 0.15


@pytest.mark.parametrize("shift", [-0.03, 0.03])
def test_a_mode_moves_behind_its_filter(shift):
    def plant(hz):
        return Plant((0.3 * resonance(hz, 0.002) + 0.7) * low_pass(100) * low_pass(400))

    varied = cases_of(Problem(plant(2000), TIMING, variation=Variation(resonances=0.03))).outlines()[0].varied
    deviation, hz = 0 * varied.low, np.linspace(1800, 2200, 401)
    deviation[varied.shifts] = shift
    moved = cases_of(Problem(plant(2000 * (1 + shift)), TIMING)).fit.sampled(hz)
    assert varied.fixed(deviation)(hz) == pytest.approx(moved, rel=5e-3)
