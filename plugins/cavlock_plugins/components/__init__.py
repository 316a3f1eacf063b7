"""The built-in components."""

from collections.abc import Iterator

from cavlock import Plugin, hookimpl
from cavlock_plugins.components.actuators import LaserPiezo, PhaseModulator, PumpPower
from cavlock_plugins.components.beam_splitter import BeamSplitter
from cavlock_plugins.components.cavity import Cavity
from cavlock_plugins.components.disturbances import (
    AirTurbulence,
    FrequencyNoise,
    IntensityNoise,
    MechanicalNoise,
    Offset,
)
from cavlock_plugins.components.generic import GenericActuator, GenericFilter, GenericSensor
from cavlock_plugins.components.homodyne import Homodyne
from cavlock_plugins.components.laser import Laser
from cavlock_plugins.components.mirror_piezo import MirrorPiezo
from cavlock_plugins.components.motion_sensors import Accelerometer, CapacitiveSensor, Interferometer
from cavlock_plugins.components.pdh import Pdh, RamNoise
from cavlock_plugins.components.photodiode import Photodiode
from cavlock_plugins.components.squeezer import Squeezer
from cavlock_plugins.components.suspension import GroundMotion, SuspendedMirror


@hookimpl
def cavlock_plugins() -> Iterator[Plugin]:
    """Offer the components."""
    yield Plugin("component", "laser", Laser)
    yield Plugin("component", "cavity", Cavity)
    yield Plugin("component", "homodyne", Homodyne)
    yield Plugin("component", "pdh", Pdh)
    yield Plugin("component", "photodiode", Photodiode)
    yield Plugin("component", "beam-splitter", BeamSplitter)
    yield Plugin("component", "accelerometer", Accelerometer)
    yield Plugin("component", "capacitive-sensor", CapacitiveSensor)
    yield Plugin("component", "interferometer", Interferometer)
    yield Plugin("component", "mirror-piezo", MirrorPiezo)
    yield Plugin("component", "laser-piezo", LaserPiezo)
    yield Plugin("component", "phase-modulator", PhaseModulator)
    yield Plugin("component", "pump-power", PumpPower)
    yield Plugin("component", "squeezer", Squeezer)
    yield Plugin("component", "suspended-mirror", SuspendedMirror)
    yield Plugin("component", "ground-motion", GroundMotion)
    yield Plugin("component", "generic-actuator", GenericActuator)
    yield Plugin("component", "generic-sensor", GenericSensor)
    yield Plugin("component", "generic-filter", GenericFilter)
    yield Plugin("component", "mechanical-noise", MechanicalNoise)
    yield Plugin("component", "air-turbulence", AirTurbulence)
    yield Plugin("component", "frequency-noise", FrequencyNoise)
    yield Plugin("component", "intensity-noise", IntensityNoise)
    yield Plugin("component", "ram-noise", RamNoise)
    yield Plugin("component", "offset", Offset)
