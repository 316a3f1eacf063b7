"""The checks that every device makes of a capture which it is asked for."""

from cavlock import CavlockError


def check_capture(samples: int, hold: int, longest: int) -> None:
    """Refuse a length or a hold that `cavlock.Connection` does not allow."""
    if any(count < 1 or count & (count - 1) for count in (samples, hold)) or samples > longest:
        raise CavlockError(
            f"A capture's length and hold must be powers of two, and its length at most {longest}; "
            f"found {samples} and {hold}."
        )


def check_excitation(actuator: int, actuators: int, periods: int) -> None:
    """Refuse an actuator that the device does not have, or no period at all."""
    if actuator not in range(actuators) or periods < 1:
        raise CavlockError(
            f"An excitation needs an actuator from 0 to {actuators - 1}, and at least one period; found "
            f"actuator {actuator} and {periods} periods."
        )
