"""No column gets a meaning on a weak hint, a workbook reads as its CSV does, and errors give sound advice."""

import re

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cavlock
from cavlock_plugins.readers.table.reader import TableReader

HZ = np.geomspace(100, 2e4, 12)
H = 2 / (1 + 1j * HZ / 1500) * np.exp(-2j * np.pi * HZ * 6e-5)
ONE = np.ones(len(HZ))
DB, DEG = 20 * np.log10(abs(H)), np.angle(H, deg=True)
F, GAIN, PHASE = ("Frequency (Hz)", HZ), ("Gain (dB)", DB), ("Phase (deg)", DEG)
PARTS = [("Real", H.real), ("Imag", H.imag)]
LEVEL, LINEAR = ("Output level (Vpp)", ONE), ("Trace 1: Gain: Magnitude", abs(H))
SHIFT = ("Frequency Shift (Hz)", HZ - 5e3)
# The sensor's channel, then the drive's, which is at -6 dB.
TWO = [("#", np.arange(1, 13)), F, ("Amplitude (Vpp)", ONE), (GAIN[0], DB - 6), PHASE]
TWO += [(GAIN[0], -6 * ONE), (PHASE[0], 0 * ONE)]


def rows(*columns):
    labels, numbers = zip(*columns, strict=True)
    return [list(labels), *np.transpose(numbers).tolist()]


def as_text(path, table, separator=","):
    path.write_text("".join(separator.join(map(str, row)) + "\n" for row in table), encoding="utf-8")
    return path


def as_workbook(path, sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in table:
            sheet.append(row)
    book.save(path)
    return path


@pytest.fixture
def read(tmp_path):
    return lambda table, **options: TableReader(**options).read(as_text(tmp_path / "t", table))


def assert_right(outcome, gain=1, first=0):
    np.testing.assert_allclose(outcome.value.frequency_hz, HZ[first:])
    for values in outcome.value.values[:, :, 0].T:
        np.testing.assert_allclose(values, gain * H[first:])


UNDERSTOOD = {
    "picoscope": rows(("Frequency Log(Hz)", np.log10(HZ)), GAIN, PHASE),
    "log10 of kHz": rows(("log10(f/kHz)", np.log10(HZ / 1e3)), *PARTS),
    "log10 f": rows(("log10_f", np.log10(HZ)), *PARTS),
    "ln": rows(("ln(freq_hz)", np.log(HZ)), *PARTS),
    "log spacing": rows(("Frequency (Hz) log sweep", HZ), *PARTS),
    "over hertz": rows(("Index", np.arange(12)), ("freq/Hz", HZ), *PARTS),
    "nanonis": rows(SHIFT, ("Center Frequency (Hz)", 5e3 * ONE), ("Amplitude (m)", abs(H)), PHASE),
    "centre first, in kHz": rows(("Centre freq (kHz)", 5 * ONE), SHIFT, *PARTS),
    "centre above": [["Center Frequency (Hz)", "5E+3"], ["[DATA]"], *rows(SHIFT, *PARTS)],
    "shift and frequency": rows(SHIFT, F, *PARTS),
    "bandwidth": rows(("RBW (Hz)", 10 * ONE), F, *PARTS),
    "ohm": rows(("Cal: Frequency (Hz)", HZ), ("Cal: Magnitude (Ω)", abs(H)), ("Cal: Phase (°)", DEG)),
    "ohm sign": rows(F, ("|Z| [\u2126]", abs(H)), PHASE),
    "level beside a response": rows(F, LEVEL, GAIN, PHASE),
    "lock-in": rows(F, ("In-phase (V)", H.real), ("Quadrature (V)", H.imag)),
    "a ratio to the drive": rows(F, ("Drive to sensor (dB)", DB), PHASE),
    "turns": rows(F, GAIN, ("Phase (cycles)", DEG / 360)),
}


@pytest.mark.parametrize("name", UNDERSTOOD)
def test_columns_are_understood(read, name):
    assert_right(read(UNDERSTOOD[name]))


REFUSED = {
    "level and magnitude": ([F, LEVEL, LINEAR], "no phase"),
    "magnitude and level": ([F, LINEAR, LEVEL], "no phase"),
    "magnitude and temperature": ([F, GAIN, ("Temperature", 295 + np.sin(HZ))], "no phase"),
    "two voltages": ([F, ("Vin", 1 + HZ / 1e6), ("Vout", abs(H))], "level of the drive"),
    "level and phase": ([F, ("Source level (dBm)", -HZ / 1e3), PHASE], "level of the drive"),
    "amplitude and phase": ([F, ("Amplitude (Vpp)", ONE), PHASE], "level of the drive"),
    "real and phase": ([F, PARTS[0], PHASE], "No two columns"),
    "no centre": ([SHIFT, *PARTS], "Center frequency"),
    "logarithm": ([F, ("log10 magnitude", DB / 20), PHASE], "not decibels"),
    "labels shifted": ([(F[0], np.arange(12)), ("Real", HZ), ("Imag", H.real), ("", H.imag)], "too far left"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_holds_no_response_is_refused_with_no_option_to_try(read, name):
    columns, words = REFUSED[name]
    with pytest.raises(cavlock.CavlockError, match=words) as caught:
        read(rows(*columns))
    assert "--" not in str(caught.value)


def test_no_option_makes_a_phase_of_a_magnitude(read):
    with pytest.raises(cavlock.CavlockError, match="no phase"):
        read(rows(F, LEVEL, LINEAR), columns=[1, 2, 3], values="magnitude-phase", phase_unit="deg")


@pytest.mark.parametrize(
    "names", ["#,Sensor,Drive,,,,", ",,,Sensor,,Drive,", ",,,,Sensor,,Drive", ",,Sensor,Drive,,,"]
)
def test_names_go_to_the_channels_in_order(read, names):
    outcome = read([names.split(","), *rows(*TWO)], reference="Drive")
    assert_right(outcome)
    assert outcome.value.outputs == ("Sensor",)
    assert any("in order" in note for note in outcome.warnings) == (names != ",,,Sensor,,Drive,")


@pytest.mark.parametrize("names", ["#,Drive,,,,,", "#,Supply,Sensor,Drive,,,", "Mode,Drive,Fast,,,,"])
def test_names_that_cannot_be_placed_are_not_used(read, names):
    outcome = read([names.split(","), *rows(*TWO)])
    assert outcome.value.outputs == ("y1", "y2")
    assert "do not line up" in outcome.warnings[0]


@pytest.mark.parametrize(
    ("numbers", "words"),
    [
        (0 * ONE, None),
        (np.arange(12) == 3, "set in 1 row"),
        (np.sin(HZ), "the heading std"),
        (ONE / 99, "Took"),
    ],
)
def test_an_error_column_is_a_spread_only_if_it_looks_like_one(read, numbers, words):
    outcome = read(rows(F, *PARTS, ("Err", numbers), ("Range", 0 * ONE)))
    assert_right(outcome)
    assert (outcome.value.std is not None) == (words == "Took")
    assert [words in note for note in outcome.warnings] == [True] * bool(words)


@pytest.mark.parametrize("second", [0, 1])
def test_labone_s_appended_sweeps_stay_apart(read, second):
    table = []
    for chunk, gain in ((0, 1), (second, 2)):
        table.append(["chunk", "timestamp", "size", "fieldname", *[""] * 14])
        for name, numbers in {"frequency": HZ, "x": gain * H.real, "y": gain * H.imag}.items():
            table.append([chunk, 1000, 12, name, *numbers, "", ""])
    for gain in (1, 2):
        assert_right(read(table, dataset=gain), gain)


BODE = rows(F, GAIN, PHASE)
SHEETS = {
    "dirty first row": [BODE[0], ["about 100", *BODE[1][1:]], *BODE[2:]],
    "minus signs": [[str(cell).replace("-", "\u2212") for cell in row] for row in BODE],
    "full width": [
        ["Frequency\uff08Hz\uff09", "PZT gain\uff08dB\uff09", "PZT phase\u3010deg\u3011"],
        *BODE[1:],
    ],
    "two sweeps": [*BODE, [], *rows(F, (GAIN[0], DB + 20), PHASE)],
}


@pytest.mark.parametrize("name", SHEETS)
def test_a_workbook_reads_as_its_text_does(tmp_path, name):
    table = SHEETS[name]
    paths = [as_workbook(tmp_path / "x", {"Sheet": table})]
    paths += [as_text(tmp_path / "csv", table), as_text(tmp_path / "tsv", table, "\t")]
    paths += [as_text(tmp_path / "spaced", table, "  ")]
    dirty = name == "dirty first row"
    for path in paths:
        outcome = TableReader(dataset=1 if name == "two sweeps" else None).read(path)
        assert_right(outcome, first=dirty)
        assert outcome.value.outputs == ("PZT" if name == "full width" else "y1",)
        assert [note[:18] for note in outcome.warnings] == ["Passed over line 2"] * dirty


@pytest.mark.parametrize("names", [("Notes", "cold", "warm"), ("3", "2", "1")])
def test_each_listed_dataset_is_the_one_that_is_read(tmp_path, names):
    tables = [["Only words"]], SHEETS["two sweeps"], rows(F, (GAIN[0], DB + 40), PHASE)
    path = as_workbook(tmp_path / "x", dict(zip(names, tables, strict=True)))
    with pytest.raises(cavlock.CavlockError, match="--dataset") as caught:
        TableReader().read(path)
    keys = re.findall(r"(?:\(|; )([\d/]+): ", str(caught.value))
    for key, gain in zip(keys, (1, 10, 100), strict=True):
        assert_right(TableReader(dataset=key).read(path), gain)


# Each way to write a column, with the true answers to whatever may be asked about it.
AXES = [
    ([F], {}),
    ([("omega", 2 * np.pi * HZ)], {"frequency_unit": "rad/s"}),
    ([("freq_mhz", HZ / 1e6)], {"frequency_unit": "MHz"}),
    ([("log f", np.log(HZ))], {"frequency_scale": "ln"}),
    ([("Log frequency (kHz)", np.log10(HZ / 1e3))], {"frequency_scale": "log10"}),
    ([("Log frequency (kHz)", HZ / 1e3)], {"frequency_scale": "linear"}),
    ([SHIFT, ("Center frequency (Hz)", 5e3 * ONE)], {}),
]
MAGNITUDES = [("gain (dB)", DB, "db"), ("gain", DB, "db"), ("magnitude", abs(H), "magnitude")]
PHASES = [("phase (deg)", DEG, "deg"), ("phase", DEG, "deg"), ("phase", np.angle(H), "rad")]
PHASES += [("phase (mrad)", 1e3 * np.angle(H), None)]
EXTRAS = [[], [LEVEL], [("Err", 0 * ONE)], [("Temperature (K)", 295 + np.sin(HZ))]]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.data())
def test_true_answers_lead_to_the_right_response_or_to_a_refusal(tmp_path, data):
    def pick(*choices):
        return choices[data.draw(st.integers(0, len(choices) - 1))]

    (axis, truth), magnitude, phase = pick(*AXES), pick(*MAGNITUDES), pick(*PHASES)
    truth = truth | {"values": f"{magnitude[2]}-phase", "phase_unit": phase[2], "dataset": 1}
    kind = pick("polar", "unlabelled", "beside a stated channel", "no phase")
    own = [(f"A {magnitude[0]}", magnitude[1]), (f"A {phase[0]}", phase[1])]
    if kind == "unlabelled":
        own, truth["values"] = [("a", H.real), ("b", H.imag)], "real-imag"
    other = [("B gain (dB)", DB), ("B phase (rad)", np.angle(H))] * (kind == "beside a stated channel")
    before = [*axis, *pick(*EXTRAS)]
    truth["columns"] = [1, len(before) + 1, len(before) + 2]
    table = rows(*before, *own[: 1 if kind == "no phase" else 2], *other, *pick(*EXTRAS))
    path, options = as_text(tmp_path / "t", table * pick(1, 1, 2)), {}
    while True:
        try:
            outcome = TableReader(**options).read(path)
            break
        except cavlock.CavlockError as error:
            message = str(error)
        asked = re.search(r"--(?:option )?([a-z_-]+)", message)
        if not asked:
            assert kind == "no phase" or "Output level" in message, message
            return
        key = asked[1].replace("-", "_")
        assert key not in options, message
        assert kind != "no phase" or key == "dataset", message
        options[key] = truth[key]
    assert kind != "no phase"
    assert_right(outcome)
    assert outcome.value.std is None
