"""The check of units for a target whose gains are in volts per volt."""

from cavlock import Controller


def unit_warnings(controller: Controller, target: str) -> list[str]:
    """Return a warning for each signal that states a unit other than the volt."""
    return [
        f"{target} works in volts at its connectors, but {signal.name!r} is in {signal.unit!r}. "
        "The export assumes 1 V for each such unit. If that is wrong, give the plant in volts."
        for signal in (*controller.sensors, *controller.actuators)
        if signal.unit and signal.unit.lower() not in ("v", "volt", "volts")
    ]
