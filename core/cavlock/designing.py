"""`design`: from measurements and a specification to a study, which is then run like any other."""

from __future__ import annotations

import math
import os
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from numbers import Real
from pathlib import Path
from typing import Any, Literal

from cavlock.analysis.verdict.warnings import EDGE_GAIN_LIMIT
from cavlock.commands import conditions_of, run
from cavlock.errors import CavlockError, suggestion
from cavlock.files import File
from cavlock.measurements.reading import Measurement, as_response
from cavlock.plugin_host.calls import Chosen
from cavlock.plugin_host.registry import Registry
from cavlock.results.folder import output_folder
from cavlock.results.result import Result, Stage
from cavlock.results.writing import store_spectrum
from cavlock.settings import validated
from cavlock.study.file import Study
from cavlock.study.targeting import Targeted, targeted
from cavlock.systems.measured_noise import Spectrum
from cavlock.systems.specification import Variation
from cavlock.systems.target import Target

USUAL_ORDER, USUAL_PEAK = 16, 1.5


def design(
    measurements: Measurement | Sequence[Measurement],
    out: File | None = None,
    *,
    sample_rate_hz: float,
    delay_s: float | None = None,
    sampled: bool | None = None,
    peak_sensitivity: float = USUAL_PEAK,
    gain_margin_db: float | None = None,
    phase_margin_deg: float | None = None,
    disk_margin: float | None = None,
    lock_bandwidth_hz: float | None = None,
    max_order: int | None = None,
    drift: float = 0.0,
    variation: Variation | Mapping[str, Any] | Literal[False] | None = None,
    ranges: Mapping[str, float] | None = None,
    backend: str | None = None,
    backend_settings: Mapping[str, Any] | None = None,
    method: str | None = None,
    integrate: Sequence[str] = (),
    noise: File | Spectrum | None = None,
    noise_kind: str | None = None,
    sensor_noise: float | None = None,
    no_integrator: bool = False,
    model_order: int | None = None,
    band_hz: tuple[float, float] | None = None,
    unstable_plant: bool | None = None,
    allow_unstable_controller: bool = False,
    reader: str | None = None,
    options: Mapping[str, Any] | None = None,
    on_stage: Callable[[Stage], None] | None = None,
    progress: Callable[[float, str], None] | None = None,
) -> Result:
    """Find the fastest lock that meets the requirements on the measurements, or with `noise` the quietest.

    The fastest lock is the one with the highest lock bandwidth. The quietest leaves the least RMS noise.

    Parameters
    ----------
    measurements
        The whole analogue path from DAC to ADC. Give several to describe one plant under different
        conditions. The requirements must then hold on each.
    out
        The folder for the result, the report, the export, and the study that repeats the design.
    sample_rate_hz
        The rate at which the controller runs.
    delay_s
        The time from an ADC sample to the DAC update that it causes. By default it is the delay that the
        backend states for its hardware, or else one sample.
    sampled
        Whether the measurements run from the controller's own u to its own y at this rate, and so have the
        hold and the delay in them.
    peak_sensitivity, gain_margin_db, phase_margin_deg, disk_margin, lock_bandwidth_hz, max_order, drift
        The requirements, as in `Requirements`. By default `max_order` is 16, or the backend's limit if that
        is lower.
    variation
        How the lab may differ from its measurement: a `Variation`, or the keys that differ from its
        defaults. False takes the measurement as exact.
    ranges
        How far each named actuator may move either way, in its own unit. A range bounds the search, and
        is the export's output limit.
    backend, method
        The plugins that write the export and that design the controller. The default backend is `c`. The
        default method is `quietest` if there is a `noise`, `pi` if the backend's hardware runs only a PI, and
        otherwise `fastest`. The search keeps within the limits of that hardware.
    backend_settings
        The backend's settings, as in a study's `[export]` table.
    integrate
        The sensors that get an integrator, which holds their mean at zero. By default, as many as the
        actuators can hold.
    noise
        For a plant with one sensor: the spectrum of the disturbance that it reads with no lock. The residual
        is the RMS that is left of it, with the sensor noise that the loop writes in.
    noise_kind
        What the numbers in its file are, as in `read_spectrum`: "power-density", say.
    sensor_noise
        The sensor's own flat noise: a one-sided density, in its unit per root hertz. It needs `noise`,
        which is taken to include it, unless that spectrum lies clearly below it somewhere.
    no_integrator
        Ask for a loop with no integrator. It needs `noise`.
    model_order, band_hz, unstable_plant
        The order of the fitted model, the band to fit, and whether its poles may be unstable. If that
        is not given, a measurement that looks unstable is refused.
    allow_unstable_controller
        Let the controller have unstable poles of its own. It would then run away when the loop is open.
    reader, options, on_stage, progress
        As in `run`.

    Returns
    -------
    Result
        The controller and its figures. If the requirements cannot be met, it holds the nearest design,
        `passed` is false, and `failures` says which requirements are missed.

    Raises
    ------
    CavlockError
        If an argument or a file cannot be used, or the backend cannot run the controller.

    Examples
    --------
    This finds the best PI. Leave out `method` to search among controllers of higher order too.

    >>> import numpy as np, cavlock
    >>> hz = np.geomspace(1, 5e3, 100)
    >>> measured = cavlock.Response(hz, 2 / (1 + 1j * hz / 300))  # a gain of 2, with a pole at 300 Hz
    >>> result = cavlock.design(measured, sample_rate_hz=1e4, method="pi", model_order=1)
    >>> result.passed, result.figures["peak_sensitivity"] <= 1.5
    (True, True)
    """
    # `run` does this too, but a bad specification must not leave an earlier export either.
    with output_folder(None if out is None else Path(out)):
        pass
    registry = Registry.discover()
    backend = registry.for_role("backend") if backend is None else backend
    aim = target_of(backend, backend_settings, sample_rate_hz)
    target = aim.target or Target()
    if delay_s is None:
        delay_s = aim.usual_delay_s
    if max_order is None:
        max_order = min(USUAL_ORDER, target.max_order or USUAL_ORDER)
    if method is None:
        role = "least-noise" if noise is not None else "yardstick" if target.pi_only else "highest-bandwidth"
        method = registry.for_role("synthesizer", role)
    _check_noise_arguments(noise, noise_kind, sensor_noise)
    if no_integrator:
        _check_no_integrator(noise, method, integrate, registry)
    tables: dict[str, dict[str, Any]] = {
        "plant": {"band_hz": band_hz, "sampled": sampled},
        "identify": {
            "method": registry.for_role("identifier"),
            "order": model_order,
            "stable": None if unstable_plant is None else not unstable_plant,
        },
        "synthesize": {"method": method, "integrate": [] if no_integrator else list(integrate) or None},
        "discretize": {
            "method": registry.for_role("discretizer"),
            "sample_rate_hz": sample_rate_hz,
            "delay_s": delay_s,
        },
        "export": {**(backend_settings or {}), "backend": backend},
        "require": {
            "peak_sensitivity": peak_sensitivity,
            "gain_margin_db": gain_margin_db,
            "phase_margin_deg": phase_margin_deg,
            "disk_margin": disk_margin,
            "lock_bandwidth_hz": lock_bandwidth_hz,
            "max_order": max_order,
            "drift": drift,
            "edge_gain": EDGE_GAIN_LIMIT,
            "stable_controller": not allow_unstable_controller,
        },
        "report": {"best_pi": True, "drift_survived": not drift},
    }
    stated = {
        name: {key: value for key, value in table.items() if value is not None}
        for name, table in tables.items()
    }
    if ranges:
        _check_ranges(ranges, _signals(measurements, reader, options)[0])
        stated["signals"] = {name: {"range": float(value)} for name, value in ranges.items()}
    with ExitStack() as scratch:
        if noise is not None:
            sensors = _signals(measurements, reader, options)[1]
            if isinstance(noise, Spectrum):  # a study names its spectra as files
                folder = scratch.enter_context(tempfile.TemporaryDirectory()) if out is None else out
                noise = store_spectrum(noise, Path(folder))
            spectrum = {"file": Path(noise).resolve()} | ({"kind": noise_kind} if noise_kind else {})
            stated |= _noise_tables(spectrum, sensor_noise, sensors)
        varied = {} if variation is None else {"variation": variation}
        study = validated(Study, {"format": 1} | stated | varied, "The specification")
        return run(
            study,
            out,
            plant=measurements,
            reader=reader,
            options=options,
            on_stage=on_stage,
            progress=progress,
        )


def target_of(backend: str, settings: Mapping[str, Any] | None, sample_rate_hz: float) -> Targeted:
    """Return a backend's limits, and refuse a rate that it does not have."""
    if not 0 < sample_rate_hz < math.inf:
        raise CavlockError(f"The sample rate must be positive and finite; found {sample_rate_hz} Hz.")
    plugin = Registry.discover().create("backend", backend, settings or {})
    return targeted(Chosen("backend", backend, plugin), sample_rate_hz)


def _signals(
    measurements: Measurement | Sequence[Measurement], reader: str | None, options: Mapping[str, Any] | None
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the names of the actuators and of the sensors."""
    # The run reads the file again, and reports what the reader has to say.
    with warnings.catch_warnings(action="ignore"):
        for first in conditions_of(measurements):
            response = as_response(first, reader, options)
            return response.inputs, response.outputs
    raise CavlockError("There is no measurement. Give at least one.")


def _check_noise_arguments(noise: object, kind: str | None, sensor_noise: object) -> None:
    if noise is None and (kind or sensor_noise is not None):
        raise CavlockError(
            "--sensor-noise and --noise-kind need the spectrum of a disturbance. Give it with --noise."
        )
    if not isinstance(noise, str | os.PathLike | Spectrum | None):
        raise CavlockError(f"The noise must be a spectrum's file or a Spectrum; found {noise!r:.60}.")
    if kind and isinstance(noise, Spectrum):
        raise CavlockError("noise_kind says how to read a file, but this noise is a Spectrum. Leave it out.")
    is_density = isinstance(sensor_noise, Real) and 0 <= float(sensor_noise) < math.inf
    if sensor_noise is not None and (isinstance(sensor_noise, bool) or not is_density):
        raise CavlockError(f"The sensor noise must be a finite density of 0 or more; found {sensor_noise!r}.")


def _check_no_integrator(noise: object, method: str, integrate: Sequence[str], registry: Registry) -> None:
    if noise is None:
        raise CavlockError(
            "A loop with no integrator has no lock bandwidth to raise, so it can only be designed for the "
            "least noise. Give the spectrum of the disturbance with --noise."
        )
    if integrate:
        raise CavlockError("--no-integrator and --integrate contradict each other. Give one of them.")
    if not registry.has_role("synthesizer", method, "least-noise"):
        quietest = registry.for_role("synthesizer", "least-noise")
        raise CavlockError(f"--no-integrator is for the method {quietest!r}, and not for {method!r}.")


def _noise_tables(
    spectrum: Mapping[str, Any], sensor_noise: float | None, sensors: Sequence[str]
) -> dict[str, dict[str, Any]]:
    """Return the tables of a disturbance that the sensor reads, and of a noise that only it has."""
    if len(sensors) > 1:
        raise CavlockError(
            f"--noise is for a plant with one sensor, and this has {', '.join(sensors)}. Choose one with "
            "--channel, or say in a study file's [noises] tables which sensors each noise reaches."
        )
    sensor, error = sensors[0], f"true_{sensors[0]}"
    noises = {"disturbance": {**spectrum, "to": {sensor: 1, error: 1}}}
    if sensor_noise:
        noises["disturbance"]["includes"] = "auto"
        noises["sensor_noise"] = {"density": float(sensor_noise), "to": {sensor: 1}}
    return {"errors": {error: {"like": sensor}}, "noises": noises}


def _check_ranges(ranges: Mapping[str, float], actuators: Sequence[str]) -> None:
    for name, value in ranges.items():
        if name not in actuators:
            raise CavlockError(
                f"A range is given for {name!r}, which is not an actuator. {suggestion(str(name), actuators)}"
            )
        if isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise CavlockError(f"The range of {name!r} must be a positive, finite number; found {value!r}.")
