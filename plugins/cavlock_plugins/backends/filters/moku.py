"""Coefficients for the Digital Filter Box of Liquid Instruments' Moku."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from cavlock import CavlockError, Controller, Export, Outcome, Settings, Target
from cavlock.numerics import Array
from cavlock_plugins.backends.filters.biquads import biquads, cascade
from cavlock_plugins.backends.filters.readback import exported, single_loop
from cavlock_plugins.backends.filters.roots import roots_of
from cavlock_plugins.backends.filters.volts import unit_warnings
from cavlock_plugins.backends.limits import unlimited_warnings
from cavlock_plugins.backends.rendering import render

if TYPE_CHECKING:
    from control import StateSpace

_FASTEST_MODELS = {"305.2kHz": 312.5e6 / 1024, "4.883MHz": 312.5e6 / 64, "39.06MHz": 312.5e6 / 8}
# Each model's rates, by the names that its API has for them.
_RATES_HZ = {
    "go": {"61.04kHz": 31.25e6 / 512, "488.3kHz": 31.25e6 / 64, "3.906MHz": 31.25e6 / 8},
    "lab": {"122.07kHz": 125e6 / 1024, "1.9531MHz": 125e6 / 64, "15.625MHz": 125e6 / 8},
    "pro": _FASTEST_MODELS,
    "delta": _FASTEST_MODELS,
}
_SECTIONS, _RANGE, _STEP, _LARGEST_GAIN = 4, 4.0, 2.0**-45, 8e6
# No latency is published. These guess at the decimator and interpolator, and at the converters and pipeline.
_ASSUMED_SAMPLES, _ASSUMED_FIXED_S = 4, 1e-6


class Moku(Settings):
    """Coefficients for the Digital Filter Box of a Moku, which runs one loop up to order 8."""

    device: Literal["go", "lab", "pro", "delta"] | None = None
    """The Moku's model. The study must use one of its sample rates. By default, whichever has that rate."""
    latency_s: float | None = Field(default=None, ge=0)
    """The Moku's own delay. Measure that of a filter of gain 1 at the study's sample rate. Take off half a
    sample, and any delay that is already part of the plant's measurement. By default the loop must meet its
    requirements with any delay from none to 4 samples plus 1 microsecond."""

    def target_at(self, sample_rate_hz: float) -> Target:
        """Return the limits of the model that has this rate."""
        device, _, rate_hz = self._device_at(sample_rate_hz)
        is_assumed = self.latency_s is None
        return Target(
            name=f"A {_title(device)}",
            max_order=2 * _SECTIONS,
            rates_hz=tuple(_RATES_HZ[device].values()),
            delay_s=_ASSUMED_SAMPLES / rate_hz + _ASSUMED_FIXED_S if is_assumed else self.latency_s,
            least_delay_s=0 if is_assumed else None,
            max_gain=_LARGEST_GAIN,
            one_loop=True,
        )

    def export(self, controller: Controller) -> Outcome[Export]:
        """Return the coefficient file, a script for the Python API, and notes on loading either."""
        roots = roots_of(single_loop(controller, "moku"))
        device, printed_rate, rate_hz = self._device_at(1 / controller.dt)
        if len(roots.poles) > 2 * _SECTIONS:
            raise CavlockError(
                f"The controller has order {len(roots.poles)}, but a Moku runs {2 * _SECTIONS} at most. "
                f"Set order = {2 * _SECTIONS} under [reduce], or pass --max-order {2 * _SECTIONS}."
            )
        gain, rows = _fixed_point(biquads(roots))
        padded = [*rows, *[[1.0, 0, 0, 0, 0]] * (_SECTIONS - len(rows))]
        lines = [", ".join(map(_decimal, line)) for line in ([gain], *([1.0, *row] for row in padded))]
        text, latency_s = "\n".join(lines) + "\n", self.target_at(rate_hz).delay_s
        others = render(
            ["moku_notes.txt", "moku_lock.py"],
            controller=controller,
            device=_title(device),
            rate_hz=rate_hz,
            printed_rate=printed_rate,
            gain=lines[0],
            rows=lines[1:],
            has_output_gain=_RATES_HZ[device] is _FASTEST_MODELS,
            latency_s=latency_s,
            is_assumed=self.latency_s is None,
        )
        warnings = unit_warnings(controller, "A Moku") + unlimited_warnings(controller.actuators, "a Moku")
        if not math.isclose(rate_hz * controller.dt, 1):
            warnings.append(
                f"The loop was verified at {1 / controller.dt:.12g} Hz, but the {_title(device)} samples at "
                f"{rate_hz:.12g} Hz. Give that rate to verify it exactly."
            )
        files = {"moku_filter.txt": text, **others}
        figures = {"device": _title(device), "sections": len(rows)}
        outcome = exported(controller, files, _read_back(text, controller.dt), figures, warnings)
        if self.latency_s is not None:
            return outcome
        assumption = (
            f"A Moku's latency is not published, so any from 0 to {latency_s:.3g} s is assumed, which costs "
            "bandwidth and is only a guess. Measure it as moku_notes.txt says, and give it as latency_s "
            "under [export] or with --backend-setting."
        )
        return replace(outcome, warnings=(*outcome.warnings, assumption))

    def _device_at(self, sample_rate_hz: float) -> tuple[str, str, float]:
        """Return the model that has this rate, its name for the rate, and the exact rate."""
        offered = {name: rates for name, rates in _RATES_HZ.items() if self.device in (None, name)}
        for device, rates in offered.items():
            for printed, rate_hz in rates.items():
                with suppress(CavlockError):
                    return device, printed, Target(rates_hz=(rate_hz,)).exact_rate(sample_rate_hz)
        listed = "; ".join(
            f"{_title(device)} " + ", ".join(f"{rate:.12g}" for rate in rates.values())
            for device, rates in offered.items()
        )
        raise CavlockError(
            f"The Digital Filter Box cannot sample at {sample_rate_hz:.12g} Hz. Set sample_rate_hz or "
            f"--sample-rate to one of these, in Hz: {listed}."
        )


def _title(device: str) -> str:
    return f"Moku:{device.title()}"


def _decimal(value: float) -> str:
    """Digits that give this very number back, so that truncation on loading cannot move an integrator."""
    return np.format_float_positional(value + 0.0, trim="0")


def _rounded(values: Array) -> Array:
    return np.asarray(np.round(values / _STEP) * _STEP)


def _fixed_point(rows: Array) -> tuple[float, Array]:
    """Return the output gain and the rounded rows. Gain that a section cannot hold passes to the next."""
    rows, gain = rows.copy(), 1.0
    for row in rows:
        peak = np.abs(row[:3]).max() * gain / (_RANGE - _STEP)
        excess = 2.0 ** math.ceil(math.log2(max(peak, 1)))
        row[:3] *= gain / excess
        gain = excess
    integrating = 1 + rows[:, 3] + rows[:, 4] == 0
    rounded = _rounded(rows)
    rounded[integrating, 4] = -1 - rounded[integrating, 3]
    if not ((rounded >= -_RANGE) & (rounded < _RANGE)).all():
        raise CavlockError(
            f"The controller's unstable poles need a coefficient of {np.abs(rounded).max():.4g}, outside "
            "a Moku's -4 to 4. Raise the sample rate, or design a stable controller."
        )
    if gain > _LARGEST_GAIN or not rounded[:, :3].any(axis=1).all():
        raise CavlockError(
            f"The controller's gain is too {'large' if gain > 1 else 'small'} for a Moku's coefficients. "
            "Give the plant in volts at the connectors, or change the analogue gain."
        )
    return gain, rounded


def _read_back(text: str, dt: float) -> StateSpace:
    (gain,), *lines = ([float(word) for word in line.split(",")] for line in text.splitlines())
    rows = [_rounded(np.array([s * b0, s * b1, s * b2, a1, a2])) for s, b0, b1, b2, a1, a2 in lines]
    return cascade([*rows, np.array([gain, 0, 0, 0, 0])], dt)
