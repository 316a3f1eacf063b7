"""The troubles of real labs' spectra and records, imitated from a known density."""

import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from scipy.io import wavfile

import cavlock
from cavlock import CavlockError, Spectrum
from cavlock.measurements.spectra.reading import spectrum_from
from cavlock.measurements.spectra.table import SpectrumTable

HZ = np.geomspace(10, 1e5, 41)
FLAT = np.ones(41)
quick = settings(max_examples=15, deadline=None, derandomize=True, database=None)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    file = tmp_path_factory.mktemp("lab") / "noise.csv"

    def reading(header, *columns, row=None, **keys):
        rows = np.column_stack(columns).tolist()
        lines = [row.format(*each) if row else ",".join(map(repr, each)) for each in rows]
        file.write_text("\n".join([header, *lines, ""]), encoding="utf-8")
        return spectrum_from(SpectrumTable(file=file, **keys))

    return reading


def white(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def told(outcome, words):
    return any(words in warning for warning in outcome.warnings)


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("RBW: 10 kHz\nf (Hz),Power (W)", 2e-10),
        ("RBW: 10 kHz\nf (Hz),Power [pW]", 200),
        ("RBW: 10 kHz\nY unit: Watts\nf (Hz),Trace", 2e-10),
        ("CH1 bandwidth: +1.00000000000000E+004\nf (Hz),Spectrum(W)", 2e-10),
        ("f (Hz),Noise (mW/Hz)", 2e-11),
        ("f (Hz),Noise (dBW/Hz)", 10 * np.log10(2e-14)),
    ],
)
def test_watts_are_a_power(read, header, value):
    with pytest.raises(CavlockError, match="--impedance"):
        read(header, HZ, value * FLAT)
    found = read(header, HZ, value * FLAT, impedance_ohm=50)
    np.testing.assert_allclose(found.value.density, 1e-6)
    assert found.diagnostics["unit"] == "V"


def test_a_signal_may_itself_be_in_watts(read):
    np.testing.assert_allclose(read("f (Hz),Light (nW/rtHz)", HZ, FLAT).value.density, 1e-9)
    record = read("t (s),Light (mW)", np.arange(4000) / 1e3, white(4000))
    assert record.diagnostics["rms"] == pytest.approx(1e-3, rel=0.03)


def test_phase_noise_is_one_sideband(read):
    header = "Type;FSW;\nSignal Frequency;8e7;Hz\nRBW;1;Hz\nRBW;3;Hz\nx-Unit;Hz;\ny-Unit;dBc/Hz;\nValues;41;"
    found = read(header, HZ, -100 * FLAT, row="{};{};")
    assert found.diagnostics["rms"] == pytest.approx(np.sqrt(2e-10 * (1e5 - 10)))
    assert (found.diagnostics["unit"], found.warnings) == ("rad", ())


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Center Freq;15e6;Hz\nRBW;1000;Hz\nx-Unit;Hz;\ny-Unit;dBm;\nValues;101;", "{};{};"),
        ("Center Freq;15e6;Hz\nRBW;1000;Hz\nUnit;dBm;", "{};{};"),
        ("RBW,1000,Hz\nTrace1,\nFreq,,Amp,,", "   {},Hz,   {}, dBm,"),
        ("RBW: 1 kHz\nFreq,Amp", "{} Hz,{} dBm"),
    ],
)
def test_the_rms_is_of_the_measured_band(read, header, row):
    found = read(header, np.linspace(1e7, 2e7, 101), np.full(101, -80), row=row, impedance_ohm=50)
    assert found.diagnostics["rms"] == pytest.approx(2.236e-3, rel=1e-3)
    assert told(found, "Nothing was measured below 1e+07 Hz")


# The bandwidths in lines are the tabulated ones of each window.
@pytest.mark.parametrize(
    ("line", "bandwidth_hz"),
    [
        ("#Window: Flat Top", 2 * 3.77),
        ("FFT Window,Hanning", 2 * 1.5),
        ('# Window: "Blackman-Harris"', 2 * 2.004),
        ("Window type = Hamming\nRBW: 2 Hz", 2 * 1.363),
        ("Window: Rectangular", 2),
        ("Window: Hann\nRBW: 30 Hz", 30),
        ("#Rate: 2000 Hz\n#Samples: 250\n#Window: Hann", 8 * 1.5),
    ],
)
def test_a_named_window_gives_the_bandwidth(read, line, bandwidth_hz):
    found = read(f"{line}\nf (Hz),Trace (dBV)", np.arange(2, 202, 2), np.zeros(100))
    np.testing.assert_allclose(found.value.density**-2, bandwidth_hz, 1e-3)


def test_a_window_with_a_parameter_is_not_taken_for_another(read):
    with pytest.raises(CavlockError, match="window 'Kaiser'") as caught:
        read("Window: Kaiser\nf (Hz),Trace (dBV)", np.arange(2, 202, 2), np.zeros(100))
    assert "Hann" not in str(caught.value)


@pytest.mark.parametrize("window", ["hann", "hamming", "blackman", "blackmanharris", "flattop"])
@pytest.mark.parametrize(("offset", "first"), [(3, 0), (1e3, 0), (1e3, 1)])
def test_an_offset_s_leakage_is_set_aside(read, window, offset, first):
    hz, power = signal.welch(white(20_000) + offset, 400, window, 400, detrend=False)
    found = read("f (Hz),PSD (V^2/Hz)", hz[first:], power[first:])
    assert found.diagnostics["rms"] == pytest.approx(1, rel=0.03)
    assert found.value(0) == pytest.approx(200**-0.5, rel=0.5)
    assert told(found, "leaked")


@quick
@given(st.floats(0, 6), st.integers(0, 1), st.integers(0, 99))
def test_noise_that_rises_to_0_hz_is_kept(read, slope, first, seed):
    hz = np.arange(200.0)
    power = (np.maximum(hz, 0.5) ** -slope + 1e-4) * np.random.default_rng(seed).gamma(16, size=200)
    assert not told(read("f (Hz),PSD (V^2/Hz)", hz[first:], power[first:]), "leaked")


def test_a_line_beside_the_leakage_is_kept(read):
    time = np.arange(20_000) / 400
    hz, power = signal.welch(
        100 + np.sin(6 * np.pi * time) + 0.01 * white(20_000), 400, "hann", 400, detrend=False
    )
    assert read("f (Hz),PSD (V^2/Hz)", hz, power).diagnostics["rms"] == pytest.approx(0.5**0.5, rel=0.02)


@pytest.mark.parametrize("overlap", [False, True])
@pytest.mark.parametrize("scaling", ["density", "spectrum"])
def test_joined_spans_keep_the_power_of_their_lines(read, scaling, overlap):
    time = np.arange(64_000) / 6400
    record = 0.01 * white(64_000) + np.sin(2 * np.pi * 50.3 * time) + np.sin(2 * np.pi * 2000 * time)
    fine, coarse = (np.array(signal.welch(record, 6400, "hann", n, scaling=scaling)) for n in (6400, 800))
    hz, power = np.c_[fine[:, 4:200], coarse[:, 2 if overlap else 25 :]]
    header = f"Window: Hann\nf (Hz),x ({'V^2/Hz' if scaling == 'density' else 'Vrms^2'})"
    assert read(header, hz, power).diagnostics["rms"] == pytest.approx(1, rel=0.005)


@pytest.mark.parametrize(
    ("unit", "slope", "turn"),
    [("rad", 0.15, None), ("cyc", 1e4, None), ("V", 50, None), ("rad", -3, 2 * np.pi), ("deg", 900, 360)],
)
@pytest.mark.parametrize("segment_samples", [None, 512])
def test_a_ramp_does_not_leak(read, unit, slope, turn, segment_samples):
    time = np.arange(8000) / 100
    phase = slope * time + 1e-3 * white(8000)
    found = read(f"t (s),x ({unit})", time, phase % turn if turn else phase, segment_samples=segment_samples)
    np.testing.assert_allclose(found.value([0, 1, 10]), 1e-3 / 50**0.5, 0.35)
    assert found.diagnostics["rms"] == pytest.approx(1e-3, rel=0.03)
    assert told(found, "steady drift")


def test_a_short_record_of_slow_noise_gets_longer_segments(read):
    found = read("t (s),x (cyc)", np.arange(300) / 37, np.cumsum(white(300)))
    assert found.diagnostics["segment_samples"] == 64


def test_a_second_column_of_times_is_still_refused(read):
    with pytest.raises(CavlockError, match="only rises"):
        read("t (s),x", np.arange(999) / 37, (np.arange(999) / 37).round(3))


@quick
@given(st.integers(0, 2397), st.integers(1, 3), st.sampled_from([-1e4, 30, 300]))
def test_a_glitch_is_named_and_left_out(read, place, length, size):
    record = white(2400, place)
    clean = read("t (s),x (V)", np.arange(2400) / 100, record)
    assert not clean.warnings
    place = min(max(place, 3), 2390) if length > 1 else place
    record[place : place + length] = size
    found = read("t (s),x (V)", np.arange(2400) / 100, record)
    assert found.diagnostics["rms"] == pytest.approx(clean.diagnostics["rms"], rel=0.01)
    assert told(found, f"sample {place + 1} is {size:g}")


def test_a_row_in_another_unit_is_not_lost(read):
    with pytest.raises(CavlockError, match="is not in Hz and dBm"):
        read("Freq,,Amp,,\n1,kHz,-80,dBm,", HZ, -80 * FLAT, row="{},Hz,{},dBm,")


def test_many_pulses_are_noise(read):
    record = white(8000) + 50 * (np.arange(8000) % 397 == 9)
    found = read("t (s),x (V)", np.arange(8000) / 100, record)
    assert found.diagnostics["rms"] == pytest.approx(record.std(), rel=0.05)
    assert told(found, "taken as part of the noise")


@pytest.mark.parametrize(
    ("header", "unit", "row"),
    [
        ("in s,C1 in V", 1, "{},{}"),
        ("Frequency,Channel A\n(ms),(V)\n", 1e3, "{},{}"),
        ("X [µs],Y [V]", 1e6, "{},{}"),
        ("s,V", 1, "{},{}"),
        ("C1 in V,IN S", 1, "{1},{0}"),
        ("CH1,Start,Increment,\nVolt,-5e-3,1e-5", 1, "{1},"),
    ],
)
def test_an_oscilloscope_s_record(read, header, unit, row):
    found = read(header, unit * (np.arange(1000) - 500) / 1e5, white(1000), row=row).diagnostics
    assert (found["kind"], found["sample_rate_hz"]) == ("record", 1e5)
    assert found["rms"] == pytest.approx(white(1000).std(), rel=0.03)


@pytest.mark.parametrize("start", [0, -500])
def test_a_record_with_an_unnamed_axis_is_not_advised_to_be_decibels(read, start):
    with pytest.raises(CavlockError, match="as record") as caught:
        read("X,CH1 (V)", (np.arange(1000) + start) / 1e5, white(1000))
    assert "db-" not in str(caught.value)


@pytest.mark.parametrize("form", ["u1", "i2", "24 bits", "i4", "f4", "f8"])
def test_wav_in_units_of_full_scale(tmp_path, form):
    sound, file = white(16_000).reshape(-1, 2) * [0.2, 0.1], tmp_path / "a.wav"
    if form == "24 bits":
        data = (sound * 2**23).astype("<i4").view("u1").reshape(-1, 4)[:, :3].tobytes()
        chunks = struct.pack("<4sIHHIIHH4sI", b"fmt ", 16, 1, 2, 8000, 48000, 6, 24, b"data", len(data))
        file.write_bytes(b"RIFF" + struct.pack("<I", 36 + len(data)) + b"WAVE" + chunks + data)
    else:
        full = 1 if form[0] == "f" else 2 ** (8 * int(form[1]) - 1)
        wavfile.write(file, 8000, ((sound + (form == "u1")) * full).astype(form))
    found = spectrum_from(SpectrumTable(file=file, column=2))
    assert (found.diagnostics["sample_rate_hz"], found.warnings) == (8000, ())
    assert found.diagnostics["rms"] == pytest.approx(0.1, rel=0.03)


def test_a_damaged_wav(tmp_path):
    wavfile.write(file := tmp_path / "a.wav", 8000, np.clip(2e4 * white(8000), -32768, 32767).astype("i2"))
    whole = file.read_bytes()
    file.write_bytes(whole[:9000])
    found = spectrum_from(SpectrumTable(file=file))
    assert told(found, "cut short")
    assert told(found, "clipped")
    for length in range(12, 48, 3):
        file.write_bytes(whole[:length])
        with pytest.raises(CavlockError, match=r"Export it again|samples"):
            cavlock.read_spectrum(file)


def test_an_absurd_density_is_refused():
    with pytest.raises(CavlockError, match="too large for a noise"):
        Spectrum([1, 2], [1e300, 1])
    plant = cavlock.Response(HZ, 1 / (1 + 1j * HZ / 100))
    with pytest.raises(CavlockError, match="too large for a noise"):
        cavlock.design(plant, sample_rate_hz=1e5, noise=Spectrum([1, 2], [1, 1]), sensor_noise=1e300)
