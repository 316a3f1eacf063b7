"""The keys for what a lab really has: included noise, sampled plants, the delay and the variation."""

import json
import tomllib

import numpy as np
import pytest
from typer.testing import CliRunner

import cavlock
from cavlock import CavlockError, Plant, Response, Spectrum, Study, Timing
from cavlock.analysis.loop.sampled_measurement import SampledMeasurement
from cavlock.analysis.loop.sampled_model import SampledModel
from cavlock.cli.app import app
from cavlock.comparing.subsets import subset
from cavlock.files import spectrum_csv
from cavlock.numerics import resonance
from cavlock.pipeline.run import study_problem
from cavlock.problem import cases_of
from cavlock.study.included_noise import clearly_below, subtracted
from cavlock.study.sampled_plant import as_analogue
from cavlock.study.seen_variation import covering, seen_variation

RATE = 1e4
TIMING = Timing(sample_rate_hz=RATE, delay_s=1 / RATE)
HZ = np.geomspace(1, RATE / 2, 200)
LAG = Response(HZ, 2 / (1 + 1j * HZ / 300))


def study(**tables):
    base = {
        "format": 1,
        "identify": {"method": "maximum-likelihood", "order": 1},
        "synthesize": {"method": "pi"},
        "discretize": {"sample_rate_hz": RATE},
    }
    return Study(**base | tables)


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("design")
    cavlock.run(study(require={"peak_sensitivity": 1.5}, variation=False), out, plant=LAG)
    return out


def test_a_written_study_states_the_default_delay_and_no_variation(folder):
    written = tomllib.loads((folder / "study.toml").read_text())
    assert (written["discretize"]["delay_s"], written["variation"]) == (1 / RATE, False)
    assert any("takes one sample" in each for each in cavlock.StoredResult(folder).record["warnings"])
    (folder.parent / "child.toml").write_text(f'format = 1\nbase = "{folder.name}"')
    assert Study.load(folder.parent / "child.toml").updated(require={"max_order": 3}).variation is False


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--variation", "gain=2"], "variation.gain = 2"),
        (["--variation", "gian=0.1"], "'gain'"),
        (["--variation", "gain"], "KEY=VALUE"),
        (["--variation", "gain=0.1", "--variation", "gain=0.2"], "twice"),
        (["--variation", "gain=0.1", "--no-variation"], "contradict"),
        (["--variation", "gains.u9=0.1", "--model-order", "1"], "'u9'"),
    ],
)
def test_a_bad_variation_is_named(tmp_path, words, message):
    LAG.save(tmp_path / "plant.csv")
    done = command("design", tmp_path / "plant.csv", "--sample-rate", RATE, "--out", tmp_path / "out", *words)
    assert isinstance(done.exception, CavlockError)
    assert message in str(done.exception)


@pytest.mark.parametrize(("gain", "status", "warns"), [(0.9, 0, False), (1.2, 0, True), (2.0, 3, True)])
def test_check_fails_beyond_the_variation_and_warns_beyond_the_requirements(
    folder, tmp_path, gain, status, warns
):
    Response(HZ, gain * LAG.values).save(tmp_path / "new.npz")
    done = command("check", folder / "result.json", "--plant", tmp_path / "new.npz", "--json")
    figures = json.loads(done.stdout)
    assert (figures["stable"], done.exit_code, bool(figures["failures"])) == (True, status, bool(status))
    assert any("[require]" in each for each in figures["warnings"]) == warns
    assert figures["seen_variation"]["gain"] == pytest.approx(abs(gain - 1), abs=1e-3)


def test_a_sampled_plant_gives_the_figures_of_the_analogue_one(folder):
    stored = cavlock.StoredResult(folder)
    sampled = Response(HZ, SampledModel(stored.model, TIMING.dt, TIMING.delay_s)(HZ))
    true = cavlock.verify(stored.discrete, model=stored.model)["peak_sensitivity"]
    assert cavlock.check(stored, sampled, sampled=True)["peak_sensitivity"] == pytest.approx(true, rel=2e-3)
    assert cavlock.check(stored, sampled)["peak_sensitivity"] > 1.2 * true
    problem = study_problem(study(plant={"sampled": True}), [sampled])
    assert problem.verify(stored.discrete)["peak_sensitivity"] == pytest.approx(true, rel=2e-3)


def test_the_report_says_what_a_sampled_plant_cannot_show_and_no_warning_does(folder, tmp_path):
    sampled = Response(HZ, SampledModel(cavlock.StoredResult(folder).model, TIMING.dt, TIMING.delay_s)(HZ))
    result = cavlock.run(study(plant={"sampled": True}, variation=False), tmp_path, plant=sampled)
    assert "cannot show the motion between samples" in (tmp_path / "report.html").read_text()
    assert not any("between samples" in each for each in result.warnings)


@pytest.mark.parametrize("top", [0.01, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7])
@pytest.mark.parametrize("delay", [0, 0.4, 1])
@pytest.mark.parametrize("lag", [0.5, 1.0, 1.3])
def test_sampling_gives_a_sampled_response_back(top, delay, lag):
    hz, timing = np.linspace(0, top * RATE, 141)[1:], Timing(sample_rate_hz=RATE, delay_s=delay / RATE)
    values = np.exp(-2j * np.pi * hz / RATE * (delay + lag))  # flat, so that it may pass for a feedthrough
    at_nyquist, kept = np.isclose(hz, RATE / 2), hz < RATE / 2 + 1
    values[at_nyquist] = values[at_nyquist].real
    analogue = as_analogue(Response(hz, values), timing).value
    again = SampledMeasurement(analogue, timing.dt, timing.delay_s)(hz[kept])
    assert again.ravel()[3:] == pytest.approx(values[kept][3:], abs=1e-4)


def test_records_at_the_controllers_rate_are_not_silently_taken_as_analogue(folder, tmp_path):
    from scipy.signal import lfilter

    drive, pole = np.random.default_rng(0).standard_normal(20_000), np.exp(-2 * np.pi * 300 / RATE)
    np.save(tmp_path / "u.npy", drive)
    np.save(tmp_path / "y.npy", lfilter([0, 0, 2 * (1 - pole)], [1, -pole], drive))
    file = tmp_path / "plant.npz"
    command("estimate", tmp_path / "u.npy", tmp_path / "y.npy", "--sample-rate", RATE, "--out", file)
    command("read", file, "--save", tmp_path / "copy.npz")
    for path in (file, tmp_path / "copy.npz"):
        assert any("counted twice" in each for each in cavlock.check(folder, path)["warnings"])
    assert cavlock.check(folder, file, sampled=True)["peak_sensitivity"] == pytest.approx(1.5, rel=0.03)
    records = {"input_file": tmp_path / "u.npy", "output_file": tmp_path / "y.npy", "sample_rate_hz": RATE}
    for plant, warns in (
        ({"file": file}, True),
        ({"records": records}, True),
        ({"file": file, "sampled": True}, False),
    ):
        stages, fit = [], {"method": "maximum-likelihood", "order": 1, "stable": True}
        study_problem(study(plant=plant, identify=fit), on_stage=stages.append)
        assert any("counted twice" in each for each in stages[0].warnings) == warns


@pytest.mark.parametrize("averages", [1, 10, 100])
@pytest.mark.parametrize("seed", range(3))
def test_scatter_about_the_floor_is_not_kept_as_a_disturbance(averages, seed):
    hz = np.arange(1.0, 3001)
    true = 1e4 / (1 + (hz / 20) ** 4)
    shown = Spectrum(
        hz, np.sqrt((true + 1) * np.random.default_rng(seed).gamma(averages, 1 / averages, 3000))
    )
    left = subtracted(shown, np.ones(3000)).density ** 2
    assert left[1000:].mean() < 0.15 / np.sqrt(averages)  # clipping alone leaves 0.4 of that scatter
    assert left[:100] == pytest.approx(shown.density[:100] ** 2 - 1, rel=1e-6, abs=10)
    assert clearly_below(shown, np.ones(3000)) is None
    assert clearly_below(shown, np.full(3000, 9.0)) > 100


@pytest.mark.parametrize(
    ("keys", "floor", "taken"),
    [
        ({"includes": ["detector"]}, 2e-3, 1e-3),
        ({"includes": "auto"}, 2e-3, 1e-3),
        ({"includes": "auto"}, 4e-3, 0),
        ({}, 2e-3, 0),
        ({"in_lock": {"pi": {"integral": 50}}}, 2e-3, 1e-3),
    ],
)
def test_an_included_noise_is_subtracted_in_the_spectrums_unit(tmp_path, keys, floor, taken):
    whole = np.hypot(0.1 / HZ, 1e-3)
    shown = whole / np.abs(1 + LAG.values.ravel() * 50 / (2j * np.pi * HZ)) if "in_lock" in keys else whole
    (tmp_path / "noise.csv").write_text(spectrum_csv(HZ, shown))
    noises = {
        "room": {"file": tmp_path / "noise.csv", "to": {"y1": 2, "length": 1}, **keys},
        "detector": {"density": floor, "to": {"y1": 1}},
    }
    problem = study_problem(study(noises=noises, errors={"length": {"like": "y1"}}), [LAG])
    left = problem.noise.sources["room"].spectrum
    assert left(HZ[5:-5]) == pytest.approx(np.sqrt(whole**2 - taken**2)[5:-5], rel=1e-2)


def test_an_error_has_only_its_actuators_share_under_each_condition():
    given = [Response(HZ, gain * LAG.values * [[1, 0.3]]) for gain in (1, 1.5)]
    tables = {
        "errors": {"length": {"like": "y1"}, "stroke": {"like": "y1", "actuators": ["u2"]}},
        "noises": {"push": {"density": 1e-3, "to": {"u1": 1}}},
        "require": {"drift": 0.05},
    }
    whole = study_problem(study(**tables), given)
    for problem, mask in (
        (whole, [0, 1]),
        (subset(whole, ["y1", "u2"]), [1]),
        (subset(whole, ["y1", "u1"]), [0]),
    ):
        for case in cases_of(problem).best:
            for drift in (0.0, 0.05):
                noise = case.moved(problem.timing, drift).noisy.open_loop(HZ[:150])
                assert noise.error_plant[:, 1] == pytest.approx(noise.error_plant[:, 0] * mask)
                assert np.abs(noise.in_errors[:, 1]).max() < 1e-12 < np.abs(noise.in_errors[:, 0]).max()


@pytest.mark.parametrize("seed", range(4))
def test_known_shifts_are_found_and_covered(seed):
    random, hz = np.random.default_rng(seed), np.geomspace(5, RATE / 2, 800)
    shifts, gain, late = random.uniform(-0.06, 0.06, 2), random.uniform(0.6, 1.4), random.uniform(0, 1)

    def plant(shifts=(0, 0), gain=1.0, late=0.0):
        modes = 0.6 * resonance(700 * (1 + shifts[0]), 0.005) + 0.4 * resonance(1900 * (1 + shifts[1]), 0.02)
        return Plant(gain * modes * resonance(4000, 0.7), delay_s=late / RATE)

    def measured(true):
        return Response(
            hz, true.response(hz).ravel() * (1 + 0.01 * random.standard_normal(1600).view(complex))
        )

    seen = seen_variation(plant(), TIMING, [measured(plant(shifts, gain, late))], measured(plant()))
    assert seen["resonances"] == pytest.approx(np.abs(shifts).max(), abs=1e-3)
    assert (seen["gain"], seen["delay_samples"]) == pytest.approx((abs(gain - 1), late), abs=0.02)
    assert all(value >= seen[key] for key, value in covering(seen, None).items())
    same = seen_variation(plant(), TIMING, [measured(plant())])
    assert covering(same, None) == {"resonances": 0.01, "gain": 0.2, "delay_samples": 0.25}
    assert seen_variation(plant(), TIMING, [Response(hz, 1 / (1 + 1j * hz / 30))]) is None
