import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cavlock
from cavlock.measurements.time_records.records import load_record


def test_from_excite_to_a_plant_file(tmp_path, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    request = "excite", "--sample-rate", 256, "--band", 2, 40, "--period-samples", 256, "--out", "."
    assert "crest factor 1." in command(*request, "--inputs", 2, "--periods", 2).out
    u = np.load("excitation.npy")
    np.testing.assert_allclose(np.loadtxt("realisation-2.csv", delimiter=","), u[:, :, 1, 0], atol=1e-9)
    np.save("y.npy", np.roll(u[:, :1] - 3 * u[:, 1:], 1, axis=0))
    records = "estimate", "excitation.npy", "y.npy", "--sample-rate", 256
    assert "Wrote" in command(*records, "--lines", "lines.csv", "--out", "plant.npz").err
    delay = np.exp(-2j * np.pi * np.arange(2, 41) / 256)
    np.testing.assert_allclose(cavlock.read("plant.npz").values[:, 0], delay[:, None] * [1, -3])
    assert "must end in .npz" in command(*records, "--out", "y.npy").err
    assert "another excitation" in command(*request).err


def test_one_file_with_a_time_column(tmp_path, command):
    u = np.random.default_rng(0).normal(size=2000)
    scope, plant = tmp_path / "scope.csv", tmp_path / "plant.npz"
    np.savetxt(scope, np.column_stack([np.arange(2000), u, -2 * u]), delimiter=",", header="t,u,y")
    request = "estimate", scope, scope, "--sample-rate", 1e3, "--out", plant
    assert "--input-column" in command(*request).err
    command(*request, "--input-column", 2, "--output-column", 3)
    np.testing.assert_allclose(np.load(plant)["response"], -2)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n3,4e-1\n",
        "u;y\r\n1,5;-2;\r\n3;0,4;\r\n",
        "% µV\n 1.5  -2\n\n 3 .4",
        "1,5\t-2\n3\t0,4",
        "1.5, -2,\n3, .4,",
    ],
)
def test_spellings_of_text(tmp_path, text, encoding):
    (tmp_path / "a").write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(load_record(tmp_path / "a"), [[1.5, -2], [3, 0.4]])


def test_pickles_and_broken_files_are_refused(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}]))
    (tmp_path / "ragged").write_text("1,2\n3\n")
    (tmp_path / "commas").write_text("1,25\n-3,5\n")
    for name, words in {
        "objects.npy": "pickles",
        "ragged": "row of numbers",
        "commas": "decimal commas",
        "absent": "Cannot read",
    }.items():
        with pytest.raises(cavlock.CavlockError, match=words):
            load_record(tmp_path / name)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.sampled_from([b"", b"1,", b"\xff\xfe", b"\x93NUMPY\x01\x00\x08\x00"]), st.binary(max_size=40))
def test_any_bytes_give_numbers_or_a_clear_error(tmp_path_factory, start, rest):
    path = tmp_path_factory.getbasetemp() / "bytes"
    path.write_bytes(start + rest)
    with contextlib.suppress(cavlock.CavlockError):
        assert load_record(path).dtype == float
