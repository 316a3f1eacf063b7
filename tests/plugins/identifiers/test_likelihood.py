from dataclasses import replace

import control
import numpy as np
import pytest

import cavlock
from cavlock import CavlockError, Response
from cavlock_plugins.identifiers.likelihood.data import Data
from cavlock_plugins.identifiers.likelihood.identifier import MaximumLikelihood
from cavlock_plugins.identifiers.likelihood.jacobian import normal_equations, pack, unpack
from cavlock_plugins.identifiers.likelihood.modal import ModalModel
from support.plants import antialias_filter, lag, mode, random_plant, response_of

pytestmark = pytest.mark.filterwarnings("error")

HZ = np.geomspace(10, 1e4, 300)
RESONANT = lag(80) + mode(700, 0.02, 0.3) + mode(2500, 0.03, -0.2)


def delayed(system, delay_s=0.0, hz=HZ):
    return response_of(system, hz) * np.exp(-2j * np.pi * hz * delay_s)[:, None, None]


def noisy(values, std):
    rng = np.random.default_rng(0)
    return values + std * (rng.normal(size=values.shape) + 1j * rng.normal(size=values.shape)) / np.sqrt(2)


def fit(values, std=None, hz=HZ, **settings):
    return MaximumLikelihood(**settings).identify(Response(hz, values, std=std))


def error(outcome, truth, hz=HZ):
    size = np.abs(truth).max(axis=(1, 2), keepdims=True)
    misfit = np.abs(delayed(outcome.value.system, outcome.value.delay_s, hz) - truth)
    return np.sqrt(np.mean((misfit / np.maximum(size, 1e-3 * size.max())) ** 2))


def test_a_free_mass_is_stable_and_keeps_its_resonances():
    """The mass falls by six decades over the band, and rounding may split its double pole at zero."""
    s = 2j * np.pi * HZ
    modes = [(0, 0, 1), (3000, 0.02, -1), (6500, 0.02, 0.6)]
    truth = sum(k * 1e7 / (s**2 + 4 * np.pi * hz * z * s + (2 * np.pi * hz) ** 2) for hz, z, k in modes)
    model = fit(truth[:, None, None], stable=True).value
    assert model.system.poles().real.max() <= 0
    assert model.response(HZ)[:, 0, 0] == pytest.approx(truth, rel=0.02)


def test_the_jacobian_matches_finite_differences():
    system = control.append(lag(50), lag(-900)) * random_plant(1, 2, 3, modes=2)
    model = replace(ModalModel.of(system), delay=1e-4, d=np.full((2, 3), 0.1))
    rng = np.random.default_rng(0)
    data = Data(2j * np.pi * HZ, noisy(model(2j * np.pi * HZ), 0.1), rng.uniform(0.5, 2, (len(HZ), 2, 3)))
    vector = pack(model)
    steps = 1e-6 * np.r_[np.maximum(np.abs(vector[:-1]), 1), model.delay]
    columns = np.array(
        [
            (data.weights * (unpack(model, vector + h)(data.s) - unpack(model, vector - h)(data.s))).ravel()
            for h in np.diag(steps)
        ]
    ) / (2 * steps[:, None])
    used = np.ones(len(vector), bool)
    used[len(model.sizes) + np.flatnonzero(model.sizes == 1)] = False  # a lone pole has no damping
    columns, misfit = columns[used], (data.weights * (data.values - model(data.s))).ravel()
    size = np.linalg.norm(columns, axis=1)
    curvature, slope = normal_equations(model, data)
    gap = curvature[np.ix_(used, used)] - (columns.conj() @ columns.T).real
    assert np.abs(gap / np.outer(size, size)).max() < 1e-5
    assert np.abs((slope[used] - (columns.conj() @ misfit).real) / size).max() < 1e-5 * np.linalg.norm(misfit)


EXACT = {
    "first order": lag(100),
    "odd order": RESONANT,
    "not square": random_plant(2, 3, 2),
    "identical channels": control.append(lag(90) + mode(700, 0.02), lag(90) + mode(700, 0.02)),
    "double pole": lag(500) * lag(500),
    "filter": antialias_filter(),
    "integrator": control.ss(0, 600, 1, 0) * mode(900, 0.05),
    "two integrators": control.ss(np.zeros((2, 2)), 600 * np.eye(2), np.eye(2), 0) + random_plant(1, 2, 2, 2),
    "feedthrough": RESONANT + 0.5,
    "unstable": lag(-100) + mode(900, -0.05),
}


@pytest.mark.parametrize("name", EXACT)
def test_exact_data_is_fitted_exactly_and_nothing_is_invented(name):
    system = EXACT[name]
    outcome = fit(delayed(system), order=system.nstates, stable=name != "unstable")
    assert error(outcome, delayed(system)) < 1e-8
    assert outcome.value.delay_s == 0
    assert outcome.value.system.D.any() == system.D.any()


@pytest.mark.parametrize("delay_s", [2e-5, 1e-3])
def test_the_delay_is_recovered(delay_s):
    truth = delayed(RESONANT, delay_s)
    outcome = fit(noisy(truth, 0.01 * abs(truth)), order=5)
    assert outcome.diagnostics["delay_s"] == outcome.value.delay_s == pytest.approx(delay_s, abs=3e-7)


@pytest.mark.parametrize(
    ("system", "share"), [(RESONANT, 0), (RESONANT, 0.01), (random_plant(3, 2, 2), 0.01)]
)
def test_validation_finds_the_true_order(system, share):
    truth = delayed(system)
    outcome = fit(noisy(truth, share * abs(truth)))
    order = control.minreal(system, verbose=False).nstates
    scores = {row["order"]: row["validation_error"] for row in outcome.diagnostics["order_choice"]}
    assert outcome.value.system.nstates == order
    assert scores[order - 1] > 1.2 * scores[order]
    assert outcome.diagnostics["order_reason"].startswith(f"Order {order} ")


def test_outliers_are_set_aside_and_named():
    truth = delayed(RESONANT)
    values = noisy(truth, 0.01 * abs(truth))
    values[10::20] *= 4j
    outcome = fit(values, order=5)
    assert error(outcome, truth) < 0.003
    assert outcome.diagnostics["outlier_hz"] == pytest.approx(HZ[10::20])
    assert any("15 of the 300 points" in warning for warning in outcome.warnings)


def test_an_outlier_where_the_plant_is_lost_in_noise_is_not_worth_a_warning():
    truth = delayed(mode(100, 0.7))
    floor = 10 * abs(truth[-20].item())
    values = noisy(truth, floor)
    values[-10] = 30 * floor
    outcome = fit(values, order=2)
    assert outcome.diagnostics["outlier_hz"] == pytest.approx([HZ[-10]])
    assert outcome.warnings == ()


def test_a_pole_far_outside_the_band_is_not_worth_a_warning():
    truth = delayed(lag(1e-4))
    assert fit(noisy(truth, 0.01 * abs(truth)), order=1).warnings == ()


def test_std_weighs_the_points():
    truth = delayed(RESONANT)
    std = abs(truth) * 10 ** np.random.default_rng(1).uniform(-3, 0, truth.shape)
    assert error(fit(noisy(truth, std), std, order=5), truth) < 1e-3


def test_units_do_not_matter():
    truth = delayed(random_plant(4, 2, 2))
    values, units = noisy(truth, 0.01 * abs(truth)), np.outer([1e9, 1], [1, 1e-9])
    plain, scaled = fit(values, order=6).value, fit(values * units, hz=1e9 * HZ, order=6).value
    assert response_of(scaled.system, 1e9 * HZ) / units == pytest.approx(delayed(plain.system), rel=1e-4)


def test_a_poor_fit_and_a_held_pole_are_warned_of():
    assert any("misses" in warning for warning in fit(delayed(RESONANT), order=1).warnings)
    assert any("stable = false" in warning for warning in fit(delayed(mode(900, -0.05)), order=2).warnings)


@pytest.mark.parametrize(
    ("shape", "order", "message"),
    [
        ((5, 1, 1), 4, "Too few points for order 4"),
        ((5, 1, 1), None, "Too few points to choose"),
        ((300, 1, 1), 201, "limit of 200"),
        ((10, 17, 17), 2, "256 entries"),
        ((8000, 16, 16), 2, "2,000,000"),
    ],
)
def test_what_is_too_large_or_too_small_is_refused(shape, order, message):
    with pytest.raises(CavlockError, match=message):
        fit(np.ones(shape, complex), hz=1.0 + np.arange(shape[0]), order=order)


def saved(tmp_path, **arrays):
    np.savez(tmp_path / "plant.npz", frequency_hz=[2, 1], response=np.full((2, 1, 2), 3 + 4j), **arrays)
    return tmp_path / "plant.npz"


def test_coherence_becomes_std(tmp_path):
    response = cavlock.read(saved(tmp_path, coherence=[0.5, 0.8], averages=25))
    assert response.std == pytest.approx(np.array([[[0.5, 0.5]], [[1, 1]]]))


@pytest.mark.parametrize(
    "arrays",
    [{"coherence": [0.5, 80]}, {"coherence": [1, np.nan]}, {"coherence": [1] * 3}, {"averages": 0}],
)
def test_bad_coherence_is_refused(tmp_path, arrays):
    with pytest.raises(CavlockError, match=next(iter(arrays))):
        cavlock.read(saved(tmp_path, **{"coherence": [1, 1]} | arrays))
