"""Bytes as editors and instruments write them."""

import pytest

from cavlock import decode_text
from cavlock.files import read_text

ENCODINGS = ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("heading", ["x (µV)", "Phase (°)", "PSD (V²/Hz)", "µV²;°;Déphasage"])
@pytest.mark.parametrize("rows", [0, 1, 500])
def test_the_signs_of_units_survive(encoding, heading, rows):
    text = f"{heading}\r\n" + "1.5;-2e-3;17\r\n" * rows
    assert decode_text(text.encode(encoding)) == text


def test_valid_utf_8_is_never_taken_for_windows_text():
    text = "фаза\n12.2;22.1;-1.1\r\n"
    assert decode_text(text.encode()) == text


@pytest.mark.parametrize(
    "content",
    [
        "周波数、位相\n1,2\n".encode("shift_jis"),
        "f,x\n1,2\n3".encode("utf-16")[:-1],
        b"\xef\xbb\xbf\xb0\n1,2\n",
    ],
)
def test_the_numbers_outlast_what_cannot_be_decoded(content):
    assert "\n1,2\n" in decode_text(content)


def test_a_study_may_be_in_windows_text(tmp_path):
    (tmp_path / "a.toml").write_bytes('unit = "µm"\r\n'.encode("cp1252"))
    assert read_text(tmp_path / "a.toml") == 'unit = "µm"\n'
