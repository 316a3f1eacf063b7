"""Settings for PyRPL on a Red Pitaya: the IIR module runs the whole controller, and a PID module amplifies.

The PID module is not sampled, so an integrator in it would make a loop that no sampled controller describes.
PyRPL's zeros and poles can neither give a pole at z = 1 nor mean the same in every release, so the script
writes the coefficients themselves.
"""

from __future__ import annotations

import ast
import math
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from cavlock import CavlockError, Controller, Export, Outcome, Settings, Target
from cavlock.numerics import Array
from cavlock_plugins.backends.filters.pyrpl_sections import (
    largest_order,
    section_gains,
    section_systems,
    sections,
    timing_error,
)
from cavlock_plugins.backends.filters.readback import exported, in_parallel, single_loop
from cavlock_plugins.backends.filters.volts import unit_warnings
from cavlock_plugins.backends.limits import unlimited_warnings
from cavlock_plugins.backends.rendering import render

if TYPE_CHECKING:
    from control import StateSpace

_CLOCK_HZ, _FEWEST_LOOPS, _MOST_LOOPS = 125e6, 4, 1023
_IIR_CYCLES, _PID_CYCLES = 7, 4
_DELAY_S = (_IIR_CYCLES + _PID_CYCLES) / _CLOCK_HZ
_STEP_VOLTS = 2.0**-13  # 14 bits over 1 V either way
_RANGE, _STEP = 4.0, 2.0**-29
# Signals between modules have 14 bits over 1 V either way. Within a section they have 32 bits over 2 V.
_OUTPUT_V, _COUNT_V = 1.0, 2.0**-13
_SECTION_V, _ROUNDING_V = 2.0, 2.0**-31
# The PID's gain: the greatest that its register holds, and the greatest that passes without a warning.
_MOST_GAIN, _QUIET_GAIN = 2047, 4
# An integrator that ignores an error this large does not hold a lock.
_MOST_IGNORED_V = 0.01
# The verified response should be this true up to a tenth of the rate, below which a loop has its gain.
_TIMING_ERROR, _LOOP_ANGLE = 0.03, 2 * math.pi / 10


class Pyrpl(Settings):
    """A script for PyRPL on a Red Pitaya. Its IIR filter runs the controller, and a PID module adds gain."""

    signal_level_v: float = Field(default=0.1, gt=0, le=1)
    """The largest amplitude that you expect of the error signal. The filter is scaled so that a sine of this
    amplitude clips nowhere inside it, unless the output itself would clip."""

    def target_at(self, sample_rate_hz: float) -> Target:
        """Return the gateware's limits."""
        loops = round(min(max(_CLOCK_HZ / sample_rate_hz, _FEWEST_LOOPS), _MOST_LOOPS))
        return Target(
            name="PyRPL",
            max_order=largest_order(loops),
            clock_hz=_CLOCK_HZ,
            divisors=(_FEWEST_LOOPS, _MOST_LOOPS),
            delay_s=_DELAY_S,
            sensor_step=_STEP_VOLTS,
            actuator_step=_STEP_VOLTS,
            one_loop=True,
            stable_only=True,
        )

    def export(self, controller: Controller) -> Outcome[Export]:
        """Return a Python module that sets up both."""
        path = single_loop(controller, "pyrpl")
        asked_hz = 1 / controller.dt
        rate_hz = self.target_at(asked_hz).exact_rate(asked_hz)
        if not math.isclose(rate_hz, asked_hz, rel_tol=1e-8):
            raise CavlockError(
                f"The controller samples at {asked_hz:.12g} Hz. Design it for PyRPL's {rate_hz:.12g} Hz."
            )
        loops = round(_CLOCK_HZ / rate_hz)
        exact, angles = sections(path, loops)
        gain = _output_gain(exact, angles, self.signal_level_v)
        rows = np.round(exact / [gain, gain, 1, 1] / _STEP) * _STEP
        warnings = _rounding_warnings(rows, exact) + unit_warnings(controller, "PyRPL")
        warnings += unlimited_warnings(controller.actuators, "PyRPL", _OUTPUT_V)
        if gain > _QUIET_GAIN:
            warnings.append(
                f"So that it does not clip, PyRPL's IIR filter runs at 1/{gain} of the gain, and the "
                f"PID module supplies the rest. The output therefore moves in steps of "
                f"{1e3 * gain * _COUNT_V:.2g} mV, and an integrator can wind up to {gain * _SECTION_V:g} V. "
                "More analogue gain in the plant would reduce both."
            )
        mistimed = angles[(timing_error(rows, loops, angles) > _TIMING_ERROR) & (angles < _LOOP_ANGLE)]
        if len(mistimed):
            warnings.append(
                "PyRPL's sections read the input at different instants, which makes the response differ "
                f"from the verified one by over {_TIMING_ERROR:.0%}, first at "
                f"{mistimed.min() * rate_hz / (2 * math.pi):.4g} Hz. Check that the loop gain is well below "
                "1 from there up, or lower the order."
            )
        files = render(
            ["pyrpl_lock.py"],
            controller=controller,
            loops=loops,
            gain=gain,
            rows=[[b0, b1, 0.0, 1.0, a1, a2] for b0, b1, a1, a2 in (rows + 0.0).tolist()],
            level_v=self.signal_level_v,
            delay_ns=1e9 * _DELAY_S,
        )
        figures = {"loops": loops, "sections": len(rows), "p": gain, "output_step_v": gain * _COUNT_V}
        return exported(controller, files, _read_back(files["pyrpl_lock.py"], controller), figures, warnings)


def _output_gain(rows: Array, angles: Array, level_v: float) -> int:
    """Return the least whole number by which the numerators must shrink, to fit and not to clip."""
    gains = section_gains(rows, angles)
    input_v = _OUTPUT_V / np.maximum(np.abs(gains.sum(axis=0)), _OUTPUT_V / level_v)
    # Each product saturates as the section does, and a1 nears 2 for a slow pair of poles.
    products = np.abs(gains) * np.abs(rows[:, 2:]).max(axis=1, initial=1)[:, None]
    largest = np.abs(rows[:, :2]).max()
    needed = max((products * input_v).max() / _SECTION_V, largest * level_v / _SECTION_V)
    needed = max(needed, largest / (_RANGE - _STEP), 1)
    if needed > _MOST_GAIN:
        raise CavlockError(
            f"PyRPL's sections would need a gain of {needed:.4g} after them, beyond the PID module's "
            f"{_MOST_GAIN}. Add analogue gain and measure the plant again, or move close poles apart."
        )
    return math.ceil(needed)


def _rounding_warnings(rows: Array, exact: Array) -> list[str]:
    """Return a warning for each dead band that rounding leaves above a count. Raise if it ruins a section."""
    warnings = []
    integrates = (exact[:, 2] == -1) & (exact[:, 3] == 0)
    for step in np.abs(rows[integrates, :2].sum(axis=1)):
        if step * _MOST_IGNORED_V < _ROUNDING_V:
            raise CavlockError(
                "The integral gain is too small for PyRPL's arithmetic at this rate. Lower the sample rate, "
                "or attenuate the output and measure the plant again."
            )
        if step * _COUNT_V < _ROUNDING_V:
            warnings.append(
                f"PyRPL's integrator ignores a steady error below {1e3 * _ROUNDING_V / step:.2g} mV. "
                "Lower the sample rate, or attenuate the output and measure the plant again."
            )
    a1, a2 = rows[~integrates, 2:].T
    if ((np.abs(a1) >= 1 + a2) | (a2 >= 1)).any():
        raise CavlockError(
            "Rounded to PyRPL's coefficients, a slow pole is no longer stable. Lower the sample rate."
        )
    # Two rounded products feed back, and the section multiplies their error by its gain at 0 Hz.
    stuck = 2 * _ROUNDING_V / (1 + a1 + a2).min(initial=1)
    if stuck > _COUNT_V:
        warnings.append(
            f"Rounding can leave PyRPL's slowest section up to {stuck / _COUNT_V:.3g} steps of the output "
            "from its true value. Lower the sample rate."
        )
    return warnings


def _read_back(text: str, controller: Controller) -> StateSpace:
    pid, iir = (ast.literal_eval(node.value) for node in ast.parse(text).body if isinstance(node, ast.Assign))
    rows = np.round(np.array(iir["coefficients"])[:, [0, 1, 4, 5]] / _STEP) * _STEP
    systems = section_systems(rows, iir["loops"], controller.dt)
    return in_parallel([(np.ones(1), system, np.full(1, pid["p"])) for system in systems], controller)
