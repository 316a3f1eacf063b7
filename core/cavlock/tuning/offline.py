"""A measurement in lock as an ordinary study with its files, which repeats the design with no device."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from cavlock.files import FORMAT, spectrum_csv, write_atomically
from cavlock.problem import Problem
from cavlock.study.file import Study
from cavlock.study.sampled_plant import as_analogue
from cavlock.systems.measured_noise import NoiseSource, Spectrum
from cavlock.systems.records import controller_record
from cavlock.systems.response import Response, response_bytes
from cavlock.tuning.measuring import Measured


def offline_study(measured: Measured, folder: Path) -> Study:
    """Write the plant, the noises and the controller in place into a folder, and return their study."""
    instrument = measured.instrument
    study, folder = instrument.installation.study, folder.resolve()

    def stored(name: str, content: str | bytes) -> dict[str, Path]:
        write_atomically(folder / name, content)
        return {"file": folder / name}

    noises: dict[str, Any] = {}
    # Files go by number, since a signal's name need not be one that a file can have.
    for number, (name, source) in enumerate(_sources(measured).items(), 1):
        level, paths = source.spectrum, enumerate(source.to.items(), 1)
        noises[name] = (
            stored(f"noise-{number}.csv", spectrum_csv(level.frequency_hz, level.density))
            if isinstance(level, Spectrum)
            else {"density": level}
        )
        noises[name]["to"] = {
            signal: stored(f"noise-{number}-{i}.npz", response_bytes(path))
            if isinstance(path, Response)
            else path
            for i, (signal, path) in paths
        }
    running = json.dumps({"format": FORMAT, "discrete": controller_record(measured.controller)}, indent=1)
    return study.updated(device=None, existing=None).updated(
        plant=stored("plant.npz", response_bytes(measured.plant)) | {"sampled": instrument.sampled},
        noises=noises,
        errors={error: {"like": sensor} for error, sensor in _errors(measured).items()},
        existing=stored("running.json", running),
        require={"max_order": min(study.require.max_order or instrument.max_order, instrument.max_order)},
    )


def remeasured(problem: Problem, measured: Measured) -> Problem:
    """Return a problem with a later measurement in place of its own. It keeps its model."""
    plant = (
        as_analogue(measured.plant, problem.timing).value if measured.instrument.sampled else measured.plant
    )
    noise = problem.noise and replace(problem.noise, sources=_sources(measured) or problem.noise.sources)
    return replace(problem, measurements=(plant,), noise=noise)


def _sources(measured: Measured) -> dict[str, NoiseSource]:
    """Return the measured noises, or none if the study has its own."""
    return {} if measured.instrument.installation.study.noises else measured.sources(_errors(measured))


def _errors(measured: Measured) -> dict[str, str]:
    """Return the sensor of each error: what it would read with no noise of its own."""
    if measured.instrument.installation.study.noises:
        return {}
    return {f"true_{each.name}": each.name for each in measured.instrument.sensors}
