"""A bench as the files that a lab would have: a response, spectra, their paths, and a study of them."""

import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from cavlock.analysis.loop.sampled_measurement import SampledMeasurement
from cavlock.analysis.loop.sampled_model import SampledModel
from cavlock.analysis.noise.noisy_plant import across_poles
from cavlock.arrays import Array
from cavlock.bench.bench import Bench
from cavlock.errors import CavlockError
from cavlock.files import FORMAT, File, spectrum_csv, write_folder
from cavlock.numerics.frequency import Evaluator
from cavlock.numerics.statespace import state_space
from cavlock.plugin_host.registry import for_role
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response, response_bytes
from cavlock.systems.signals import names
from cavlock.systems.specification import Timing, Variation

_PER_DECADE = 100  # Straight lines between the points then miss a response that goes as f^2 by 0.03%.
_BELOW = 100  # The files begin this far below the slowest pole, where every response is flat.
_TOPS = 2.0 ** np.arange(11) - 0.5  # Where a file may end, in sample rates.
# The aliases that a response leaves out may come to these shares of its peak. An error has no filter, so its
# aliases die out slowly; but it is outside the loop, where nothing amplifies a slip.
_TO_SENSORS, _TO_ERRORS = 3e-3, 1e-2
_LOST_VARIANCE = 3e-3  # A spectrum may leave out this share of the variance that no lock can remove,
_BEYOND_LOCK = 0.02  # which is what lies above this share of the sample rate.
_PER_LOBE = 16  # Points in each sample rate, for the nulls of a noise that is averaged over a sample.
_ONE_SIDED = 2**0.5  # A model's noises have a two-sided density of 1.


def write_bench(bench: Bench | Plant, timing: Timing, out: File) -> Path:
    """Write a bench as files, with a `study.toml` that reads them in place of the bench.

    Each noise becomes a white source with a path to each signal that it reaches. The files reach as far
    above Nyquist as the aliases need. They are exact, and leave out the offsets and the shot-noise limit.

    Parameters
    ----------
    bench
        Or a plant with noises and errors, such as ``bench.plant.select(sensors=["homodyne"])``.
    timing
        The sample rate and the delay that the files are for.
    out
        A new or empty folder.

    Returns
    -------
    pathlib.Path
        The `study.toml`, which `run` takes.
    """
    plant = bench.plant if isinstance(bench, Bench) else bench
    if not (plant.noises and plant.errors):
        raise CavlockError(f"Only a plant with noises and errors can be written as files, and not {plant}.")
    hz, sensors = _grid(plant, timing), len(plant.sensors)
    files: dict[str, str | bytes] = {}

    def stored(name: str, suffix: str, content: str | bytes) -> dict[str, Any]:
        # A signal's name may be any text. The number keeps two that look alike apart.
        file = f"{len(files):03}-{re.sub(r'[^A-Za-z0-9_-]', '_', name)[:80]}.{suffix}"
        files[file] = content
        return {"file": file}

    def driven(name: str, rows: slice, tolerance: float) -> dict[str, Any]:
        return stored(name, "npz", response_bytes(_from_actuators(plant, rows, hz, timing, tolerance)))

    tables: dict[str, Any] = {
        "format": FORMAT,
        "plant": driven("plant", slice(sensors), _TO_SENSORS) | {"band_hz": [0, timing.sample_rate_hz / 2]},
        "signals": {
            each.name: {
                key: value for key, value in asdict(each).items() if key != "name" and value is not None
            }
            for each in (*plant.sensors, *plant.actuators)
        },
        "errors": {
            error.name: driven(error.name, slice(row, row + 1), _TO_ERRORS) | {"unit": error.unit}
            for row, error in enumerate(plant.errors, sensors)
        },
        "noises": {},
    }
    reached = names([*plant.sensors, *plant.errors])
    for column, noise in enumerate(names(plant.noises), len(plant.actuators)):
        at, paths = _from_noise(plant, column, hz, timing)
        to = {name: path for name, path in zip(reached, paths.T, strict=True) if path.any()}
        if to and len(at):
            text = spectrum_csv(at[[0, -1]], [_ONE_SIDED] * 2)
            tables["noises"][noise] = stored(noise, "csv", text) | {
                "to": {
                    name: stored(f"{noise}-to-{name}", "npz", response_bytes(Response(at, path)))
                    for name, path in to.items()
                }
            }
        elif to:
            factors = {name: float(path[0]) for name, path in to.items()}
            tables["noises"][noise] = {"density": _ONE_SIDED, "to": factors}
    aim = "detuning" if "detuning" in names(plant.errors) else plant.errors[0].name
    tables["identify"] = {"method": for_role("identifier")}
    tables["synthesize"] = {"method": for_role("synthesizer", "least-noise"), "minimize": aim}
    tables["discretize"] = timing.model_dump(include=set(Timing.model_fields))
    tables["variation"] = Variation().model_dump(exclude_none=True)
    tables["report"] = {"description": "The plant and its noises are simulated: a model wrote these files."}
    write_folder(Path(out), files | {"study.toml": tomli_w.dumps(tables)})
    return Path(out) / "study.toml"


def _grid(plant: Plant, timing: Timing) -> Array:
    """Return frequencies that resolve every pole, up to the highest at which a file may end."""
    rate, poles = timing.sample_rate_hz, Evaluator(plant.system).poles
    sizes, top = np.abs(poles) / (2 * np.pi), _TOPS[-1] * rate
    low = sizes[sizes > 1e-9 * rate].min(initial=rate / _BELOW) / _BELOW
    step = 0.25 / top  # so short that no pole below the top is folded
    near = across_poles(np.exp(poles[sizes < top] * step), step)
    hz = np.r_[np.geomspace(low, top, int(_PER_DECADE * np.log10(top / low))), near, _TOPS * rate]
    return _distinct(hz[(hz >= low) & (hz <= top)])


def _distinct(hz: Array) -> Array:
    """Return the frequencies in order, without those that only rounding sets apart."""
    hz = np.sort(hz)
    return np.asarray(hz[np.r_[True, np.diff(np.log(hz)) > 1e-7]])


def _from_actuators(plant: Plant, rows: slice, hz: Array, timing: Timing, tolerance: float) -> Response:
    """Return the response to some outputs, up to where it gives the same sampled response as the model."""
    whole, inputs = plant.system, len(plant.actuators)
    system = state_space(whole.A, whole.B[:, :inputs], whole.C[rows], whole.D[rows, :inputs])
    part, outputs = Plant(system, delay_s=plant.delay_s), names([*plant.sensors, *plant.errors])[rows]
    wired = np.transpose([_reaches(system.A, column, system.C) for column in system.B.T]) | (system.D != 0)
    response = Response(hz, part.response(hz) * wired, inputs=names(plant.actuators), outputs=outputs)
    probes = hz[(hz > _BEYOND_LOCK * timing.sample_rate_hz) & (hz < timing.sample_rate_hz / 2)][::10]
    exact = SampledModel(part, timing.dt, timing.delay_s)(probes) * wired
    for top in _TOPS * timing.sample_rate_hz:
        kept = response.band(0, top * (1 + 1e-6))
        error = np.abs(SampledMeasurement(kept, timing.dt, timing.delay_s)(probes) - exact)
        if (error <= tolerance * np.abs(kept.values[kept.frequency_hz >= probes[0]]).max(axis=0)).all():
            break
    return kept


def _from_noise(plant: Plant, column: int, hz: Array, timing: Timing) -> tuple[Array, Array]:
    """Return frequencies and a noise's path to each output. One with no dynamics has factors alone."""
    whole, rate = plant.system, timing.sample_rate_hz
    direct = whole.D[:, column]
    if not whole.B[:, column].any():
        return np.zeros(0), direct[None]
    if direct.any():
        hz = _distinct(np.r_[hz, np.arange(1, _PER_LOBE * _TOPS[-1]) * rate / _PER_LOBE])
    paths = Evaluator(state_space(whole.A, whole.B[:, [column]], whole.C, 0 * direct[:, None]))(hz)[:, :, 0]
    paths[:, ~_reaches(whole.A, whole.B[:, column], whole.C)] = 0
    # As in the bench's own budget, what arrives directly is averaged over the preceding period.
    paths += np.outer(np.sinc(hz / rate) * np.exp(-1j * np.pi * hz / rate), direct)
    power = np.abs(paths) ** 2 * (np.gradient(hz) * (hz > _BEYOND_LOCK * rate))[:, None]
    lost = (power[hz > top * rate].sum(axis=0) for top in _TOPS)
    enough = [(each <= _LOST_VARIANCE * power.sum(axis=0)).all() for each in lost]
    kept = hz <= _TOPS[np.argmax([*enough[:-1], True])] * rate * (1 + 1e-6)
    return hz[kept], paths[kept]


def _reaches(a: Array, b: Array, c: Array) -> Array:
    """Return which outputs an input is wired to. On the others, a computed response is rounding."""
    moved = b != 0
    for _ in range(len(a)):
        moved = moved | a[:, moved].any(axis=1)
    return np.asarray(c[:, moved].any(axis=1))
