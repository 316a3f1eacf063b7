"""Spectra and records in the forms that labs save, against the density that each was written from."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import cavlock
from cavlock import CavlockError, Spectrum
from cavlock.measurements.spectra.densities import Densities, as_spectrum, total_rms
from cavlock.measurements.spectra.reading import spectrum_from
from cavlock.measurements.spectra.table import SpectrumTable
from cavlock.measurements.units import preamble_bandwidth, stated_unit

HZ = np.geomspace(1, 1e4, 41)
VOLTS = 3e-8 * np.sqrt(1 + 100 / HZ)
DB = 20 * np.log10(VOLTS)
DBM = 10 * np.log10(VOLTS**2 / 50 / 1e-3)
quick = settings(max_examples=30, deadline=None, derandomize=True)


def write(folder, header, *columns):
    np.savetxt(
        folder / "noise.csv",
        np.column_stack(columns),
        delimiter=",",
        header=header,
        comments="",
        encoding="utf-8",
    )
    return folder / "noise.csv"


def read(file, **keys):
    return spectrum_from(SpectrumTable(file=file, **keys))


def test_the_plain_file_is_read_exactly_and_silently(tmp_path):
    hz, density = np.arange(1.0, 6001), np.where(np.arange(6000) % 100, 1.0, 0.0)
    with warnings.catch_warnings(action="error"):
        found = cavlock.read_spectrum(write(tmp_path, "frequency_hz,density", hz, density))
    assert np.array_equal(found.frequency_hz, hz)
    assert np.array_equal(found.density, density)


@pytest.mark.parametrize(
    ("header", "values", "keys"),
    [
        ("f (Hz),Ch 1 (nV/√Hz)", VOLTS * 1e9, {}),
        ("f (Hz),asd_uV_per_rtHz", VOLTS * 1e6, {}),
        ("f (Hz),Noise [mV Hz^-1/2]", VOLTS * 1e3, {}),
        ("f (Hz),PSD (V^2/Hz)", VOLTS**2, {}),
        ("f (Hz),PSD (µV²/Hz)", (VOLTS * 1e6) ** 2, {}),
        ("f (Hz),PSD (Vpk^2/Hz)", 2 * VOLTS**2, {}),
        ("f (Hz),dBV/rtHz", DB, {}),
        ("f (Hz),PSD (dB re V^2/Hz)", DB, {}),
        ("f (Hz),ASD (dB re m/rtHz)", DB, {}),
        ("f (Hz),Noise (dB re 20 uPa/rtHz)", DB - 20 * np.log10(20e-6), {}),
        ("f (Hz),Trace (dBm/Hz)", DBM, {"impedance_ohm": 50}),
        ("RBW: 100 Hz\nf (Hz),Trace (dBm)", DBM + 20, {"impedance_ohm": 50}),
        ("Resolution Bandwidth,10,kHz\nVBW,3,Hz\nf (Hz),Trace (dBuV)", DB + 160, {}),
        ("RBW 3 Hz\nENBW = 4 Hz\nf (Hz),Mag (Vrms)", 2 * VOLTS, {}),
        ("RBW 3 Hz\nf (Hz),Mag (Vpp)", 2 * 8**0.5 * VOLTS, {"resolution_bandwidth_hz": 4}),
        ("Y unit: nV/rtHz\nf (Hz),Trace", VOLTS * 1e9, {}),
        ("f (Hz),x", 8 * VOLTS**2, {"kind": "power-level", "resolution_bandwidth_hz": 4, "peak": True}),
        ("f (Hz),PSD (V^2/Hz)", (100 * VOLTS) ** 2, {"scale": 0.01}),
    ],
)
def test_each_form_gives_the_same_density(tmp_path, header, values, keys):
    np.testing.assert_allclose(read(write(tmp_path, header, HZ, values), **keys).value.density, VOLTS, 1e-9)


@pytest.mark.parametrize(
    ("header", "columns", "advice"),
    [
        ("f (Hz),PSD", [VOLTS**2], ["--kind", "power-density"]),
        ("f (Hz),Noise (V/Hz)", [VOLTS], ["--kind", "amplitude-density"]),
        ("f (Hz),Noise (dB)", [DB], ["--kind", "db-density"]),
        ("", [VOLTS], ["--kind", "amplitude-density"]),
        ("f (Hz),Noise (dBV)", [DB + 10], ["--resolution-bandwidth", 10]),
        ("RBW: 1,000 Hz\nf (Hz),Noise (dBV)", [DB + 30], ["--resolution-bandwidth", 1000]),
        ("f (Hz),Noise (dBV)", [DB], ["--kind", "db-density"]),
        ("f (Hz),Noise (dBm/Hz)", [DBM], ["--impedance", 50]),
        ("f (Hz),a (V/rtHz),b (V/rtHz)", [HZ, VOLTS], ["--column", "b"]),
        ("f (Hz),a (V/rtHz),b (V/rtHz)", [HZ, VOLTS], ["--column", 3]),
        ("frequency_hz,density", [DB], ["--kind", "db-density"]),
        ("Cursor in kHz\nfrequency,density", [VOLTS], ["--frequency-unit", "Hz"]),
    ],
)
def test_a_doubt_is_asked_about_and_the_advice_works(tmp_path, command, header, columns, advice):
    file = write(tmp_path, header, HZ, *columns)
    asked = command("spectrum", file)
    assert asked.status == 2
    assert advice[0] in asked.err
    np.testing.assert_allclose(command("spectrum", file, *advice, "--json").json["density"], VOLTS, 1e-9)


@pytest.mark.parametrize(
    "label",
    [
        "dBc",
        "RIN (dBc/Hz)",
        "dBFS",
        "Channel A",
        "1e-9 V/rtHz",
        "mN m/rtHz",
        "log10(V/rtHz)",
        "V/rtHz (dB)",
        "MV/RTHZ",
        "V/Hz",
    ],
)
def test_a_weak_hint_states_nothing(label):
    assert stated_unit(label) is None


def test_a_european_export_in_kilohertz_with_a_row_at_zero(tmp_path):
    rows = [f"{hz / 1e3:.9e};{value:.9f}".replace(".", ",") for hz, value in zip(HZ, DB, strict=True)]
    lines = ["Analysator;FSV", "RBW;1,0;Hz", "Frequenz [kHz];Pegel [dBV]", "0,0;3,0", *rows, ""]
    (tmp_path / "a.txt").write_text("\r\n".join(lines), encoding="utf-16")
    found = read(tmp_path / "a.txt")
    np.testing.assert_allclose([found.value.frequency_hz, found.value.density], [HZ, VOLTS], 1e-8)
    assert any("0 Hz" in warning for warning in found.warnings)


def test_a_workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [("Frequency (Hz)", "Noise (nV/rtHz)"), *zip(HZ, VOLTS * 1e9, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    np.testing.assert_allclose(read(tmp_path / "a.xlsx").value.density, VOLTS)


def test_the_command_writes_a_plain_file_and_gives_the_rms(tmp_path, command):
    file = write(tmp_path, "f (Hz),x (mV/rtHz)", [1, 100], [2, 0.02])
    shown = command("spectrum", file, "--out", tmp_path / "plain.csv")
    assert f"{2e-3 * math.sqrt(0.99):.4g} V from 1 to 100 Hz" in shown.out
    np.testing.assert_allclose(cavlock.read_spectrum(tmp_path / "plain.csv").density, [2e-3, 2e-5])
    assert command("spectrum", file, "--out", file).status == 2


def test_a_reader_without_columns_is_refused_with_advice(tmp_path):
    np.savez(tmp_path / "a.npz", frequency_hz=HZ, density=VOLTS)
    with pytest.raises(CavlockError, match="frequency_hz,density"):
        read(tmp_path / "a.npz", reader="touchstone")


def humming(samples, rate=1e3):
    """White noise of density 0.01 through a low pass at 100 Hz, and a line of RMS 0.5 at 50.3 Hz."""
    low_pass = signal.butter(1, 100, fs=rate)
    noise = (
        signal.lfilter(*low_pass, np.random.default_rng(1).normal(size=samples)) * 0.01 * (rate / 2) ** 0.5
    )
    return noise + 0.5 * 2**0.5 * np.sin(2 * np.pi * 50.3 * np.arange(samples) / rate) + 7, low_pass


def test_a_long_record_keeps_its_floor_and_its_line_in_few_points(tmp_path):
    record, low_pass = humming(2**20)
    np.save(tmp_path / "a.npy", record)
    outcome = read(tmp_path / "a.npy", sample_rate_hz=1e3)
    found, hz = outcome.value, np.linspace(60, 400, 3000)
    assert len(found.frequency_hz) < 700
    assert not outcome.warnings
    truth = 0.01 * np.abs(signal.freqz(*low_pass, worN=hz, fs=1e3)[1])
    assert np.mean((found(hz) / truth) ** 2) == pytest.approx(1, abs=0.02)
    near = np.linspace(50.2, 50.4, 20001)
    assert np.trapezoid(found(near) ** 2, near) == pytest.approx(0.25, rel=0.01)
    assert outcome.diagnostics["rms"] == pytest.approx(record.std(), rel=0.005)


@pytest.mark.parametrize(
    ("header", "time", "gain", "keys"),
    [
        ("Time (ms),Ch 1 (mV)", 1.0, 1e3, {}),
        ("time_s,error", 1e-3, 1, {}),
        ("t,error", 5.0, 1, {"sample_rate_hz": 1e3}),
        ("error (mV)", None, 1e3, {"sample_rate_hz": 1e3}),
    ],
)
def test_a_record_in_text(tmp_path, header, time, gain, keys):
    record = humming(4096)[0]
    file = write(tmp_path, header, *([time * np.arange(4096)] if time else []), gain * record)
    found = read(file, **keys).value
    assert total_rms(found) == pytest.approx(record.std(), rel=0.02)
    assert found(50.3) > 5 * found([25, 75]).max()


@pytest.mark.parametrize(
    ("header", "times", "keys", "message"),
    [
        ("t,x", np.arange(999), {}, "sample_rate_hz"),
        ("t (s),x", np.delete(np.arange(1000), 500), {}, "not evenly spaced"),
        ("t (s),x", np.delete(np.arange(1100), range(500, 601)), {"sample_rate_hz": 1}, "not evenly spaced"),
        ("t (s),x", np.arange(999), {"sample_rate_hz": 2}, "give a rate of 1 Hz"),
        ("t (s),x", np.arange(999), {"segment_samples": 2048}, "segment_samples"),
    ],
)
def test_a_record_in_doubt_is_refused(tmp_path, header, times, keys, message):
    with pytest.raises(CavlockError, match=message):
        read(write(tmp_path, header, times, humming(999)[0]), **keys)


@pytest.mark.parametrize("heading", ["", "x (mV)\n"])
def test_one_column_with_decimal_commas_is_not_taken_for_two(tmp_path, heading):
    rows = "".join(f"{value:.3f}\n".replace(".", ",") for value in humming(300)[0])
    (tmp_path / "a.csv").write_text(heading + rows)
    with pytest.raises(CavlockError, match="decimal commas"):
        read(tmp_path / "a.csv", sample_rate_hz=1, column=2)
    (tmp_path / "a.csv").write_text("a,b\n" + rows)
    assert read(tmp_path / "a.csv", sample_rate_hz=1, column="b").diagnostics["values"] == "column 2 ('b')"


def test_a_drift_that_the_spectrum_misses_is_told(tmp_path):
    np.save(tmp_path / "a.npy", humming(8192)[0] + np.linspace(0, 9, 8192))
    assert "drift" in read(tmp_path / "a.npy", sample_rate_hz=1e3).warnings[0]


@quick
@given(st.integers(64, 20000), st.floats(-3, 3), st.integers(1, 40), st.integers(0, 2**30))
def test_thinning_keeps_the_power_by_either_rule_of_integration(count, slope, averages, seed):
    random, hz = np.random.default_rng(seed), np.arange(2.0, count + 2)
    power = hz**slope * random.gamma(averages, size=count)
    power[random.integers(count, size=3)] *= 10 ** random.uniform(0, 8, 3)
    found = as_spectrum(Densities(hz, power[:, None, None], are_bins=True))
    truth, points = power.sum() + 1.5 * power[0], np.r_[0, found.frequency_hz]
    assert total_rms(found) ** 2 == pytest.approx(truth, rel=0.02)
    assert np.trapezoid(found(points) ** 2, points) == pytest.approx(truth, rel=0.02)


@quick
@given(st.floats(-4, 4).filter(lambda slope: abs(slope + 0.5) > 0.01))
def test_the_rms_of_a_power_law(slope):
    exact = 1 + (1e4 ** (2 * slope + 1) - 1) / (2 * slope + 1)
    assert total_rms(Spectrum(HZ[::10], HZ[::10] ** slope)) ** 2 == pytest.approx(exact)


@quick
@given(st.lists(st.sampled_from([*"()/^2 _,0mVk√", "dB", "re", "Hz", "rt", "RBW", "1e99", "pk"]), max_size=9))
def test_any_heading_gives_a_finite_unit_or_none(parts):
    unit = stated_unit("".join(parts))
    assert unit is None or 0 < unit.factor < math.inf


@quick
@given(st.integers(1, 9999), st.sampled_from(".,"), st.sampled_from([": ", "=", "\t", ";"]), st.booleans())
def test_a_bandwidth_in_the_preamble(hundredths, mark, separator, kilo):
    line = f"# RBW{separator}{hundredths / 100:.2f} {'k' * kilo}Hz".replace(".", mark)
    assert preamble_bandwidth([line])[0] == pytest.approx(hundredths / 100 * 1000**kilo)


@pytest.mark.parametrize("keys", [{}, {"kind": "amplitude-density"}])
@pytest.mark.parametrize(
    ("header", "end"), [("frequency_hz,density", ","), ("frequency_hz,density", ""), ("f (Hz);V/rtHz", ";")]
)
def test_a_spectrum_without_values_is_not_taken_for_a_record(header, end, keys, tmp_path):
    (tmp_path / "a.csv").write_text("\n".join([header, *(f"{hz:.3f}{end}" for hz in HZ)]), encoding="utf-8")
    with pytest.raises(CavlockError, match="frequencies, but no values"):
        read(tmp_path / "a.csv", **keys)


def test_a_record_of_a_frequency_is_still_a_record(tmp_path):
    with pytest.raises(CavlockError, match="If it is a record in time, give sample_rate_hz"):
        read(write(tmp_path, "Frequency (Hz)", np.random.default_rng(0).normal(size=100)))
