"""`design`: from measurements and a specification to a study, which is then run like any other."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal

from cavlock.analysis.verdict.warnings import EDGE_GAIN_LIMIT
from cavlock.commands import conditions_of, run
from cavlock.designing.arguments import check_no_integrator, check_noise_arguments, check_ranges
from cavlock.designing.lab import Lab
from cavlock.designing.noise import noise_tables
from cavlock.errors import CavlockError
from cavlock.files import File
from cavlock.measurements.reading import Measurement
from cavlock.plugin_host.calls import Chosen
from cavlock.plugin_host.registry import Registry
from cavlock.results.folder import output_folder
from cavlock.results.result import Result, Stage
from cavlock.settings import validated
from cavlock.study.file import Study, usual_method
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
    existing: Mapping[str, Any] | File | None = None,
    in_lock: str | None = None,
    capture: Mapping[str, Any] | None = None,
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
    effort: float | None = None,
    integrate: Sequence[str] = (),
    noise: File | Spectrum | None = None,
    noise_in_lock: File | Spectrum | None = None,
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
    existing
        The controller in use, with u = -K y: a PI as ``{"proportional": 0.1, "integral": 50}``, or the file
        of its response or of its design. The design is compared with it, and it is taken to have held the
        lock in whatever was measured in lock.
    in_lock
        Which response of that lock the measurements are, as in `recover`, with a minus sign if they hold its
        negative: "S" or "-T", say.
    capture
        Says that the measurement is a record in time, and names its columns: two or all of `excitation`,
        `drive` and `error`. The drive is all that reaches the plant. Beside only one other column, the
        excitation is taken as added to the drive, unless `in_lock` says otherwise. It may also give the
        record's `sample_rate_hz` and the excitation's `period_samples`.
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
    effort
        How long the search goes on, as a multiple of the usual.
    backend_settings
        The backend's settings, as in a study's `[export]` table.
    integrate
        The sensors that get an integrator, which holds their mean at zero. By default, as many as the
        actuators can hold.
    noise
        For a plant with one sensor: the spectrum of the disturbance that it reads with no lock. The residual
        is the RMS that is left of it, with the sensor noise that the loop writes in.
    noise_in_lock
        In place of `noise`, the sensor's spectrum or record under the `existing` controller. It may be the
        capture itself, whose response to the excitation is then removed.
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
        max_order = usual_order(target)
    if noise_in_lock is not None:
        if noise is not None:
            raise CavlockError("--noise and --noise-in-lock both give the disturbance. Give one of them.")
        noise = noise_in_lock
    if method is None and target.pi_only and noise is None:
        method = registry.for_role("synthesizer", "yardstick")
    method = usual_method(has_noise=noise is not None) if method is None else method
    check_noise_arguments(noise, noise_kind, sensor_noise)
    if no_integrator:
        check_no_integrator(noise, method, integrate, registry)
    tables: dict[str, dict[str, Any]] = {
        "plant": {"band_hz": band_hz, "sampled": sampled},
        "identify": {
            "method": registry.for_role("identifier"),
            "order": model_order,
            "stable": None if unstable_plant is None else not unstable_plant,
        },
        "synthesize": {
            "method": method,
            "effort": effort,
            "integrate": [] if no_integrator else list(integrate) or None,
        },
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
    with ExitStack() as scratch:
        # A study names its measurements as files, so those in memory are stored.
        folder = Path(scratch.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        lab = Lab(conditions_of(measurements), reader, options or {}, existing, in_lock, capture, folder)
        stated["plant"] |= lab.plant_table
        stated |= lab.existing_table
        if ranges:
            check_ranges(ranges, lab.plant.inputs)
            stated["signals"] = {name: {"range": float(value)} for name, value in ranges.items()}
        if noise is not None:
            stated |= noise_tables(lab, noise, noise_kind, sensor_noise, in_lock=noise_in_lock is not None)
        varied = {} if variation is None else {"variation": variation}
        study = validated(Study, {"format": 1} | stated | varied, "The specification")
        if lab.plant_table:
            return run(study, out, on_stage=on_stage, progress=progress)
        return run(
            study,
            out,
            plant=measurements,
            reader=reader,
            options=options,
            on_stage=on_stage,
            progress=progress,
        )


def usual_order(target: Target | None) -> int:
    """Return the greatest order of a controller, where none is required."""
    return min(USUAL_ORDER, (target and target.max_order) or USUAL_ORDER)


def target_of(backend: str, settings: Mapping[str, Any] | None, sample_rate_hz: float) -> Targeted:
    """Return a backend's limits, and refuse a rate that it does not have."""
    if not 0 < sample_rate_hz < math.inf:
        raise CavlockError(f"The sample rate must be positive and finite; found {sample_rate_hz} Hz.")
    plugin = Registry.discover().create("backend", backend, settings or {})
    return targeted(Chosen("backend", backend, plugin), sample_rate_hz)
