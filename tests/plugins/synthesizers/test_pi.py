import control
import numpy as np
import pytest

from cavlock import CavlockError, Plant, Problem, Requirements, Response, Timing, create
from cavlock.search import Search
from support.plants import lag, mode, random_plant, response_of

TIMING = Timing(sample_rate_hz=50e3, delay_s=20e-6)


def designed(system, settings=None, **requirements):
    problem = Problem(Plant(system), TIMING, requirements=Requirements(**requirements))
    outcome = create("synthesizer", "pi", **(settings or {})).synthesize(problem)
    return outcome, problem.verify(outcome.value)


@pytest.mark.parametrize("gain", [1, -3e-9])
def test_it_is_no_slower_than_cancelling_a_lag_whatever_the_unit(gain):
    # Cancelling the lag leaves w exp(-s T) / s, which has a peak of 1.5 at w T = 0.44.
    outcome, figures = designed(gain * lag(200))
    assert figures["peak_sensitivity"] == pytest.approx(1.495, abs=0.005)
    assert figures["lock_bandwidth_hz"] > 0.44 / 30e-6 / (2 * np.pi) / 1.5
    assert outcome.diagnostics["integral"] * gain == pytest.approx(
        designed(lag(200))[0].diagnostics["integral"], rel=0.01
    )


def test_a_notch_lands_on_the_resonance_and_its_diagnostics_repeat_the_design():
    plant = mode(800, 0.01)
    outcome, figures = designed(plant, {"notches": 1})
    assert outcome.diagnostics["notches"][0]["frequency_hz"] == pytest.approx(800, rel=0.1)
    assert figures["lock_bandwidth_hz"] > 10 * designed(plant)[1]["lock_bandwidth_hz"]
    assert designed(plant, outcome.diagnostics)[1] == figures


def test_fixed_gains_give_the_textbook_response():
    notch = {"frequency_hz": 100, "damping": 0.3, "depth": 0.1}
    outcome, _ = designed(lag(200), {"proportional": 0.2, "integral": 30, "notches": [notch]})
    hz = np.array([1, 30, 100, 150])
    s = 1j * hz / 100
    expected = (0.2 + 30 / (2j * np.pi * hz)) * (s * s + 0.06 * s + 1) / (s * s + 0.6 * s + 1)
    np.testing.assert_allclose(response_of(outcome.value.system, hz)[:, 0, 0], expected, rtol=1e-3)


@pytest.mark.parametrize("shape", [(2, 2), (3, 2), (1, 2)])
def test_any_shape_meets_the_margins(shape):
    outcome, figures = designed(random_plant(1, *shape), gain_margin_db=14, phase_margin_deg=65)
    assert not outcome.warnings
    assert figures["order"] == min(shape)
    assert figures["gain_margin_db"] >= 14
    assert figures["phase_margin_deg"] >= 65
    assert figures["lock_bandwidth_hz"] > 10


@pytest.mark.parametrize("pole", [0, 300])
def test_it_holds_an_integrating_or_unstable_plant(pole):
    _, figures = designed(control.ss(pole, 1, -50, 0))
    assert figures["peak_sensitivity"] <= 1.5
    assert figures["lock_bandwidth_hz"] > 500


def test_an_impossible_goal_gives_the_nearest_design():
    outcome, figures = designed(mode(800, 0.1), peak_sensitivity=0.9)
    assert figures["stable"]
    assert "nearest" in outcome.warnings[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"proportional": 1}, "need `integral`"),
        ({"integral": [[1, 2]]}, "1 rows of 1"),
        ({"notches": [{"frequency_hz": 30e3}]}, "below Nyquist"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(CavlockError, match=message):
        designed(lag(200), settings)


@pytest.mark.parametrize("integral", [-100, 30, 90, 110, 3000])
def test_the_screen_agrees_with_the_core(integral):
    # An integrator around a resonance is stable for gains from 0 to 2 damping w, here 100.
    plant, hz = mode(800, 0.01), np.geomspace(10, 2e4, 3000)
    problem = Problem(Plant(plant), TIMING, measurements=(Response(hz, response_of(plant, hz)),))
    controller = create("synthesizer", "pi", integral=integral).synthesize(problem).value
    estimate, figures = Search(problem)._screen(controller, thin=True), problem.verify(controller)
    assert np.isfinite(estimate.excess) == figures["stable"] == (0 < integral < 100)
    assert np.exp(-estimate.log_cost) == pytest.approx(figures.get("lock_bandwidth_hz", 0), rel=0.01)
