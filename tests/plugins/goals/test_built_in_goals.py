"""Each built-in goal against a closed form or another library, and its slope against a difference."""

from dataclasses import replace

import allantools
import control
import numpy as np
import pytest
from scipy.signal import lfilter

import cavlock
from cavlock import CavlockError, MeasuredNoise, NoiseSource, Plant, Problem, Signal, Spectrum, Timing
from support.plants import TWO_PI, lag, mode

RATE = 1e4
DT = 1 / RATE
PLANT = 3 * lag(200)


def goal(method, **keys):
    return cavlock.create("goal", method, **keys)


def problem_with(spectrum=1.0, to=("y1", "error"), unit="Hz", plant=PLANT):
    source = NoiseSource(spectrum, dict.fromkeys(to, 1))
    noise = MeasuredNoise({"room": source}, {"error": "y1"}, units={"error": unit})
    return Problem(Plant(plant), Timing(sample_rate_hz=RATE), noise=noise)


def unseen(spectrum, **more):
    """The sensor misses this noise, so the error has just its spectrum."""
    return problem_with(spectrum, to=["error"], **more)


def pi(integral_hz=100, gain=0.1):
    return control.ss(0, 1, TWO_PI * integral_hz, gain).sample(DT, "tustin")


def value(problem, plugin, k=None):
    problem = replace(problem, goals={"it": plugin})
    return problem.verify(problem.controller(pi() if k is None else k))["goals"]["it"]


def curve(problem, plugin):
    metric, drawn = plugin.metric(problem), []

    class Drawing:
        def metric(self, problem):
            return cavlock.LoopFunction(
                value=lambda loop: drawn.append(metric.curve(loop)) or 1,
                needs_noise=True,
                knots_hz=metric.knots_hz,
            )

    value(problem, Drawing())
    return drawn[0]


@pytest.mark.parametrize("of", ["S", "T", "KS", "SG"])
def test_a_response_has_python_controls_peak(of):
    g, k = PLANT.sample(DT), pi()
    s = control.feedback(1, g * k)
    expected = {"S": s, "T": 1 - s, "KS": control.feedback(k, g), "SG": control.feedback(g, k)}[of]
    peak = np.abs(expected(np.exp(1j * TWO_PI * DT * np.geomspace(150, 400, 2000)))).max()
    assert value(problem_with(), goal("response", of=of, band_hz=(150, 400))) == pytest.approx(peak, rel=1e-5)


def test_an_rms_with_and_without_a_weight(tmp_path):
    file = tmp_path / "weight.csv"
    file.write_text("frequency_hz,weight\n10,1\n100,10\n")
    assert value(unseen(2.0), goal("rms", band_hz=(100, 500))) == pytest.approx(40)
    power = 10 + (100**3 - 10**3) / 300 + 100 * 100  # flat, rising and flat again
    weighted = goal("rms", band_hz=(0, 200), weight_file=file)
    assert value(unseen(2.0), weighted) == pytest.approx(2 * np.sqrt(power), rel=1e-3)


def test_a_spectrums_peak_and_its_ratio_to_a_mask():
    problem = unseen(Spectrum([1, 50, 51, 52, 1e3], [9, 1, 7, 1, 1]))
    assert value(problem, goal("spectrum", band_hz=(10, 100))) == pytest.approx(7)
    masked = replace(
        problem, goals={"it": goal("spectrum")}, goal_limits={"it": Spectrum([10, 100], [10, 1])}
    )
    assert value(masked, goal("spectrum")) == pytest.approx(7 / (100 / 51))


@pytest.mark.parametrize("tau_s", [DT, 3 * DT, 77 * DT, 1.0, 3e4])
def test_the_allan_deviation_of_white_noise(tau_s):
    found = value(unseen(3.0), goal("allan-deviation", tau_s=tau_s))
    assert found == pytest.approx(3 / np.sqrt(2 * tau_s), rel=1e-3)


@pytest.mark.parametrize("tau_s", [0.1, 1e4])
def test_the_allan_deviation_of_flicker_noise_and_of_a_random_walk(tau_s):
    hz, allan = np.array([1e-9, 4e3]), goal("allan-deviation", tau_s=tau_s)
    assert value(unseen(Spectrum(hz, hz**-0.5)), allan) == pytest.approx(np.sqrt(2 * np.log(2)), rel=1e-3)
    assert value(unseen(Spectrum(hz, 1 / hz)), allan) == pytest.approx(
        np.pi * np.sqrt(2 * tau_s / 3), rel=2e-3
    )


def test_the_allan_deviation_in_lock_is_that_of_a_simulated_record():
    s = control.tf(control.feedback(1, PLANT.sample(DT) * pi()))
    white = np.random.default_rng(0).normal(size=1_000_000) * np.sqrt(RATE / 2)
    record = lfilter(s.num[0][0], s.den[0][0], white)
    taus, expected, *_ = allantools.oadev(record, RATE, "freq", DT * np.array([1, 4, 20, 100, 5000]))
    found = [value(problem_with(), goal("allan-deviation", tau_s=tau)) for tau in taus]
    assert found == pytest.approx(expected, rel=0.01)
    drawn = curve(problem_with(), goal("allan-deviation", tau_s=taus[2]))
    assert np.exp(np.interp(np.log(taus), np.log(drawn.x), np.log(drawn.y))) == pytest.approx(found, rel=5e-3)


@pytest.mark.parametrize(("h0", "observation_s"), [(10, 1), (500, 1), (0.01, 1e4), (300, 0.1)])
def test_white_frequency_noise_has_a_linewidth_of_pi_h0(h0, observation_s):
    linewidth = goal("linewidth", observation_s=observation_s)
    assert value(unseen(np.sqrt(h0)), linewidth) == pytest.approx(np.pi * h0, rel=2e-3)


def test_slow_noise_makes_a_gaussian_line_and_fast_noise_leaves_the_fourier_limit():
    slow, fast = Spectrum([1, 101], [1e-6, 1e-6]), Spectrum([999, 1e3, 2e3], [0, 1, 1])
    found = value(unseen(slow, unit="m"), goal("linewidth", hz_per_unit=1e9))
    assert found == pytest.approx(2.3548 * 1e4, rel=1e-3)
    assert value(unseen(fast), goal("linewidth", observation_s=2)) == pytest.approx(0.443, rel=1e-3)


@pytest.mark.parametrize(
    ("plant", "k"),
    [
        (PLANT, pi()),
        (PLANT, pi(500, 2)),
        (PLANT, pi(5, 0)),
        (PLANT, control.ss([], [], [], 3, DT)),
        (lag(0.5), pi(3, 0)),
        (mode(700, 0.02), pi(12, 0)),
        (mode(700, 0.1), pi(100, 0)),
    ],
    ids=["usual", "fast", "none", "no integrator", "slow", "slow with ringing", "ringing"],
)
def test_the_overshoot_is_that_of_python_controls_step(plant, k):
    closed = control.feedback(plant.sample(DT) * k)
    step = control.step_response(closed, np.arange(8000) * DT).outputs
    expected = max(step.max() / closed.dcgain() - 1, 0)
    assert value(problem_with(plant=plant), goal("overshoot"), k) == pytest.approx(expected, abs=1e-3)


def test_the_overshoots_curve_is_the_step():
    drawn = curve(problem_with(), goal("overshoot"))
    step = control.step_response(control.feedback(PLANT.sample(DT) * pi()), np.arange(500) * DT).outputs
    assert drawn.y + 1 == pytest.approx(step[np.round(drawn.x / DT).astype(int)], abs=1e-3)
    assert drawn.at == pytest.approx(step.argmax() * DT)


def test_the_overshoot_of_several_loops_is_the_worst_unless_one_is_named():
    plant = Plant(control.append(PLANT, PLANT), sensors=[Signal("a", "V", 1), Signal("b", "m", 5)])
    problem, k = Problem(plant, Timing(sample_rate_hz=RATE)), control.append(pi(), pi(300))
    alone = [value(problem_with(), goal("overshoot"), each) for each in (pi(), pi(300))]
    assert value(problem, goal("overshoot", signal="a"), k) == pytest.approx(alone[0], abs=1e-4)
    assert value(problem, goal("overshoot"), k) == pytest.approx(alone[1], abs=1e-4)


@pytest.mark.parametrize(
    ("method", "keys", "message"),
    [
        ("response", {"of": "S", "band_hz": (9, 1)}, "lower frequency"),
        ("response", {"of": "KS", "outputs": ["y1"]}, "u1"),
        ("response", {"of": "KS", "outputs": []}, "at least 1"),
        ("response", {"of": "S", "inputs": ["y1", "y1"]}, "twice"),
        ("rms", {"signal": "eror"}, "There are: error, u1"),
        ("rms", {"weight_file": "absent.csv"}, "absent.csv"),
        ("allan-deviation", {"tau_s": DT / 2}, "less than one sample"),
        ("linewidth", {}, "hz_per_unit"),
        ("linewidth", {"hz_per_unit": 1, "observation_s": DT}, "two samples"),
        ("overshoot", {"signal": "u1"}, "must name a sensor"),
    ],
)
def test_bad_keys_are_refused_in_words(method, keys, message):
    with pytest.raises(CavlockError, match=message):
        value(problem_with(unit="m"), goal(method, **keys))


def test_a_path_with_no_gain_has_no_frequency_for_its_peak():
    crossed = goal("response", of="KS", inputs=["y1"], outputs=["u2"], band_hz=(100, 200))
    problem = Problem(Plant(control.append(PLANT, PLANT)), Timing(sample_rate_hz=RATE), goals={"it": crossed})
    figures = problem.verify(problem.controller(control.append(pi(), pi())))
    assert (figures["goals"]["it"], figures["goal_details"]["it"]["hz"]) == (0, None)
