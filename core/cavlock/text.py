"""The one place where a user's bytes become text."""

import codecs

_NARROW = ["utf_8", "cp1252"]
_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]


def decode_text(content: bytes) -> str:
    r"""Return the text in a file's bytes, which may be UTF-8, UTF-16, UTF-32 or Windows-1252.

    It never fails, so a reader's `confidence` may call it on any file. What is no character becomes U+FFFD.

    Parameters
    ----------
    content
        The file, or its start.

    Returns
    -------
    str
        The text, without a byte-order mark. Its line ends are as they were.

    Examples
    --------
    >>> import cavlock
    >>> cavlock.decode_text(b"Phase (\xb0)")
    'Phase (°)'
    """
    return content.removeprefix(codecs.BOM_UTF8).decode(encoding_of(content), "replace")


def encoding_of(content: bytes) -> str:
    """Return the encoding, for a file that is too long to hold as text."""
    from charset_normalizer import from_bytes

    # The library ranks by likeness to prose, which a table of numbers lacks. So it may rule nothing out as
    # noise, wide encodings are offered only with the zero bytes that they need, and valid UTF-8 wins.
    is_wide = b"\0" in content[:4096].rstrip(b"\0") or content.startswith(codecs.BOM_UTF16_LE)
    whole = content + b" " * (-len(content) % 4) if is_wide else content  # It may end within a character.
    matches = from_bytes(whole, cp_isolation=_WIDE if is_wide else _NARROW, threshold=float("inf"))
    return min((match.encoding for match in matches), key="utf_8".__ne__, default="cp1252")
