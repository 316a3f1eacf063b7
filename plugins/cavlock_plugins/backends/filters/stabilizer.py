"""Settings for the `dual-iir` firmware of a Sinara Stabilizer: float32 biquads in direct form 1."""

from __future__ import annotations

import json
import math
from typing import Any, Literal, get_args

import numpy as np
from pydantic import Field

from cavlock import CavlockError, Controller, Export, Limiter, Outcome, Settings, Target
from cavlock.numerics import Array, state_space
from cavlock_plugins.backends.filters.biquads import biquads, cascade
from cavlock_plugins.backends.filters.float32 import dead_band, in_float32
from cavlock_plugins.backends.filters.readback import exported, single_loop
from cavlock_plugins.backends.filters.roots import roots_of
from cavlock_plugins.backends.filters.volts import unit_warnings
from cavlock_plugins.backends.limits import Interval, OutputLimits, output_intervals
from cavlock_plugins.backends.rendering import render

Firmware = Literal["v0.9", "v0.10", "v0.11", "main"]

_RATE_HZ = 781250.0
# The firmware's code delays the output by two batches, and its comment says three. No measurement is public.
_LEAST_DELAY_S, _MOST_DELAY_S = 20.48e-6, 30.72e-6
_COUNTS_PER_VOLT, _MOST_COUNTS = 3200, 32767
# The limit between two biquads, in counts. That signal stays a float, so it need only stay finite.
_WIDE = 1e9
_PASS = (1.0, 0.0, 0.0, 0.0, 0.0)
# v0.9 adds the feedback terms where scipy subtracts them.
_OLD_SIGNS = np.array([1, 1, 1, -1, -1])
# The input that an integrator may ignore, in ADC counts: to warn of, and to refuse (a tenth of the range).
_NOTICED_COUNTS, _STALLED_COUNTS = 1, 3277


class Stabilizer(Settings):
    """Settings for the dual-iir firmware of a Sinara Stabilizer, which runs one loop of order 2 or 4."""

    firmware: Firmware | None = None
    """The version of the firmware to write settings for. By default there is a file for each version."""
    channel: Literal[0, 1] = 0
    """Which of the two channels to use. Each has one ADC and one DAC."""
    input_gain: Literal[1, 2, 5, 10] = 1
    """The input amplifier's gain. The coefficients undo it, so give the plant in volts at the connectors."""
    biquads: Literal[1, 2] = 1
    """How many second-order filters (biquads) the firmware runs on a channel. For two, rebuild it."""
    output_limits: OutputLimits | None = None
    """How far the output may go, in volts: a number for either way, or [low, high]. By default it is the
    actuator's range, or else the DAC's."""
    latency_s: float | None = Field(default=None, ge=0)
    """The Stabilizer's own delay. Measure that of a filter of gain 1. Take off half a sample, and any delay
    that is already part of the plant's measurement. By default the loop must meet its requirements with any
    delay from 20.48 to 30.72 microseconds."""

    def target_at(self, sample_rate_hz: float) -> Target:
        """Return the firmware's limits, which are the same whatever rate is asked for."""
        return Target(
            name="A Stabilizer",
            max_order=2 * self.biquads,
            rates_hz=(_RATE_HZ,),
            delay_s=_MOST_DELAY_S if self.latency_s is None else self.latency_s,
            least_delay_s=_LEAST_DELAY_S if self.latency_s is None else None,
            sensor_step=1 / (_COUNTS_PER_VOLT * self.input_gain),
            actuator_step=1 / _COUNTS_PER_VOLT,
            one_loop=True,
        )

    def export(self, controller: Controller) -> Outcome[Export]:
        """Return stabilizer_FIRMWARE.txt, with a setting on each line, and notes on sending it."""
        roots = roots_of(single_loop(controller, "stabilizer"))
        self.target_at(_RATE_HZ).exact_rate(1 / controller.dt)
        if not math.isclose(controller.dt * _RATE_HZ, 1):
            raise CavlockError(f"A Stabilizer samples at exactly {_RATE_HZ:g} Hz. Discretize at that rate.")
        if len(roots.poles) > 2 * self.biquads:
            raise CavlockError(
                f"The controller has order {len(roots.poles)}, but this Stabilizer runs {2 * self.biquads} "
                "at most. Lower the order under [reduce], or with --max-order. A firmware that was rebuilt "
                "with two biquads runs 4: set biquads = 2 under [export]."
            )
        reach = _MOST_COUNTS / _COUNTS_PER_VOLT
        (limits,), warnings = output_intervals(self.output_limits, controller.actuators, [reach])
        exact = biquads(roots._replace(gain=roots.gain / self.input_gain))
        rounded, rounding = in_float32(exact)
        rows = np.array([_PASS] * (self.biquads - len(exact)) + list(rounded))
        files = {
            f"stabilizer_{firmware}.txt": self._settings(firmware, rows, limits)
            for firmware in ([self.firmware] if self.firmware else get_args(Firmware))
        }
        (rows, gain, limits), *others = map(_read_back, files.values())
        if any(not np.array_equal(rows, other[0]) or gain != other[1] for other in others):
            raise CavlockError("The firmwares would run different filters. Set firmware under [export].")
        ignored = dead_band(rows, max(map(abs, limits)) * _COUNTS_PER_VOLT)
        warnings += (
            unit_warnings(controller, "A Stabilizer") + rounding + _limit_warnings(rows, ignored, gain)
        )
        target = self.target_at(_RATE_HZ)
        files |= render(
            ["stabilizer_notes.txt"], controller=controller, backend=self, limits=limits, target=target
        )
        rows[0, :3] *= gain
        figures = {"sections": len(exact), "dead_band_v": ignored / gain / _COUNTS_PER_VOLT}
        made = exported(controller, files, cascade(rows, controller.dt), figures, warnings)
        export = Export(files, made.value.realized, (_limiter(rows, limits, controller.dt),))
        return Outcome(export, made.diagnostics, made.warnings)

    def _settings(self, firmware: str, rows: Array, limits: Interval) -> str:
        """Lines of PATH=JSON, in the order in which they are to be sent."""
        amplifier = f"/ch/{self.channel}/gain" if firmware == "main" else f"/afe/{self.channel}"
        settings: dict[str, Any] = {amplifier: f"G{self.input_gain}"}
        for index, row in enumerate(rows):
            low, high = _counts(limits) if index == len(rows) - 1 else (-_WIDE, _WIDE)
            path = f"/iir_ch/{self.channel}/{index}"
            if firmware == "v0.9":
                settings[path] = {
                    "ba": _short(row * _OLD_SIGNS),
                    "y_offset": 0.0,
                    "y_min": low,
                    "y_max": high,
                }
            elif firmware != "main":
                settings[path] = {"ba": _short(row), "u": 0.0, "min": low, "max": high}
            else:
                path = f"/ch/{self.channel}/biquad/{index}"
                # A fresh Ba is zero and has no limits, so the limits go before the coefficients.
                settings |= {
                    f"{path}/typ": "Ba",
                    f"{path}/repr/Ba/min": low / _COUNTS_PER_VOLT,
                    f"{path}/repr/Ba/max": high / _COUNTS_PER_VOLT,
                    f"{path}/repr/Ba/u": 0.0,
                    f"{path}/repr/Ba/ba": [_short(row[:3]), [1.0, *_short(row[3:])]],
                }
        return "".join(
            f"{path}={json.dumps(value, separators=(',', ':'))}\n" for path, value in settings.items()
        )


def _short(values: Array) -> list[float]:
    """The fewest digits that identify each float32, as the firmware's message buffer is small."""
    return [float(str(value)) + 0.0 for value in values.astype(np.float32)]


def _counts(limits: Interval) -> tuple[float, float]:
    """Whole counts within the limits. The product's last bits must not cost a count."""
    low, high = (round(limit * _COUNTS_PER_VOLT, 6) for limit in limits)
    if math.ceil(low) >= math.floor(high):
        raise CavlockError(
            f"The output limits, {limits.low:g} to {limits.high:g} V, are too close for the DAC's steps of "
            f"{1 / _COUNTS_PER_VOLT:g} V. Give them in volts, or attenuate the output and measure again."
        )
    return float(math.ceil(low)), float(math.floor(high))


def _read_back(text: str) -> tuple[Array, int, Interval]:
    """Return the biquads with scipy's signs, the amplifier's gain, and the output's limits in volts."""
    settings = {path: json.loads(value) for path, value in (line.split("=") for line in text.splitlines())}
    gain = int(settings.pop(next(iter(settings))).removeprefix("G"))
    found = []
    for path, value in settings.items():
        if path.endswith("/Ba/ba"):
            low, high = (settings[path.removesuffix("ba") + key] * _COUNTS_PER_VOLT for key in ("min", "max"))
            found.append([*np.divide([*value[0], *value[1][1:]], value[1][0]), low, high])
        elif path.startswith("/iir_ch") and "y_min" in value:
            found.append([*(value["ba"] * _OLD_SIGNS), value["y_min"], value["y_max"]])
        elif path.startswith("/iir_ch"):
            found.append([*value["ba"], value["min"], value["max"]])
    stored = np.array(found, np.float32).astype(float)
    return stored[:, :5], gain, Interval(*map(float, stored[-1, 5:] / _COUNTS_PER_VOLT))


def _limit_warnings(rows: Array, ignored: float, gain: int) -> list[str]:
    """What may go wrong far from zero output. The integrator may ignore `ignored` counts of the ADC."""
    stall = (
        "Rounding to single precision (float32) may stall the integrator on an error of up to "
        f"{ignored / gain / _COUNTS_PER_VOLT:.2g} V when the output is near its limit. That error is smaller "
        "at a smaller output, so give the actuator's range and keep its offset small, or raise the integral "
        "gain."
    )
    if ignored > _STALLED_COUNTS:
        raise CavlockError(stall)
    warnings = [stall] if ignored > _NOTICED_COUNTS else []
    if any(abs(a2) >= 1 or abs(a1) >= 1 + a2 for a1, a2 in rows[:-1, 3:]):
        warnings.append(
            "The first biquad integrates or is unstable, and the output limits do not reach it. "
            "It will wind up while the output is at a limit, so the lock may be slow to recover."
        )
    return warnings


def _limiter(rows: Array, limits: Interval, dt: float) -> Limiter:
    """The cascade in transposed states, where the last biquad feeds back its limited output."""
    a, b, c, d = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), 1.0
    for b0, b1, b2, a1, a2 in rows:
        order = 2 if b2 or a2 else int(bool(b1 or a1))
        feedback, first = np.array([[a1], [a2]])[:order], np.eye(1, order)
        into = np.array([[b1], [b2]])[:order] - b0 * feedback
        a = np.block([[a, np.zeros((len(a), order))], [into @ c, np.eye(order, k=1) - feedback @ first]])
        b, c, d = np.vstack([b, into * d]), np.hstack([b0 * c, first]), b0 * d
    gain = np.vstack([np.zeros((len(a) - order, 1)), feedback])
    low, high = np.array([limits.low]), np.array([limits.high])
    return Limiter("the clamp inside the biquad", state_space(a, b, -c, -d, dt), low, high, gain)
