"""Analysers' binary files that no reader takes, and how to export each so that one does."""

from pathlib import Path

_SDF_START = b"B\0\0\x0a"  # The format's mark, and the type of the record that heads a file.


def export_advice(path: Path, head: bytes) -> str | None:
    """Return what a file is and what to do with it, if its format is one of these."""
    if head.startswith(_SDF_START):
        return (
            f"{path} is in the Standard Data Format (SDF) of HP and Agilent analysers, such as the 35670A, "
            "which cavlock does not read. Convert it to text with HP's SDFTOASC, or to MATLAB with SDFTOML, "
            "and keep the frequencies with the real and imaginary parts."
        )
    if path.suffix.upper() in (".78D", ".78W"):
        return (
            f"{path} is a binary file of a Stanford Research SR780 or SR785, which cavlock does not read. "
            "Convert it to text with Stanford Research's SRT780 or SRT785, or save the display as ASCII on "
            "the analyser. A response needs both the magnitude and the phase."
        )
    return None
