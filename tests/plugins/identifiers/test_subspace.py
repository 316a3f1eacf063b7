import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cavlock
from cavlock import CavlockError, Response
from cavlock_plugins.identifiers.subspace import Subspace
from support.plants import TWO_PI, lag, mode, random_plant, reference_plant, response_of, sharp_plant

HZ = np.geomspace(10, 1e4, 600)


def fit(values, hz=HZ, std=None, **settings):
    return Subspace(**settings).identify(Response(hz, values, std=std))


def errors(outcome, truth, hz=HZ):
    misfit = response_of(outcome.value.system, hz) - truth
    return np.linalg.norm(misfit, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2))


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


def with_noise(values, std, seed=0):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *values.shape))
    return values + std * (real + 1j * imaginary) / np.sqrt(2)


@pytest.mark.parametrize(
    ("plant", "order", "limit"),
    [(reference_plant(), 14, 1e-7), (reference_plant(), 13, 1e-2), (sharp_plant(), 14, 1e-7)],
)
def test_recovers_filtered_plants_at_every_point(plant, order, limit):
    truth = response_of(plant, HZ)
    outcome = fit(truth, order=order)
    assert errors(outcome, truth).max() < limit
    assert outcome.value.order == order
    assert not outcome.value.system.D.any()
    assert not outcome.warnings


def test_a_pole_that_the_data_cannot_place_does_no_harm():
    # Zeros stand in for the pole at 100 kHz to within rounding, so the 15th lands anywhere, on either side.
    truth = response_of(reference_plant(), HZ)
    outcome = fit(truth, order=15)
    assert errors(outcome, truth).max() < 1e-7
    assert outcome.value.system.poles().real.max() < 0
    assert not outcome.diagnostics.get("looks_unstable")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("std_known", [False, True])
def test_one_percent_noise_leaves_under_half_a_percent(seed, std_known):
    truth = response_of(reference_plant(), HZ)
    std = 0.01 * np.abs(truth)
    outcome = fit(with_noise(truth, std, seed), std=std if std_known else None, order=13)
    assert rms(errors(outcome, truth)) < 0.005


@pytest.mark.parametrize("weighting", ["relative", "noise"])
def test_std_discounts_a_noisy_stretch(weighting):
    truth = response_of(mode(500, 0.05) * lag(50), HZ)
    std = np.abs(truth) * np.where(HZ > 2000, 1, 1e-3)[:, None, None]
    measured = with_noise(truth, std)
    assert rms(errors(fit(measured, std=std, order=3, weighting=weighting), truth)) < 3e-3
    assert rms(errors(fit(measured, order=3), truth)) > 1e-2


def test_five_decades_and_over_100_db():
    hz = np.geomspace(1, 1e5, 1500)
    modes = control.parallel(*(mode(f, 0.01, 0.2) for f in (5, 60, 700, 8e3, 6e4)))
    truth = response_of(lag(2) * modes, hz)
    assert np.abs(truth).max() > 1e5 * np.abs(truth[-1])
    assert errors(fit(truth, hz, order=11), truth, hz).max() < 1e-6


@given(st.integers(0, 1000), st.integers(1, 3), st.integers(1, 3))
def test_recovers_any_shape_on_any_spacing(seed, outputs, inputs):
    plant = random_plant(seed, outputs, inputs)
    hz = np.sort(10 ** np.random.default_rng(seed).uniform(1, 4, 150))
    outcome = fit(response_of(plant, hz), hz, order=6 + min(outputs, inputs), iterations=3)
    assert errors(outcome, response_of(plant, HZ)).max() < 1e-6


@pytest.mark.parametrize("weighting", ["relative", "absolute"])
def test_units_of_signals_and_time_do_not_matter(weighting):
    measured = with_noise(response_of(random_plant(1, 3, 2), HZ), 0.003)
    units = np.outer([1e-9, 1, 3e6], [7e4, 1e-3])
    plain = fit(measured, order=8, weighting=weighting).value.response(HZ)
    scaled = fit(measured * units, 1e3 * HZ, order=8, weighting=weighting).value.response(1e3 * HZ)
    np.testing.assert_allclose(scaled / units, plain, rtol=1e-6)


@pytest.mark.parametrize(
    "plant",
    [
        control.append(mode(300, 0.02), 1e-9 * lag(40)),
        control.series(*[lag(200)] * 5),
        control.ss([[-100, 0], [50, -3000]], np.eye(2), np.eye(2), 0),
    ],
    ids=["uncoupled", "repeated poles", "triangular"],
)
@pytest.mark.parametrize("excess", [0, 7])
def test_awkward_structure_and_excess_order(plant, excess):
    truth = response_of(plant, HZ)
    outcome = fit(truth, order=plant.nstates + excess)
    assert errors(outcome, truth).max() < 1e-5
    assert outcome.value.system.poles().real.max() < 0


def test_singular_values_drop_after_the_true_order():
    values = fit(response_of(mode(300, 0.02) * lag(40), HZ), order=6).diagnostics["singular_values"]
    assert values[3] < 1e-8 * values[2]


def test_reported_errors_are_those_of_the_model():
    truth = response_of(reference_plant(), HZ)
    outcome = fit(truth, order=4)
    relative = errors(outcome, truth)
    assert outcome.diagnostics["worst_relative_error"] == pytest.approx(relative.max())
    assert outcome.diagnostics["worst_error_at_hz"] == pytest.approx(HZ[relative.argmax()])
    assert outcome.diagnostics["rms_error"] == pytest.approx(rms(relative * truth.ravel()) / rms(truth))
    assert any("misses the measurement" in warning for warning in outcome.warnings)


def test_unstable_poles_are_kept_or_mirrored_with_a_warning():
    truth = response_of(mode(300, -0.1), HZ)
    assert errors(fit(truth, order=2, stable=False), truth).max() < 1e-7
    mirrored = fit(truth, order=2)
    np.testing.assert_allclose(mirrored.value.system.poles().real, -0.1 * TWO_PI * 300)
    assert "stable = false" in mirrored.warnings[0]


def test_feedthrough_is_fitted_or_stood_in_for_by_a_bounded_pole():
    truth = response_of(mode(300, 0.1) + 0.5, HZ)
    assert errors(fit(truth, order=2, feedthrough=True), truth).max() < 1e-9
    without = fit(truth, order=3)
    assert np.abs(without.value.system.poles()).max() < 101 * TWO_PI * HZ[-1]
    assert errors(without, truth).max() < 0.02
    assert any("moved down" in warning for warning in without.warnings)


@pytest.mark.parametrize("feedthrough", [False, True])
def test_a_constant_response_gives_a_finite_model(feedthrough):
    truth = np.full((len(HZ), 1, 1), 2.0)
    assert errors(fit(truth, order=2, feedthrough=feedthrough), truth).max() < 0.02


def test_the_fewest_points_suffice_and_names_carry_over():
    hz, plant = np.geomspace(100, 1000, 5), mode(300, 0.1) * lag(200)
    response = Response(hz, response_of(plant, hz), inputs=["piezo"], outputs=["error"])
    outcome = cavlock.create("identifier", "subspace", order=3).identify(response)
    assert errors(outcome, response_of(plant, HZ)).max() < 1e-6
    assert (outcome.value.actuators[0].name, outcome.value.sensors[0].name) == ("piezo", "error")


def test_bad_input_names_its_cause():
    truth = response_of(lag(100), HZ)
    with pytest.raises(CavlockError, match="'order' is missing"):
        cavlock.create("identifier", "subspace")
    with pytest.raises(CavlockError, match="Too few points for order 13"):
        fit(truth[:14], HZ[:14], order=13)
    with pytest.raises(CavlockError, match="needs the measurement's std"):
        fit(truth, order=1, weighting="noise")
    with pytest.raises(CavlockError, match="input 'u2' is zero everywhere"):
        fit(truth * [[1, 0]], order=1)


def test_measured_cavity(public_data):
    hz, real, imaginary = np.loadtxt(public_data / "cavity/plant.csv", delimiter=",", skiprows=1).T
    band = Response(hz, real + 1j * imaginary).band(10, 1e5)
    outcome = Subspace(order=24).identify(band)
    assert outcome.value.response(0).item() == pytest.approx(-12, rel=0.05)
    assert rms(errors(outcome, band.values[:8000], band.frequency_hz[:8000])) < 0.05
    assert np.abs(outcome.value.system.poles() / TWO_PI - 28.8e3j).min() < 150


def test_measured_mirror_predicts_its_test_response(public_data):
    train, test = (np.load(public_data / f"mirror/response_100mV_{part}.npz") for part in ("train", "test"))
    outcome = fit(train["response"], train["frequency_hz"], order=28)
    assert np.median(errors(outcome, test["response"], test["frequency_hz"])) < 0.15
