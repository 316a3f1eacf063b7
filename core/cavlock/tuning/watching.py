"""Checking a tuned lock, and the log of how its plant moves."""

from datetime import UTC, datetime
from pathlib import Path

from cavlock.analysis.verdict.figures import PEAK
from cavlock.analysis.verdict.leading import AIM
from cavlock.files import csv_bytes, file_errors
from cavlock.results.result import Result
from cavlock.study.seen_variation import seen_variation
from cavlock.tuning.handover import same_controller
from cavlock.tuning.judging import worn
from cavlock.tuning.measurement.measured import Measured
from cavlock.tuning.offline import in_study, remeasured

FALLEN_BACK = "The device has fallen back to another controller."
_LOG = "watch.csv"
_WEAR = 1.15
_MOVES = ("resonances", "gain", "delay_samples")
_COLUMNS = (
    "time_utc",
    "sensor_rms",
    AIM,
    PEAK.key,
    "worst_peak",
    *(f"{key}_moved" for key in _MOVES),
    "worn",
)


def checked(result: Result, earlier: Measured, now: Measured, folder: Path) -> list[str]:
    """Log a new measurement against a design, and return each reason to tune again."""
    problem, integrated = result.problem, result.discrete.integrated
    assert problem
    later = remeasured(problem, now)
    figures = later.verify(in_study(now, later, integrated))
    reasons = worn(later, figures, _WEAR)
    if not same_controller(earlier.running, now.running):
        reasons.insert(0, FALLEN_BACK)
    moved = seen_variation(problem.model, problem.timing, later.measurements, problem.measurements[0]) or {}
    row = [
        f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}",
        now.noise.rms[0],
        figures.get(AIM),
        figures.get(PEAK.key),
        figures.get("variation", {}).get(PEAK.key),
        *map(moved.get, _MOVES),
        " ".join(reasons),
    ]
    with file_errors("write", path := folder / _LOG), path.open("ab") as log:
        heading = csv_bytes([_COLUMNS])
        log.write(csv_bytes([_COLUMNS, row])[len(heading) if log.tell() else 0 :])
    return reasons
