"""What `design` refuses in its arguments, before it reads a file."""

import math
import os
from collections.abc import Mapping, Sequence
from numbers import Real

from cavlock.errors import CavlockError, suggestion
from cavlock.plugin_host.registry import Registry
from cavlock.systems.measured_noise import Spectrum


def check_noise_arguments(noise: object, kind: str | None, sensor_noise: object) -> None:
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


def check_no_integrator(noise: object, method: str, integrate: Sequence[str], registry: Registry) -> None:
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


def check_ranges(ranges: Mapping[str, float], actuators: Sequence[str]) -> None:
    for name, value in ranges.items():
        if name not in actuators:
            raise CavlockError(
                f"A range is given for {name!r}, which is not an actuator. {suggestion(str(name), actuators)}"
            )
        if isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise CavlockError(f"The range of {name!r} must be a positive, finite number; found {value!r}.")
