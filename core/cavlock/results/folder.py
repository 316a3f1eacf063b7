"""Making an output folder ready: nothing in it is lost, and nothing old can pass for the new run's."""

import hashlib
import io
import json
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cavlock.errors import CavlockError
from cavlock.files import FORMAT, claimed, file_errors, scratch_folder, sha256, write_atomically

STUDY_HEADING = "# Written by cavlock. Running this file repeats the result beside it."
PAGE_MARK = "Made by cavlock."
WRITTEN = "output_sha256"
"""The key of `result.json` that holds the hash of each other file that the run wrote."""
EARLIER_REPORT = "earlier-report.html"
NO_RUN = "This folder holds no finished run: the last one that began here is still going, or was stopped."
_UNFINISHED = "unfinished"
"""The key that marks such a `result.json`. It lists the hashes that each of cavlock's own files may have."""


def _refuse_unless_marked(path: Path, mark: str) -> None:
    """Refuse to replace a file that lacks the words which cavlock puts in its own."""
    if path.exists() and mark.encode() not in path.read_bytes():
        raise _foreign(path)


def remove_summaries(folder: Path, marks: Mapping[str, str], plots: Iterable[str]) -> None:
    """Remove an earlier run's files, which must not pass for this one's. Each is known by words in it.

    The record comes first in `marks`, as it may stand only beside all the others. `plots` has the path,
    less its ending, of each plot that such a run may have.
    """
    with file_errors("use the output folder", folder):
        for name, mark in marks.items():
            _refuse_unless_marked(folder / name, mark)
        for name in (*marks, *(f"{plot}.{ending}" for plot in plots for ending in ("svg", "csv"))):
            (folder / name).unlink(missing_ok=True)


@contextmanager
def output_folder(folder: Path | None) -> Iterator[None]:
    """Keep every other run out of a folder, and make it ready for this one. None stands for no folder."""
    if folder is None:
        yield
        return
    with claimed(folder, "figures"):
        prepare(folder)
        yield


def prepare(folder: Path) -> None:
    """Refuse a folder with someone else's files, keep the user's edits, and pack away the earlier export.

    This comes before anything that can fail, so that no failed run leaves an export behind.
    """
    export = folder / "export"
    with file_errors("use the output folder", folder):
        _refuse_unless_marked(folder / "result.json", '"input_sha256"')
        if export.exists() and not (export.is_dir() and (folder / "result.json").exists()):
            raise _foreign(export)
        written = written_before(folder)
        exported = sorted(path for path in export.rglob("*") if path.is_file())
        own = [folder / "study.toml", folder / "report.html", *exported]
        edited = [
            path
            for path in own
            if path.exists() and sha256(path) not in written.get(path.relative_to(folder).as_posix(), ())
        ]
        if export.exists():
            # Even if the folder is refused below: that run has failed too.
            _keep_edits([path for path in edited if path in exported], folder)
            write_atomically(folder / "earlier-export.zip", _zipped(exported, export))
            withdraw(folder, {})
            with scratch_folder(folder) as scratch:
                export.replace(scratch / "export")
        for path, mark in zip(own, (STUDY_HEADING, PAGE_MARK), strict=False):
            if path in edited:
                _refuse_unless_marked(path, mark)
        _keep_edits([path for path in edited if path == own[0]], folder)


def withdraw(folder: Path, coming: Mapping[str, str]) -> None:
    """Make the folder say that it holds no run, before any of its files is removed or replaced.

    `result.json` keeps an earlier design, which the new study may name as its existing controller. `coming`
    has the hashes of the files about to be written, so that none is later taken for the user's.
    """
    own = written_before(folder)
    for name, digest in coming.items():
        own[name] = sorted({*own.get(name, ()), digest})
    record = {"format": FORMAT, "input_sha256": {}} | _record(folder)
    record |= {"passed": False, "failures": [NO_RUN], WRITTEN: {}, _UNFINISHED: own}
    write_atomically(folder / "result.json", json.dumps(record, indent=1))
    with file_errors("move", report := folder / "report.html"):
        if report.exists() and PAGE_MARK.encode() in report.read_bytes():
            report.replace(folder / EARLIER_REPORT)


def written_before(folder: Path) -> dict[str, list[str]]:
    """Return the hashes that each file from the folder's earlier runs may have, by its name."""
    record = _record(folder)
    try:
        finished = {name: [digest] for name, digest in record.get(WRITTEN, {}).items()}
        return finished | {name: list(digests) for name, digests in record.get(_UNFINISHED, {}).items()}
    except (AttributeError, TypeError):
        return {}


def _record(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / "result.json").read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return {}


def _foreign(path: Path) -> CavlockError:
    return CavlockError(f"{path} is not from cavlock, and would be lost. Choose another --out.")


def _keep_edits(paths: list[Path], folder: Path) -> None:
    """Archive files under a name that comes from their content, so that no archive replaces another."""
    if paths:
        content = _zipped(paths, folder)
        archive = folder / f"edited-{hashlib.sha256(content).hexdigest()[:8]}.zip"
        if not archive.exists():
            write_atomically(archive, content)
            names = ", ".join(path.relative_to(folder).as_posix() for path in paths)
            warnings.warn(
                f"Changed or added since the last run, and kept in {archive}: {names}.", stacklevel=6
            )


def _zipped(paths: Iterable[Path], root: Path) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for path in paths:
            archive.write(path, path.relative_to(root))
    return content.getvalue()
