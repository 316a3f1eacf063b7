"""The firmware's C files, sized to fit its memory."""

import json
import math
from collections.abc import Sequence

from cavlock import CavlockError, Controller, Export, Outcome, Signal
from cavlock_plugins.backends.program import Program
from cavlock_plugins.backends.rendering import render

_FILES = ("tunable.h", "tunable.c", "tunable_link.c")
_PROTOCOL = 1
_BANKS = 4  # the built-in controller, the last good one, one on trial, and one that is arriving
_BLOCK_BYTES, _OUTBOX_BYTES = 512, 4096
_LENGTHS = [2**power for power in range(16, 7, -1)]
_LEASE_S, _SHELTER_S, _FEWEST_SHELTER_SAMPLES = 10.0, 0.25, 1024
_CLIPPED = 0.99  # of a sensor's range: a converter's last code lies just inside that


def firmware_source(
    controller: Controller, program: Program, sensor_reach: Sequence[float], max_order: int, memory: int
) -> Outcome[Export]:
    """Return the files, with the longest captures that `memory` bytes allow."""
    max_order = max(max_order, controller.order, 1)
    shelter = max(round(_SHELTER_S / controller.dt), _FEWEST_SHELTER_SAMPLES)
    facts = {
        "protocol": _PROTOCOL,
        "period_s": controller.dt,
        "sensors": [_described(signal) for signal in controller.sensors],
        "actuators": [_described(signal) for signal in controller.actuators],
        "precision": program.precision,
        "max_order": max_order,
        "block_bytes": _BLOCK_BYTES,
        "outbox_bytes": _OUTBOX_BYTES,
        "shelter_samples": shelter,
    }
    fixed = _fixed_bytes(controller, max_order) + len(json.dumps(facts))
    per_sample = 8 * (len(controller.sensors) + len(controller.actuators)) + 4
    samples = next((length for length in _LENGTHS if fixed + length * per_sample <= memory), None)
    if samples is None:
        least = math.ceil((fixed + _LENGTHS[-1] * per_sample) / 1000)
        raise CavlockError(
            f"Firmware for order {max_order} needs at least {least} kB, and firmware_memory_kb is "
            f"{memory / 1000:g}. Raise that under [export], or lower max_order under [require]."
        )
    facts["samples"] = samples
    files = render(
        [f"firmware/{name}" for name in _FILES],
        controller=controller,
        program=program,
        facts=facts,
        description=json.dumps(facts).encode(),
        banks=_BANKS,
        memory=memory,
        linear=list(map(_linear_range, controller.sensors, sensor_reach)),
        lease=min(math.ceil(_LEASE_S / controller.dt), 2**31),
    )
    figures = {"max_order": max_order, "samples": samples, "memory_bytes": fixed + samples * per_sample}
    return Outcome(Export({name.removeprefix("firmware/"): text for name, text in files.items()}), figures)


def _described(signal: Signal) -> dict[str, str | float | None]:
    return {key: getattr(signal, key) for key in ("name", "unit", "range", "linear_range")}


def _linear_range(sensor: Signal, reach: float) -> float:
    """Return the reading at which the firmware steps in. Even without a range, its square fits a float."""
    return min(sensor.linear_range or math.inf, _CLIPPED * min(sensor.range or math.inf, reach), 1e18)


def _fixed_bytes(controller: Controller, max_order: int) -> int:
    """Bound all static memory but the captures and the description, with 8 bytes for every number."""
    sensors, actuators = len(controller.sensors), len(controller.actuators)

    def table(order: int) -> int:
        return sensors + actuators * (2 + sensors + actuators) + order * (sensors + 2 * actuators + order + 5)

    numbers = _BANKS * table(max_order) + table(controller.order) + 3 * max_order + 12 * (sensors + actuators)
    return 8 * (numbers + 96) + 2 * _BLOCK_BYTES + _OUTBOX_BYTES
