"""Records as instruments save them. The files are imitations, of the plant 0.2 / (z - 0.9) at 1 kHz."""

import contextlib
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nptdms import ChannelObject, TdmsWriter
from scipy import io, signal

import cavlock
from cavlock import CavlockError
from cavlock.measurements.spectra.reading import spectrum_from
from cavlock.measurements.spectra.table import SpectrumTable
from cavlock.measurements.time_records.estimation import RecordsTable, estimate_from_files
from cavlock_plugins.readers.capture import CaptureReader

HERE = Path(__file__).parent
U = np.random.default_rng(0).normal(size=2048)
Y, T = signal.lfilter([0, 0.2], [1, -0.9], U), np.arange(2048) / 1e3


@pytest.fixture(autouse=True)
def in_one_process(monkeypatch):
    """Starting a process takes a second. `test_a_spectrum_in_hdf5` does start one."""
    monkeypatch.setattr("cavlock_plugins.readers.mat.isolated", lambda read, path: read(path))


def estimated(file, drive="drive", sensor="sensor", **keys):
    files = {"input_file": file, "output_file": file}
    return estimate_from_files(RecordsTable(input_columns=[drive], output_columns=[sensor], **files | keys))


def error(response, gain=0.2, pole=0.9, rate=1e3):
    truth = gain / (np.exp(2j * np.pi * response.frequency_hz / rate) - pole)
    return np.abs(response.values.ravel() / truth - 1).max()


def rows(form, *columns):
    return "".join(form.format(*row) + "\r\n" for row in zip(*columns, strict=True))


def structs(**fields):
    return np.rec.fromarrays(
        [np.array([*each, None], object)[:-1] for each in fields.values()], names=[*fields]
    )


def controldesk_mat(path):
    """Two rasters of one length, and signals that differ only in their paths."""
    paths = ["Model Root/other", "Model Root/drive", "Model Root/sensor"]
    y = structs(Name=["Out1"] * 3, Path=paths, Unit=["", "V", "V"], XIndex=[1, 2, 2], Data=[-U, U, Y])
    io.savemat(path, {"rec": {"X": structs(Data=[2 * T, T], Unit=["s", "s"]), "Y": y}})
    return {"options": {"dataset": 2}}


def controldesk_mat73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["rec/X/Data"] = T[:, None]
        names = [np.array([[ord(letter)] for letter in name], "u2") for name in ("drive", "sensor")]
        for field, arrays in {"Name": names, "Data": [U[:, None], Y[:, None]]}.items():
            stored = [file.create_dataset(f"#refs#/{field}{n}", data=one) for n, one in enumerate(arrays)]
            for one in stored:
                one.attrs["MATLAB_class"] = np.bytes_("char" if field == "Name" else "double")
            file[f"rec/Y/{field}"] = np.array([[one.ref] for one in stored], h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def simulink(path):
    io.savemat(path, {"scope": {"time": T, "signals": structs(values=[U, Y], label=["drive", "sensor"])}})


def npz(path, **arrays):
    with path.open("wb") as file:
        np.savez(file, **{"drive": U, "sensor": Y} | (arrays or {"time_ms": 1e3 * T}))


def npz_with_a_rate(path):
    npz(path, fs=1000)


def tdms(path):
    waveform = {"wf_increment": 1e-3, "wf_start_offset": 0.0, "unit_string": "Volts"}
    with TdmsWriter(path) as file:
        for half in np.split(np.arange(2048), 2):
            named = {"drive": U[half], "sensor": Y[half]}
            file.write_segment([ChannelObject("Dev1", *channel, waveform) for channel in named.items()])


CONTROLDESK = (
    "descriptions,General,Made up\r\n\r\ntrace_size,2048,2048,2048\r\ntrace_names,,Out1,Out1\r\n"
    "path,,Model Root/drive,Model Root/sensor\r\nunit,s,V,V\r\n\r\ntrace_values" + rows(",{},{},{}", T, U, Y)
)


def controldesk_csv(path):
    path.write_text(CONTROLDESK, newline="")


def german_controldesk_csv(path):
    path.write_text(CONTROLDESK.replace(",", ";").replace(".", ","), newline="")


@pytest.mark.parametrize(
    "write",
    [
        controldesk_mat,
        controldesk_mat73,
        controldesk_csv,
        german_controldesk_csv,
        simulink,
        npz,
        npz_with_a_rate,
        tdms,
    ],
)
def test_channels_by_name_or_number_and_the_rate_from_the_file(tmp_path, write):
    keys = write(tmp_path / "a") or {}
    by_name, by_number = (
        estimated(tmp_path / "a", **keys).value,
        estimated(tmp_path / "a", 1, 2, **keys).value,
    )
    assert error(by_name) < 0.06
    np.testing.assert_array_equal(by_name.values, by_number.values)
    noise = spectrum_from(SpectrumTable(file=tmp_path / "a", column="drive", **keys)).value
    assert noise(np.linspace(50, 450)).mean() == pytest.approx(500**-0.5, rel=0.05)


@pytest.mark.parametrize(
    "header",
    [
        "Model,MSO54\r\nSample Interval,1e-3\r\nRecord Length,2048\r\nVertical Units,V,V\r\n\r\nTIME,CH1,CH2",
        "TIME (S),A,B",
        "x-axis,1,2\r\nsecond,Volt,Volt",
        "Record Length,Analog:2048\r\nSample Interval,CH1:1e-3\r\nSource,CH1,CH2\r\nSecond,Value,Value",
        "Time,Channel A,Channel B\r\n(s),(V),(V)\r\n",
        "% Moku:Go Oscilloscope\r\n% Time span 2 s\r\n% Time (s), Channel A (V), Channel B (V)",
    ],
)
def test_a_tables_columns_count_as_they_stand(tmp_path, header):
    (file := tmp_path / "a.csv").write_text(f"{header}\r\n" + rows("{:.6e},{},{}", T - 1, U, Y), newline="")
    assert error(estimated(file, 2, 3).value) < 0.06
    with pytest.raises(CavlockError, match="is the axis"):
        estimated(file, 1, 2)


def test_a_temperature_is_not_a_time(tmp_path):
    (file := tmp_path / "a.csv").write_text("heater,T\n" + rows("{},{}", U, Y), newline="")
    assert error(estimated(file, 1, 2, sample_rate_hz=1e3).value) < 0.06


def test_a_rigols_sequence_has_its_interval_in_the_header(tmp_path):
    header = "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1.000000e+00,1.000000e-03\n"
    (file := tmp_path / "a.csv").write_text(header + rows("{},{},{},", range(2048), U, Y), newline="")
    assert error(estimated(file, "CH1", "CH2").value) < 0.06
    assert error(estimated(file, 2, 3).value) < 0.06


def test_a_file_for_each_channel(tmp_path):
    def save(name, times, values):
        left = ["Record Length,2.048e+03", "Source,CH1", "Horizontal Units,s", *[","] * 2045]
        (tmp_path / name).write_text(rows("{},,{:12.6f},{:12.6f},", left, times, values), newline="")
        return tmp_path / name

    def outcome(times):
        return estimate_from_files(RecordsTable(input_file=save("u", T, U), output_file=save("y", times, Y)))

    assert error(outcome(T).value) < 0.06
    assert "start at 0 and 0.5" in outcome(T + 0.5).warnings[0]
    with pytest.raises(CavlockError, match=r"1000 Hz, .* 500 Hz"):
        outcome(2 * T)


@pytest.mark.parametrize(
    ("arrays", "keys", "words"),
    [
        ({"time_s": T + (T > 1) / 1e3}, {"sample_rate_hz": 1e3}, "not evenly spaced"),
        ({"time_s": np.where(T == 1, np.nan, T)}, {}, "Sample 1001 has no time"),
        ({"time_s": T % 1.5}, {}, "not evenly spaced"),
        ({"time_s": T}, {"sample_rate_hz": 1}, "give a rate of 1000 Hz"),
        ({"t": T}, {"sample_rate_hz": 500}, "give a rate of 1000 Hz"),
        ({"t": 1e3 * T}, {}, "unit .* is unclear"),
        ({"gain": 3}, {}, "--sample-rate"),
        ({"t": T, "b/t": 2 * T, "b/drive": U}, {}, "--dataset"),
        ({"t": T}, {"sensor": "pdh"}, r"column 2 \('sensor'\)"),
    ],
)
def test_a_doubt_is_refused(tmp_path, arrays, keys, words):
    npz(tmp_path / "a", **arrays)
    with pytest.raises(CavlockError, match=words):
        estimated(tmp_path / "a", **keys)


@pytest.mark.parametrize("write", [tdms, controldesk_csv])
def test_a_capture_that_is_cut_short_is_refused(tmp_path, write):
    write(file := tmp_path / "a")
    file.write_bytes(file.read_bytes()[:-30])
    with pytest.raises(CavlockError, match=r"cut short|not a row"):
        estimated(file)


@pytest.mark.parametrize(
    ("name", "options", "plant", "lowest_hz", "tolerance"),
    [
        ("controldesk_record.mat", [], (0.2, 0.9, 1000), 8, 0.06),
        ("controldesk_record.mat", ["--sample-rate", 1000], (0.2, 0.9, 1000), 8, 0.06),
        ("short_chirp.txt", ["--sample-rate", 500, "--band", 0.5, 10], (0.05, 0.95, 500), 2, 0.15),
    ],
)
def test_short_records_through_the_command(tmp_path, command, name, options, plant, lowest_hz, tolerance):
    channels = "--input-column", 1, "--output-column", 2
    command("estimate", HERE / name, HERE / name, *channels, *options, "--out", tmp_path / "e.npz")
    found = cavlock.read(tmp_path / "e.npz")
    assert found.frequency_hz[0] < lowest_hz
    assert error(found, *plant) < tolerance


def test_a_spectrum_in_hdf5(tmp_path):
    hz = np.geomspace(1, 1e3, 40)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"freq_khz": hz / 1e3, "run/noise": 3 / hz, "run/frequency_noise": 1 / hz})
        file["run/noise"].attrs["unit"] = "nV/rtHz"
    found = cavlock.read_spectrum(tmp_path / "a.h5", column="noise")
    np.testing.assert_allclose([found.frequency_hz, found.density], [hz, 3e-9 / hz])


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


FRD = element(6, struct.pack("<II", 17, 0)) + b"".join(element(1, name) for name in (b"sys", b"MCOS", b"frd"))
FRD += element(14, b"")


@pytest.mark.parametrize("read", [cavlock.read, cavlock.read_spectrum])
@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("TRACE1.DAT", b"B\0\0\x0a\0\0\0\x40\0\2" + bytes(200), "Standard Data Format"),
        ("SRS001.78D", bytes(range(200)), "SR785.*ASCII"),
        ("a.mat", b"MATLAB 5.0".ljust(124) + b"\0\1IM" + element(14, FRD), r"sys \(frd\).*frdata"),
    ],
    ids=["sdf", "78d", "frd"],
)
def test_a_format_that_is_not_read_is_named(tmp_path, read, name, content, words):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(CavlockError, match=words):
        read(tmp_path / name)


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(["path,,a\ntrace_values,", "Record Length,2,,1", "X,CH1,Start,Increment\nSequence,"]),
    st.text('01.,;"e\n', max_size=20),
)
def test_any_capture_gives_columns_or_a_clear_error(tmp_path_factory, start, rest):
    (path := tmp_path_factory.getbasetemp() / "capture").write_text(start + rest)
    with contextlib.suppress(CavlockError):
        columns = CaptureReader().read_columns(path, True).value
        assert columns.numbers.shape[1] == len(columns.labels) > columns.axis
