"""What a run writes in its output folder."""

import hashlib
import json
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath

from cavlock.errors import CavlockError
from cavlock.files import (
    file_errors,
    scratch_folder,
    spectrum_csv,
    write_atomically,
    write_folder,
    write_together,
)
from cavlock.results.folder import EARLIER_REPORT, STUDY_HEADING, WRITTEN, withdraw, written_before
from cavlock.results.record import result_record
from cavlock.results.result import Result
from cavlock.study.file import study_text
from cavlock.systems.measured_noise import Spectrum
from cavlock.systems.response import Response, response_bytes

UNWRITTEN = "The export could not be written."


def write(result: Result, render: Callable[[Result], Mapping[str, str]], folder: Path) -> None:
    """Write the study, the result, its report and the export. Without its export, a result has failed."""
    report = render(result)
    try:
        _write(result, report, folder)
    except CavlockError as error:
        if result.export is None:
            raise
        # The design may have taken long, so it is kept if the folder still allows that.
        failed = replace(result, export=None, failures=(UNWRITTEN,))
        _write(failed, render(failed), folder)
        raise CavlockError(f"{error} The design is kept in {folder}, with no export.") from None


def _write(result: Result, report: Mapping[str, str], folder: Path) -> None:
    files = {"study.toml": f"{STUDY_HEADING}\n{study_text(result.study, folder)}", **report}
    given = result.export.files if result.export else {}
    exported = {PurePosixPath("export", name.replace("\\", "/")).as_posix(): given[name] for name in given}
    hashes = {
        name: hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()
        for name, content in {**files, **exported}.items()
    }
    record = json.dumps(result_record(result, folder) | {WRITTEN: hashes}, indent=1, allow_nan=False)
    with file_errors("write in the output folder", folder), scratch_folder(folder) as scratch:
        withdraw(folder, hashes)
        stale = written_before(folder).keys() - files.keys()
        for plot in folder.glob("figures/*"):
            if f"figures/{plot.name}" in stale:
                plot.unlink()
        page = files.pop("report.html", None)
        for name, content in files.items():
            write_atomically(folder / name, content)
        # Nothing says "passed" before the export is there, and the record, which settles it, comes last.
        with ExitStack() as undo:
            if exported:
                staged = scratch / "export"
                write_folder(staged, {name.removeprefix("export/"): exported[name] for name in exported})
                undo.callback(staged.rename(folder / "export").rename, staged)
            if page is not None:
                undo.callback((folder / "report.html").unlink, missing_ok=True)
                write_atomically(folder / "report.html", page)
            write_atomically(folder / "result.json", record)
            undo.pop_all()
    with suppress(OSError):
        (folder / EARLIER_REPORT).unlink()


def write_summaries(folder: Path, plots: Mapping[str, str], files: Mapping[str, str | bytes]) -> None:
    """Write a sweep's or a comparison's files. The last is the record, which stands only beside the rest."""
    for name, content in plots.items():
        write_atomically(folder / name, content)
    write_together(folder, files)


def store_response(response: Response, folder: Path) -> Path:
    """Write a response, named by its content so that it replaces no other."""
    return _stored(response_bytes(response), folder, "plant", "npz")


def store_spectrum(spectrum: Spectrum, folder: Path) -> Path:
    """Write a spectrum as a plain CSV file, named likewise."""
    return _stored(spectrum_csv(spectrum.frequency_hz, spectrum.density).encode(), folder, "noise", "csv")


def _stored(content: bytes, folder: Path, stem: str, suffix: str) -> Path:
    path = folder / f"{stem}-{hashlib.sha256(content).hexdigest()[:8]}.{suffix}"
    write_atomically(path, content)
    return path
