import pytest
from hypothesis import given
from hypothesis import strategies as st

import cavlock
from support.studies import write_csv

HEADER = b"frequency_hz,real,imag\n"


@given(
    st.dictionaries(
        st.floats(1e-3, 1e9), st.complex_numbers(min_magnitude=1e-6, max_magnitude=1e6), min_size=2
    )
)
def test_csv_reads_back_sorted(tmp_path, points):
    response = cavlock.read(write_csv(tmp_path / "any.name", list(points), list(points.values())))
    assert list(zip(response.frequency_hz, response.values.ravel(), strict=True)) == sorted(points.items())


@given(st.sampled_from([b"", HEADER, b"PK\x03\x04x.npy"]), st.binary(max_size=60))
def test_arbitrary_bytes_give_a_clear_error(tmp_path, start, content):
    (tmp_path / "file").write_bytes(start + content)
    with pytest.raises(cavlock.CavlockError, match="file"):
        cavlock.read(tmp_path / "file")


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (b"1,1,0\n2,nan,0\n", "NaN"),
        (b"1,1,0\n2,x,0\n", "Line 3"),
        (b"1,1,0\n1,1,0\n", "2 points"),
        (b"", "2 points"),
    ],
)
def test_a_bad_csv_names_the_cause(tmp_path, rows, words):
    (tmp_path / "plant.csv").write_bytes(HEADER + rows)
    with pytest.raises(cavlock.CavlockError, match=words):
        cavlock.read(tmp_path / "plant.csv")
