"""What a device's stand-in must simulate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from control import StateSpace

    from cavlock.arrays import Array
    from cavlock.systems.controller import Controller


@dataclass(frozen=True, eq=False)
class Rig:
    """The experiment behind a mocked device, in which y = `plant` u + `offset` + noise."""

    existing: Controller
    """The controller that the device starts with. It gives the signals, the sample period and the delay."""
    plant: StateSpace
    """The continuous system from actuators to sensors, without the hold or the delay."""
    offset: Array
    """A constant on each sensor, which the lock must cancel."""
    noise: Array
    """The RMS of the white noise in each sensor's samples."""
