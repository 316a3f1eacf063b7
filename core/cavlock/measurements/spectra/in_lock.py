"""From noise that was measured in lock to the noise with no lock.

In lock a signal is z = d - G K y, where y is what the controller read. So d = z + G K y, frequency by
frequency, and that needs every sensor of the controller to be among the signals.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field, field_validator

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.interfaces import Outcome
from cavlock.measurements.closed_loop import KnownControllerTable
from cavlock.measurements.filters import interpolated
from cavlock.measurements.known_controllers import PiTable, in_the_loop
from cavlock.measurements.spectra.densities import Densities
from cavlock.measurements.time_records.cross_spectra import adjoint
from cavlock.systems.controller import Controller
from cavlock.systems.response import Response
from cavlock.systems.signals import are_placeholders, indices, names

_SMALL_GAIN = 0.1
_MOST_MAGNIFIED = 1000


class InLockTable(KnownControllerTable):
    """Says that a noise was measured in lock, and under which controller."""

    controller_gain: float = 1.0
    """Multiplies the controller: -1 for one that is given as u = +K y."""
    sensors: tuple[str, ...] | None = Field(default=None, min_length=1)
    """The sensors that the controller read. By default those that its file names, or else all."""
    actuators: tuple[str, ...] | None = Field(default=None, min_length=1)
    """The actuators that the controller drove. By default those that its file names, or else all."""
    filter: Literal["inside", "absent"] | None = None
    """Whether the study's [plant.filter] was inside that loop. Needed if the study has one."""

    @field_validator("controller_gain")
    @classmethod
    def _is_not_zero(cls, gain: float) -> float:
        if not gain:
            raise ValueError("cannot be 0; for a noise that was measured with no lock, leave in_lock out")
        return gain


class Lock:
    """A known controller on some of a plant's signals."""

    def __init__(self, table: InLockTable, known: PiTable | Controller | Response, plant: Response) -> None:
        own_sensors: Sequence[str]
        own_actuators: Sequence[str]
        if isinstance(known, PiTable):
            known = known.controller(len(table.sensors or table.actuators or plant.inputs))
        if isinstance(known, Controller):
            own_sensors, own_actuators = names(known.sensors), names(known.actuators)
        else:
            own_sensors, own_actuators = known.inputs, known.outputs
        self.known, self.factor = known, table.controller_gain
        self.sensors = _wired(own_sensors, table.sensors, plant.outputs, "sensors")
        self.actuators = indices(
            _wired(own_actuators, table.actuators, plant.inputs, "actuators"), plant.inputs, "actuator"
        )

    def opened(
        self, densities: Densities, rows: Mapping[str, int], moved: Mapping[str, Response]
    ) -> Outcome[Densities]:
        """Return the densities with no lock.

        `rows` gives each signal's place among the densities, and `moved` the actuators' response to it.
        """
        if missing := [name for name in self.sensors if name not in rows]:
            raise CavlockError(
                f"The lock read {', '.join(missing)}. To take its effect out, cavlock needs the noise of "
                "each sensor that the lock read. For one sensor, give that sensor's spectrum and name it in "
                "`to`. For several, record them all together and list them in `records`."
            )
        if len({rows[name] for name in self.sensors}) < len(self.sensors):
            raise CavlockError(
                f"The lock read {', '.join(self.sensors)}. To take its effect out, record them at the same "
                "time, and give each its own column in records."
            )
        # Where several signals share a column, it is the reading of the lock's own sensor.
        paths = {rows[name]: moved[name] for name in (*reversed(list(rows)), *self.sensors)}
        low, high = self._band(list(paths.values()))
        total, densities = len(densities.hz), densities.select(densities.hz >= low)
        inside = densities.hz <= high
        if inside.sum() < 2:
            raise CavlockError(
                f"The plant and the controller are known from {low:g} to {high:g} Hz, where the spectrum has "
                f"{inside.sum()} points. Measure them over the spectrum's band."
            )
        hz, read = densities.hz[inside], [rows[name] for name in self.sensors]
        loop = np.zeros((len(hz), *densities.power.shape[1:]), complex)
        gain = self.factor * in_the_loop(self.known, hz).values
        for row, path in paths.items():
            plant = interpolated(path.part([0], self.actuators), hz, "plant").values
            loop[:, row, read] = (plant @ gain)[:, 0]
        undo, power = np.eye(loop.shape[1]) + loop, densities.power.astype(complex)
        power[inside] = undo @ power[inside] @ adjoint(undo)
        notes = _warnings(hz, np.abs(np.linalg.eigvals(loop)).max(axis=1), not inside.all())
        if dropped := total - len(densities.hz):
            notes.append(
                f"Set aside {dropped:,} points below {low:g} Hz, where the plant or the controller is not "
                "known. The spectrum is taken as flat there, which may leave noise out."
            )
        return Outcome(replace(densities, power=power), warnings=tuple(notes))

    def _band(self, paths: list[Response]) -> tuple[float, float]:
        """Return where the loop is known."""
        measured = [*paths, self.known] if isinstance(self.known, Response) else paths
        tops = [each.frequency_hz[-1] for each in measured]
        if isinstance(self.known, Controller) and self.known.dt:
            tops.append(0.5 / self.known.dt)
        return max(each.frequency_hz[0] for each in measured), min(tops)


def _wired(own: Sequence[str], given: Sequence[str] | None, plant: Sequence[str], role: str) -> list[str]:
    """Return the plant's name for each of the controller's sensors, or of its actuators."""
    indices(given, plant, f"{role[:-1]} in in_lock:")
    offered = given or plant
    if not are_placeholders(own) and set(own) <= set(offered) and (not given or len(given) == len(own)):
        return list(own)
    if len(offered) != len(own):
        raise CavlockError(
            f"The controller that held the lock has {len(own)} of the {role} {', '.join(offered)}. Name "
            f"exactly those in in_lock.{role}."
        )
    return list(offered)


def _warnings(hz: Array, loop_gain: Array, goes_on: bool) -> list[str]:
    notes = []
    if goes_on and loop_gain[-1] > _SMALL_GAIN:
        notes.append(
            f"Above {hz[-1]:g} Hz the loop is not known, so the spectrum stays as it was measured. The "
            f"loop's gain is still {loop_gain[-1]:.2g} there."
        )
    if (high := loop_gain > _MOST_MAGNIFIED).any():
        notes.append(
            f"Up to {hz[high][-1]:g} Hz the lock suppressed the noise by over {_MOST_MAGNIFIED} times. "
            "Undoing that magnifies the recorder's own floor too, so the noise there may read high."
        )
    return notes
