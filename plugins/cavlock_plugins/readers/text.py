"""From bytes to lines, whatever the encoding and the line ends."""

import re
from pathlib import Path

from cavlock import CavlockError, decode_text

MAX_BYTES = 1 << 28
MAX_LINES = 5_000_000
_LOOKALIKES = dict.fromkeys("\u2212\u2013", "-") | dict.fromkeys("\xa0\u2009\u202f", " ")
_LOOKALIKES |= dict.fromkeys("\ufeff\u200b\u200e\u200f", "")
_LOOKALIKES |= dict.fromkeys("\u3010\u3014", "(") | dict.fromkeys("\u3011\u3015", ")")
_LOOKALIKES |= {
    "\u3000": " ",
    "\u2126": "\u03a9",
    "\u3390": "Hz",
    "\u3391": "kHz",
    "\u3392": "MHz",
    "\u33c8": "dB",
}


def is_text(head: bytes) -> bool:
    """Say whether a file's start has no control characters, and is largely ASCII, as any table is."""
    text = decode_text(head).rstrip("\0")
    return not re.search(r"[\x00-\x08\x0e-\x19]", text) and 4 * len(text.encode("ascii", "ignore")) >= len(
        text
    )


def plain(text: str) -> str:
    """Return the text with ordinary signs, spaces and brackets in place of their lookalikes."""
    if text.isascii():
        return text
    for lookalike, ordinary in _LOOKALIKES.items():
        text = text.replace(lookalike, ordinary)
    # East Asian keyboards type full-width forms of ASCII.
    return re.sub("[\uff01-\uff5e]", lambda wide: chr(ord(wide[0]) - 0xFEE0), text)


def read_lines(path: Path) -> list[str]:
    """Return a file's lines. The last is empty if the file ends with a line end."""
    if (size := path.stat().st_size) > MAX_BYTES:
        raise CavlockError(f"It has {size:,} bytes, and a table may have {MAX_BYTES:,}. Save it as NPZ.")
    text = plain(decode_text(path.read_bytes()).rstrip("\0\x1a"))
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    lines = text.split("\n", MAX_LINES)
    if len(lines) > MAX_LINES and lines[-1]:
        raise CavlockError(f"It has over {MAX_LINES:,} lines, the most for a table. Save it as NPZ.")
    return lines
