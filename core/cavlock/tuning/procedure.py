"""`tune`: from the lock that a device holds to a better one, without unlocking."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import count, islice
from pathlib import Path

from threadpoolctl import threadpool_limits

from cavlock.commands import run_into
from cavlock.errors import CavlockError
from cavlock.files import File
from cavlock.results.folder import output_folder, prepare
from cavlock.results.result import Result, Stage
from cavlock.study.file import Study
from cavlock.tuning.installation import Installation
from cavlock.tuning.measurement.instrument import connected
from cavlock.tuning.rounds import Round, Tuner
from cavlock.tuning.watching import FALLEN_BACK, checked

_WORN = "This controller still holds the lock, but its margins have worn, and no other was kept."
_GIVEN_UP = "This controller was kept, but it no longer holds the lock. Check the lock."


def tune(
    study: File | Study,
    out: File,
    *,
    dry_run: bool = False,
    watch: bool = False,
    interval_s: float = 600.0,
    checks: int | None = None,
    on_stage: Callable[[Stage], None] | None = None,
    progress: Callable[[float, str], None] | None = None,
) -> Result:
    """Measure a device in lock, design a controller, load it, and keep it if its own loop bears that out.

    Parameters
    ----------
    study
        A study with a `[device]` table: a TOML file, a folder with `study.toml`, or a `Study`.
    out
        The folder for the raw records, the result, the report and the export. Its `study.toml` repeats the
        design with no device.
    dry_run
        Stop before loading. The lock is still excited, to measure it.
    watch
        Then check the lock at intervals until Ctrl-C, log each check in `watch.csv`, and tune again when the
        margins have worn.
    interval_s, checks
        The wait before each of those checks, and how many to make. By default there is no end.
    on_stage, progress
        As in `run`.

    Returns
    -------
    Result
        The design that is in `out`, with `tuning`. Unless this is a dry run, `passed` says that its
        controller holds the lock, and met its limits at the last check. If not, `failures` says why, and
        `tuning["summary"]` which controller holds the lock.

    Raises
    ------
    CavlockError
        If the study cannot be used, or the device cannot be reached or measured.
    """
    if not 0 <= interval_s < math.inf or (checks is not None and checks < 0):
        raise CavlockError(
            f"The interval and the number of checks must be 0 or more; found {interval_s}, {checks}."
        )
    installation, folder = Installation.of(study), Path(out)
    # The device comes first, so that one which does not answer leaves the folder's earlier run whole.
    with connected(installation) as instrument, output_folder(folder), threadpool_limits(1):
        tuner = Tuner(instrument, folder, dry_run, on_stage or _ignore, progress or _ignore)
        try:
            for done in tuner.rounds(tuner.measure()):
                _write(done.result, folder)
        except BaseException:
            with suppress(CavlockError):
                tuner.store_captures()
            raise
        return _watched(tuner, done, interval_s, checks) if watch else done.result


def _watched(tuner: Tuner, done: Round, interval_s: float, checks: int | None) -> Result:
    """The folder keeps the last design that passed. One that fails goes among the records."""
    result, earlier = done.result, done.measured
    reasons: list[str] = []
    with suppress(KeyboardInterrupt):  # the usual way to end
        for _ in islice(count(), checks):
            tuner.progress(0.0, "waiting for the next check")
            time.sleep(interval_s)
            now = tuner.measure()
            reasons = checked(result, earlier, now, tuner.folder)
            tuner.on_stage(Stage("watch", "", " ".join(reasons) or "the margins hold"))
            if not reasons:
                tuner.instrument.take_captures()  # the log is enough, and a disk would fill
                continue
            for again in tuner.rounds(now):
                earlier = again.measured
                if again.result.passed:
                    result, reasons = again.result, []
                _write(again.result, tuner.folder if again.result.passed else tuner.store_captures())
    if tuner.dry_run or not result.passed:
        return result
    if tuner.has_fallen_back():
        return _failed(result, _GIVEN_UP, reasons or [FALLEN_BACK])
    return _failed(result, _WORN, reasons) if reasons else result


def _failed(result: Result, summary: str, reasons: list[str]) -> Result:
    return replace(result, failures=tuple(reasons), tuning={**(result.tuning or {}), "summary": summary})


def _write(result: Result, folder: Path) -> None:
    prepare(folder)
    run_into(folder, lambda: result)


def _ignore(*_: object) -> None:
    pass
