"""A measurement in lock as an ordinary study with its files, which repeats the design with no device."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cavlock.files import FORMAT, spectrum_csv, write_atomically
from cavlock.problem import Problem
from cavlock.study.file import Study
from cavlock.study.fitting import fit
from cavlock.study.sampled_plant import as_analogue, with_alias_doubt
from cavlock.systems.controller import Controller
from cavlock.systems.measured_noise import NoiseSource, Spectrum
from cavlock.systems.records import controller_record
from cavlock.systems.response import Response, response_bytes
from cavlock.tuning.measurement.measured import Measured
from cavlock.tuning.measurement.shaping import ROOM

_LEAST_RANGE = 0.01
_NOT_ZERO = 1e-30  # A reader takes an exact zero for a missing value.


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
            signal: stored(
                f"noise-{number}-{i}.npz", response_bytes(replace(path, values=path.values + _NOT_ZERO))
            )
            if isinstance(path, Response)
            else path
            for i, (signal, path) in paths
        }
    delay_s = _delay_s(measured)
    in_place = replace(measured.controller, delay_s=delay_s) if instrument.sampled else measured.controller
    running = json.dumps({"format": FORMAT, "discrete": controller_record(in_place)}, indent=1)
    return study.updated(device=None, existing=None).updated(
        discretize={"delay_s": delay_s},
        plant=stored("plant.npz", response_bytes(measured.plant)) | {"sampled": instrument.sampled},
        noises=noises,
        errors={error: {"like": sensor} for error, sensor in _errors(measured).items()},
        existing=stored("running.json", running),
        require={
            "max_order": min(study.require.max_order or instrument.max_order, instrument.max_order),
            "range_used": study.require.range_used or _range_used(measured),
        },
    )


def _range_used(measured: Measured) -> float:
    """Return a share that keeps the drive off the rails, and quiet enough to be measured by an excitation."""
    instrument, count = measured.instrument, len(measured.instrument.sensors)
    in_use, offset = (
        np.abs(each[count:] / instrument.drive_ranges).max()
        for each in (4 * measured.noise.rms, measured.noise.mean)
    )
    wanted = 2 * max(instrument.installation.table.drive, in_use)
    return float(np.clip(4 / ROOM * (1 - offset), _LEAST_RANGE, wanted))


def _delay_s(measured: Measured) -> float:
    """Return the loop's delay. A sampled response has it inside, and no more of it can be taken out."""
    instrument = measured.instrument
    installation, timing = instrument.installation, instrument.installation.study.discretize.timing
    if installation.knows_its_delay or not instrument.sampled:
        return timing.delay_s
    at_once = timing.model_copy(update={"delay_s": 0.0})
    whole = with_alias_doubt(as_analogue(measured.plant, at_once).value, at_once)
    return min(fit(installation.identifier, whole, None).value.delay_s, timing.delay_s)


def in_study(measured: Measured, problem: Problem, integrated: Sequence[str]) -> Controller:
    """Return the controller that held a lock, as a problem must judge it."""
    own = replace(measured.controller, integrated=tuple(integrated))
    return replace(own, delay_s=problem.timing.delay_s) if measured.instrument.sampled else own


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
