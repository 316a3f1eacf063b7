"""The sheets of an xlsx workbook, as tab-separated lines."""

import zipfile
from pathlib import Path
from typing import Any

from cavlock import CavlockError
from cavlock_plugins.readers.guards import parsing
from cavlock_plugins.readers.text import plain

MAX_UNPACKED_BYTES = 1 << 26
MAX_CELLS = 2_000_000


def is_workbook(path: Path) -> bool:
    """Say whether the file is a zip archive that holds a workbook."""
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


def read_sheets(path: Path) -> dict[str, list[str]]:
    """Return each sheet's lines by its name. A formula gives its saved value and is never evaluated."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > MAX_UNPACKED_BYTES:
        raise CavlockError(f"It unpacks to {size:,} bytes, over {MAX_UNPACKED_BYTES:,}. Save it as CSV.")
    # Given an open file, openpyxl does not insist on the extension.
    with path.open("rb") as file, parsing("xlsx"):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        return {sheet.title: _lines(sheet) for sheet in book.worksheets}


def _lines(sheet: Any) -> list[str]:
    sheet.reset_dimensions()  # Some programs write the size wrongly, which would cut the table short.
    rows, width = [], 1
    for row in sheet.iter_rows(values_only=True):
        rows.append(["" if cell is None else " ".join(plain(str(cell)).split()) for cell in row])
        width = max(width, len(row))
        if width * len(rows) > MAX_CELLS:
            raise CavlockError(f"The sheet {sheet.title!r} has over {MAX_CELLS:,} cells. Save it as CSV.")
    return [*("\t".join(row + [""] * (width - len(row))) for row in rows), ""]
