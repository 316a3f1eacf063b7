"""What a search makes as good as it can. `costs` turns each of these into mathematics."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LockBandwidth:
    """Make the lock as fast as possible."""

    max_gain: float = 30.0
    """The controller's greatest gain above the lock bandwidth, as a multiple of the gain that it needs there.
    Nothing else in this objective keeps sensor noise from the actuators. `Search.tune` leaves it out."""


@dataclass(frozen=True)
class ResidualRms:
    """Make the RMS of one error as small as possible. The problem must have noises."""

    error: str
    """The error's name."""
