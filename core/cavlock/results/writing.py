"""What a run writes in its output folder."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

from cavlock.files import file_errors, write_atomically, write_folder
from cavlock.results.folder import STUDY_HEADING, WRITTEN, written_before
from cavlock.results.record import result_record
from cavlock.results.result import Result
from cavlock.study.file import study_text
from cavlock.systems.response import Response, response_bytes


def write(result: Result, report: Mapping[str, str], folder: Path) -> None:
    """Write the result, the study and the files of the report, and last of all the export."""
    files = {"study.toml": f"{STUDY_HEADING}\n{study_text(result.study, folder)}", **report}
    given = result.export.files if result.export else {}
    exported = {PurePosixPath("export", name.replace("\\", "/")).as_posix(): given[name] for name in given}
    hashes = {
        name: hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()
        for name, content in {**files, **exported}.items()
    }
    record = json.dumps(result_record(result, folder) | {WRITTEN: hashes}, indent=1, allow_nan=False)
    stale = written_before(folder).keys() - files.keys()
    for plot in folder.glob("figures/*"):
        if f"figures/{plot.name}" in stale:
            with file_errors("remove", plot):
                plot.unlink()
    for name, content in ({"result.json": record} | files).items():
        write_atomically(folder / name, content)
    if exported:
        write_folder(folder / "export", {name.removeprefix("export/"): exported[name] for name in exported})


def store_response(response: Response, folder: Path) -> Path:
    """Write a response, named by its content so that it replaces no other."""
    content = response_bytes(response)
    path = folder / f"plant-{hashlib.sha256(content).hexdigest()[:8]}.npz"
    write_atomically(path, content)
    return path
