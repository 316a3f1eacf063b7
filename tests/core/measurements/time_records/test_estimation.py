import tracemalloc

import numpy as np
import pytest
from scipy import signal

import cavlock
from cavlock.measurements.time_records.estimation import RecordsTable, estimate_from_files

RATE = 1000.0
POLES = np.array([[0.5, -0.3], [0.7, 0.2], [0.0, 0.6]])
GAINS = np.array([[1.0, 0.4], [-0.5, 2.0], [0.3, 0.3]])


def plant(u):
    """Three outputs, two inputs, each path g / (z - p), from rest."""
    return np.stack(
        [
            sum(
                signal.lfilter([0, g], [1, -p], u[:, j], axis=0)
                for j, (g, p) in enumerate(zip(*row, strict=True))
            )
            for row in zip(GAINS, POLES, strict=True)
        ],
        axis=1,
    )


def truth(hz):
    return GAINS / (np.exp(2j * np.pi * hz / RATE)[:, None, None] - POLES)


def estimate(u, y, **settings):
    return cavlock.estimate(u, y, sample_rate_hz=RATE, **settings)


def multisines(random, realisations, periods, channels=2):
    spectrum = np.zeros((129, channels, realisations), complex)
    spectrum[1:101] = 16 * np.exp(2j * np.pi * random.random((100, channels, realisations)))
    return np.tile(np.fft.irfft(spectrum, axis=0), (periods, 1, 1))


def calibration(responses, right):
    """The RMS of error over claimed standard deviation, for each entry."""
    scores = [np.abs(one.values - right(one.frequency_hz)) / one.std for one in responses]
    return np.sqrt(np.mean(np.square(scores), axis=(0, 1)))


def test_the_mirror_response_is_reproduced(public_data):
    folder = public_data / "mirror"
    table = RecordsTable(
        input_file=folder / "u_100mV_train.npy", output_file=folder / "y_100mV_train.npy", sample_rate_hz=6400
    )
    outcome, known = estimate_from_files(table), np.load(folder / "response_100mV_train.npz")
    np.testing.assert_allclose(outcome.value.frequency_hz, known["frequency_hz"])
    np.testing.assert_allclose(outcome.value.values, known["response"], rtol=1e-10)
    assert not outcome.warnings


@pytest.mark.parametrize("spacing", ["linear", "log"])
def test_round_trip_from_excite(spacing):
    made = cavlock.excite(
        sample_rate_hz=RATE, band_hz=(5, 400), period_samples=256, inputs=2, line_count=30, spacing=spacing
    )
    u = np.tile(made.value[..., 0], (4, 1, 1))
    outcome = estimate(u, plant(u), period_samples=256, transient_periods=1)
    np.testing.assert_allclose(outcome.value.frequency_hz, made.diagnostics["frequency_hz"])
    np.testing.assert_allclose(outcome.value.values, truth(outcome.value.frequency_hz), rtol=1e-10)
    untold = estimate(u, plant(u))  # it finds the period, and drops the transient
    assert untold.diagnostics["unsettled_periods"] >= 1
    np.testing.assert_allclose(untold.value.values, outcome.value.values, rtol=1e-6)
    assert "repeat every 256 samples" in " ".join(estimate(u, plant(u), method="welch").warnings)
    assert "last 5 samples" in estimate(u[:-251], plant(u)[:-251], period_samples=256).warnings[-1]


@pytest.mark.parametrize(("realisations", "periods"), [(2, 2), (2, 8), (3, 2), (4, 1), (4, 2), (8, 4)])
def test_periodic_std_by_monte_carlo(realisations, periods):
    random, found = np.random.default_rng(1), []
    for _ in range(30):
        u = multisines(random, realisations, periods + 1)
        y = plant(u)
        y += np.array([1e-3, 1e-2, 1e-4])[:, None] * random.normal(size=y.shape)
        u = u + 1e-5 * random.normal(size=u.shape)
        found.append(estimate(u, y, period_samples=256, transient_periods=1).value)
    np.testing.assert_allclose(calibration(found, truth), 1, atol=0.13)


def test_blocks_see_distortion_that_periods_do_not():
    random, found = np.random.default_rng(2), []
    for _ in range(30):
        u = multisines(random, 4, 2, channels=1)
        y = u + 0.05 * u**3 + 1e-4 * random.normal(size=u.shape)
        outcome = estimate(u, y, period_samples=256)
        found.append(outcome.value)
    # The best linear approximation of a cube, for 100 equal lines.
    np.testing.assert_allclose(calibration(found, lambda _: 1 + 0.15 * u.var() * 0.995), 1, atol=0.15)
    figures = outcome.diagnostics
    assert figures["median_relative_total_std"] > 100 * figures["median_relative_noise_std"]


@pytest.mark.parametrize("samples", [1024, 16384])
def test_welch_std_by_monte_carlo(samples):
    random, found = np.random.default_rng(3), []
    for _ in range(30):
        u = random.normal(size=(samples, 2)) @ [[1, 0.8], [0, 0.5]]
        found.append(estimate(u, plant(u) + random.normal(size=(samples, 3)), segment_samples=256).value)
    np.testing.assert_allclose(calibration(found, truth), 1, atol=0.1)


def test_welch_agrees_with_scipy():
    random = np.random.default_rng(4)
    u = random.normal(size=5000)
    y = signal.lfilter([1], [1, -0.5], u) + random.normal(size=5000)
    outcome = estimate(u, y, segment_samples=128)
    h1 = signal.csd(u, y, nperseg=128)[1] / signal.welch(u, nperseg=128)[1]
    np.testing.assert_allclose(outcome.value.values[:, 0, 0], h1[2:-1])
    coherence = signal.coherence(u, y, nperseg=128)[1]
    np.testing.assert_allclose(outcome.diagnostics["coherence"][:, 0], coherence[2:-1])


@pytest.mark.parametrize("periodic", [False, True])
def test_the_reference_removes_the_bias_of_a_closed_loop(periodic):
    random = np.random.default_rng(5)
    r = multisines(random, 1000, 3, channels=1) if periodic else random.normal(size=100_000)
    noise = 1.5 * random.normal(size=r.shape)
    # y = u / (z - 0.5) + noise, and u = r - 0.8 y.
    u = signal.lfilter([1, -0.5], [1, 0.3], r - 0.8 * noise, axis=0)
    y = (r - u) / 0.8
    how = {"period_samples": 256, "transient_periods": 1, "lines": range(1, 101)}
    how = how if periodic else {"segment_samples": 256}

    def right(hz):
        return 1 / (np.exp(2j * np.pi * hz / RATE)[:, None, None] - 0.5)

    direct, joint = estimate(u, y, **how).value, estimate(u, y, reference=r, **how).value
    assert abs(np.mean(direct.values / right(direct.frequency_hz)) - 1) > 0.1
    assert abs(np.mean(joint.values / right(joint.frequency_hz)) - 1) < 0.015
    np.testing.assert_allclose(calibration([joint], right), 1, atol=0.15)


@pytest.mark.parametrize("how", [{"period_samples": 256}, {"segment_samples": 64}])
def test_units_do_not_matter(how):
    random = np.random.default_rng(6)
    u = multisines(random, 5, 3)
    y = plant(u) + 0.1 * random.normal(size=(768, 3, 5))
    ins, outs = np.array([[1e-9], [1e9]]), np.array([[1e12], [1], [1e-12]])
    plain, scaled = estimate(u, y, **how).value, estimate(u * ins, y * outs, **how).value
    np.testing.assert_allclose(scaled.values, plain.values * outs / ins.T, rtol=1e-6)
    np.testing.assert_allclose(scaled.std, plain.std * outs / ins.T, rtol=1e-6)


def test_doubts_are_told():
    random = np.random.default_rng(7)
    u = random.normal(size=(8192, 2))
    alike = u @ [[1, 1], [0, 0.01]]
    ringing = signal.lfilter([1], [1, -1.0, 0.99], u[:, 0])
    for words, outcome in {
        "strongly correlated": estimate(alike, plant(alike)),
        "Only 7 segments": estimate(u, plant(u), segment_samples=2048),
        "No output is coherent": estimate(u, random.normal(size=8192)),
        "too fast": estimate(u[:, 0], ringing, segment_samples=64),
        "no standard deviation": estimate(u[:, 0], ringing, method="periodic"),
    }.items():
        assert words in " ".join(outcome.warnings)
    assert not estimate(u, plant(u), reference=u).warnings


NOISE = np.random.default_rng(8).normal(size=(2048, 2))


@pytest.mark.parametrize(
    ("u", "how", "words"),
    [
        (NOISE.T, {}, "transposed"),
        (NOISE[1:], {}, "Mismatched sizes"),
        (NOISE * 1j, {}, "real numbers"),
        (NOISE * [1, 0], {}, "Channel 2 .* constant"),
        (NOISE * [1, np.nan], {}, "Channel 2 .* NaN"),
        (np.arange(2048), {}, "time column"),
        (NOISE[:, [0, 0]], {}, "fully correlated"),
        (NOISE, {"reference": NOISE[:, 0]}, "reference is"),
        (NOISE, {"period_samples": 256}, "Too few realisations"),
        (NOISE, {"segment_samples": 4096}, "Too few segments"),
        (NOISE, {"segment_samples": 64, "period_samples": 64}, "one method"),
        (NOISE, {"segment": 64}, "nearest is 'segment_samples'"),
        (NOISE, {"band_hz": (600, 700)}, "holds 0"),
        (NOISE[:, 0], {"period_samples": 256}, "does not repeat"),
        (NOISE[:, 0], {"period_samples": 4096}, "period_samples is 4096"),
        (NOISE[:, 0], {"period_samples": 256, "lines": [1, 128]}, "from 1 to 127"),
        (NOISE[:, 0], {"period_samples": 256, "transient_periods": 8}, "leaves none"),
    ],
)
def test_bad_input_names_its_cause(u, how, words):
    with pytest.raises(cavlock.CavlockError, match=words):
        estimate(u, NOISE, **how)


@pytest.mark.parametrize("how", [{"period_samples": 256}, {}])
def test_long_records_stay_on_disk(tmp_path, how):
    path, random = tmp_path / "u.npy", np.random.default_rng(9)
    wave = multisines(random, 1, 2**15, channels=1) if how else random.normal(size=2**23)
    np.save(path, wave.astype(np.float32))
    table = RecordsTable(
        input_file=path, output_file=path, input_columns=[1], output_columns=[1], sample_rate_hz=1, **how
    )
    tracemalloc.start()
    estimate_from_files(table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2**23 * 0.6  # One record in double precision would be 64 MiB.
