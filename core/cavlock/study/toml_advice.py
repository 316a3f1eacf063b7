"""What to change in a study that is not valid TOML, where the parser's own message does not say."""

import re
import unicodedata

_QUOTES = "\u2018\u2019\u201a\u201c\u201d\u201e\u00ab\u00bb"
_DASHES = "\u2010\u2011\u2012\u2013\u2014\u2212"
_STRING_OR_COMMENT = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|#.*""")


def toml_advice(text: str, error: Exception) -> str:
    """Return a sentence on the likely cause of a parser's error in this text, or nothing."""
    lines = text.split("\n")
    place = re.search(r"\(at line (\d+),", str(error))
    number = int(place[1]) if place else len(lines)
    # Within quotes or a comment any character is allowed, so there it is not the cause.
    for character in _STRING_OR_COMMENT.sub("", lines[number - 1]):
        if remedy := _remedy(character):
            name = unicodedata.name(character, "invisible character").lower()
            return (
                f"Line {number} has the character U+{ord(character):04X} ({name}), which often comes with "
                f"text that is copied from a web page or a word processor. {remedy}"
            )
    return "Write paths with / or in 'single quotes'." if "\\" in text else ""


def _remedy(character: str) -> str:
    if character in _QUOTES:
        return 'Replace each curly quote with a straight one (").'
    if character in _DASHES:
        return "Replace it with a plain minus sign (-)."
    if not character.isascii() and unicodedata.category(character) == "Zs":
        return "Replace it with a plain space."
    return "Delete it." if unicodedata.category(character) == "Cf" else ""
