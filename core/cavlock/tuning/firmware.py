"""Writing the code that lets a board be tuned in place."""

from pathlib import Path

from cavlock.errors import CavlockError
from cavlock.files import File, claimed, write_atomically
from cavlock.interfaces import Export, Outcome
from cavlock.results.folder import remove_summaries
from cavlock.study.file import Study
from cavlock.tuning.installation import Installation


def firmware(study: File | Study, out: File | None = None) -> Outcome[Export]:
    """Make C whose controller `tune` can measure and replace while it runs.

    It starts with the study's existing controller, and has room for any other up to its `max_order`.

    Parameters
    ----------
    study
        A TOML file, a folder with `study.toml`, or a `Study`. It needs the tables [device] and [existing].
    out
        The folder for the files, where they replace an earlier firmware. Without it nothing is written.

    Returns
    -------
    Outcome
        Its `value` is an `Export` with the files. Its diagnostics give their sizes.
    """
    setup = Installation.of(study)
    if not hasattr(setup.backend.plugin, "firmware"):
        raise CavlockError(
            f"{setup.backend} writes no firmware. Choose a backend for C under [export]. A device with "
            "firmware of its own needs only `cavlock tune`."
        )
    order = setup.study.require.max_order
    made = setup.backend.call(lambda backend: backend.firmware(setup.existing, order), Export)
    if out is not None:
        folder, files = Path(out), made.value.files
        with claimed(folder):
            # All the old files go first, so that two firmwares never mix. A stranger's file is refused.
            remove_summaries(folder, dict.fromkeys(files, "cavlock"), ())
            for name, content in files.items():
                write_atomically(folder / name, content)
    return made
