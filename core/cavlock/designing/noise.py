"""From one sensor's noise to a study's [noises] and [errors]."""

from pathlib import Path
from typing import Any

from cavlock.designing.lab import Lab
from cavlock.errors import CavlockError
from cavlock.files import File
from cavlock.measurements.response_files import FileTable
from cavlock.measurements.time_records.columns import naming, read_columns
from cavlock.results.writing import store_spectrum
from cavlock.systems.measured_noise import Spectrum


def noise_tables(
    lab: Lab, noise: File | Spectrum, kind: str | None, sensor_noise: float | None, *, in_lock: bool
) -> dict[str, dict[str, Any]]:
    """Return the tables of a disturbance that the sensor reads, and of a noise that only it has."""
    sensors = lab.plant.outputs
    if len(sensors) > 1:
        raise CavlockError(
            f"--noise is for a plant with one sensor, and this has {', '.join(sensors)}. Choose one with "
            "--channel, or say in a study file's [noises] tables which sensors each noise reaches."
        )
    file = (store_spectrum(noise, lab.folder) if isinstance(noise, Spectrum) else Path(noise)).resolve()
    spectrum: dict[str, Any] = (
        {"file": file} | ({"kind": kind} if kind else {}) | _as_captured(lab, file, in_lock)
    )
    if in_lock:
        spectrum["in_lock"] = lab.held_by("--noise-in-lock")
    sensor, error = sensors[0], f"true_{sensors[0]}"
    noises = {"disturbance": {**spectrum, "to": {sensor: 1, error: 1}}}
    if sensor_noise:
        noises["disturbance"]["includes"] = "auto"
        noises["sensor_noise"] = {"density": float(sensor_noise), "to": {sensor: 1}}
    return {"errors": {error: {"like": sensor}}, "noises": noises}


def _as_captured(lab: Lab, file: Path, in_lock: bool) -> dict[str, Any]:
    """Return how to read the error in the capture, or in another record with several channels like it."""
    if not (columns := lab.columns):
        return {}
    records = lab.plant_table["records"]
    if file != records["file"]:
        with naming(file):
            other = read_columns(FileTable(file=file), is_record=False).value
        if (
            not columns.error
            or other.frequency_hz is not None
            or len(other.labels) - (other.axis is not None) < 2
        ):
            return {}
    elif not in_lock and (lab.existing is not None or columns.excitation):
        raise CavlockError(
            "The capture was taken in lock, so give it as --noise-in-lock, and not as --noise."
        )
    elif not columns.error or (in_lock and not columns.excitation):
        raise CavlockError(
            "To show the noise, a capture needs both the error and the excitation. Otherwise record the "
            "error once more with the excitation off, and give that file as --noise-in-lock."
        )
    shared = {key: records[key] for key in ("sample_rate_hz", "reader", "options") if key in records}
    return {"column": columns.error[0], "kind": "record", **shared}
