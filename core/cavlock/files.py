"""Reading and writing users' files: clear errors, format versions, atomic writes, and one writer a folder."""

import csv
import hashlib
import io
import json
import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any, Final, TypeAlias

from cavlock.errors import CavlockError
from cavlock.text import decode_text

File: TypeAlias = str | os.PathLike[str]

FORMAT: Final = 1
"""The version of the study and result formats that this release writes."""

_LOCK = ".cavlock.lock"
# The names of `write_atomically`'s files and of `scratch_folder`'s folders.
_UNFINISHED = re.compile(r"\..+\.\d+\.partial|\.partial-[a-z0-9_]+")


@contextmanager
def file_errors(action: str, path: Path) -> Iterator[None]:
    """Turn an operating-system error into "Cannot <action> <path>: <cause>"."""
    try:
        yield
    except OSError as error:
        raise CavlockError(f"Cannot {action} {path}: {error.strerror or error}.") from None


def read_text(path: Path) -> str:
    """Return a file's text, with any kind of line end made plain."""
    with file_errors("read", path):
        text = decode_text(path.read_bytes())
    return text.replace("\r\n", "\n").replace("\r", "\n")


def check_format(content: Mapping[str, Any], path: Path | str) -> None:
    """Refuse a study or result whose format this release does not know."""
    if "format" not in content:
        raise CavlockError(f"{path} does not say its format. Add format = {FORMAT} at its top.")
    if isinstance(content["format"], str | bool):
        raise CavlockError(
            f"{path}: format must be a number, without quotes; found {content['format']!r:.20}."
        )
    if content["format"] != FORMAT:
        raise CavlockError(
            f"{path} has format {content['format']!r:.20}, and this release of cavlock reads format {FORMAT}."
        )


def sha256(path: Path) -> str:
    """Return a file's hash in hexadecimal."""
    with file_errors("read", path), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def csv_bytes(lines: Iterable[Iterable[Any]]) -> bytes:
    """Return cells as CSV, with the byte-order mark that tells a spreadsheet it is UTF-8."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, line) for line in lines)
    return text.getvalue().encode("utf-8-sig", "replace")


def spectrum_csv(frequency_hz: Iterable[float], density: Iterable[float]) -> str:
    """Return a spectrum in the plain format, with every digit."""
    points = zip(frequency_hz, density, strict=True)
    return "frequency_hz,density\n" + "".join(f"{float(hz)!r},{float(value)!r}\n" for hz, value in points)


def _cell(value: Any) -> Any:
    if isinstance(value, list | dict):
        return json.dumps(value)
    # A spreadsheet would run such text as a formula.
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write a whole file, or leave what was there."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    with file_errors("write", path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content.encode() if isinstance(content, str) else content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """Give a hidden folder for the while, from which files can be renamed into `parent`."""
    with tempfile.TemporaryDirectory(dir=parent, prefix=".partial-", ignore_cleanup_errors=True) as scratch:
        yield Path(scratch)


def write_together(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """Replace a set of files, never mixing old and new. The last one is there only while the set is whole."""
    with file_errors("write in the output folder", folder):
        folder.mkdir(parents=True, exist_ok=True)
        with scratch_folder(folder) as scratch:
            for name, content in files.items():
                (scratch / name).write_bytes(content.encode() if isinstance(content, str) else content)
            for name in reversed(list(files)):
                (folder / name).unlink(missing_ok=True)
            for name in files:
                (scratch / name).replace(folder / name)


def write_folder(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """Fill a new or empty folder with all these files or none. They appear in the order given."""
    with file_errors("write", folder), ExitStack() as stack:
        if exists := os.path.lexists(folder):
            _refuse_unless_empty(folder)
            stack.enter_context(claimed(folder))
            _refuse_unless_empty(folder)  # another writer may have finished meanwhile
        folder.parent.mkdir(parents=True, exist_ok=True)
        staged = stack.enter_context(scratch_folder(folder if exists else folder.parent)) / "staged"
        for name, content in files.items():
            write_atomically(staged / name, content)
        if not exists:
            staged.rename(folder)
            return
        # An existing folder is filled and not replaced, as a shell may be standing in it.
        with ExitStack() as undo:
            for entry in dict.fromkeys(PurePosixPath(name).parts[0] for name in files):
                undo.callback((staged / entry).rename(folder / entry).rename, staged / entry)
            undo.pop_all()


def _refuse_unless_empty(folder: Path) -> None:
    others = (path for path in folder.glob("*") if path.name != _LOCK)
    if not (folder.is_dir() and all(_UNFINISHED.fullmatch(path.name) for path in others)):
        raise CavlockError(f"{folder} exists, and is not an empty folder. Choose another --out.")


@contextmanager
def claimed(folder: Path, *subfolders: str) -> Iterator[None]:
    """Be the only writer in a folder, know that it can be written, and clear what a killed run left there.

    The lock is the operating system's, so it ends with the process, however that ends. `subfolders` are
    checked and cleared too, if they exist. A folder that is made here, and stays empty, is removed again.
    """
    with ExitStack() as stack:
        with file_errors("write in the output folder", folder):
            if folder.exists() and not folder.is_dir():
                raise CavlockError(f"The output folder {folder} is a file. Choose another --out.")
            for missing in (path for path in (*reversed(folder.parents), folder) if not path.exists()):
                stack.callback(_remove_if_empty, missing)
            folder.mkdir(parents=True, exist_ok=True)
            alone = stack.enter_context(_lock(folder))
        for each in (folder, *(folder / name for name in subfolders if (folder / name).exists())):
            with file_errors("write in the output folder", each):
                tempfile.TemporaryFile(dir=each).close()
                if alone:
                    _clear_unfinished(each)
        yield


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _clear_unfinished(folder: Path) -> None:
    for path in [path for path in folder.iterdir() if _UNFINISHED.fullmatch(path.name)]:
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            with suppress(OSError):
                path.unlink()


@contextmanager
def _lock(folder: Path) -> Iterator[bool]:
    """Hold the folder's lock file, or give False on a file system that has no locks."""
    from filelock import FileLock, Timeout

    # A soft lock is only a file, which could outlive a killed run.
    lock = FileLock(folder / _LOCK, blocking=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise CavlockError(
            f"Another run is writing to {folder}. Wait for it, or choose another --out."
        ) from None
    except OSError as error:
        if isinstance(error, PermissionError):
            raise
        message = f"Cannot lock {folder}: {error.strerror}. Make sure that no other run writes there."
        warnings.warn(message, stacklevel=1)
    try:
        yield lock.is_locked
    finally:
        with suppress(OSError):  # while it is locked, as the next run may hold it a moment later
            (folder / _LOCK).unlink()
        lock.release()
