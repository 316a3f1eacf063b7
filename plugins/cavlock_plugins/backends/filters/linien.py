"""Whole-number gains for the PID of Linien, on a Red Pitaya."""

from __future__ import annotations

import ast
import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cavlock import CavlockError, Controller, Export, Outcome, Settings, Target, Timing
from cavlock.numerics import Array, frequency_response, split_integrators, state_space
from cavlock_plugins.backends.filters.readback import single_loop
from cavlock_plugins.backends.filters.volts import unit_warnings
from cavlock_plugins.backends.limits import unlimited_warnings
from cavlock_plugins.backends.rendering import render

if TYPE_CHECKING:
    from control import StateSpace

_CLOCK_HZ, _MOST_COUNTS, _FULL_SCALE_V = 125e6, 8191, 1.0
_DELAY_S, _PID_ONLY_DELAY_S = 320e-9, 125e-9
# One count of p, i and d, as the factors of 1, 1 / (z - 1) and (z - 1) / z^3 at the clock's rate.
_STEPS = np.array([2.0**-12, 2.0**-22, 2.0**-8])
# A controller counts as a PID if one is within this share of it, up to a tenth of its sample rate. No loop
# with this much delay crosses over above the highest frequency.
_LIKE_A_PID, _HIGHEST_HZ = 0.1, 1e6
# The leading gain is refused below the first of these counts. From the second on, its steps are 1% or less.
_FEWEST_COUNTS, _FINE_COUNTS = 0.9, 100
_FILLED = 0.9  # of the range, when advising on analogue gain, so that the next design has room


class Linien(Settings):
    """Gains for the PID controller of Linien on a Red Pitaya, rounded to the whole numbers that it takes."""

    pid_only_mode: bool = False
    """Whether Linien runs in its PID-only mode, which skips demodulation and so has less delay."""

    @property
    def _delay_s(self) -> float:
        return _PID_ONLY_DELAY_S if self.pid_only_mode else _DELAY_S

    def target_at(self, sample_rate_hz: float) -> Target:
        """Return Linien's limits. A PID can be designed at any rate up to the clock's, at which it runs."""
        # It rounds to 14 bits over 1 V either way on every clock, which spreads that noise up to 62.5 MHz.
        step = 2.0**-13 * math.sqrt(min(sample_rate_hz / _CLOCK_HZ, 1))
        return Target(
            name="Linien",
            rates_hz=(_CLOCK_HZ,) if sample_rate_hz > _CLOCK_HZ else (),
            delay_s=self._delay_s,
            max_gain=_MOST_COUNTS * _STEPS[0],
            max_integral_hz=_MOST_COUNTS * _STEPS[1] * _CLOCK_HZ / (2 * math.pi),
            sensor_step=step,
            actuator_step=step,
            one_loop=True,
            pi_only=True,
        )

    def export(self, controller: Controller) -> Outcome[Export]:
        """Return linien_lock.py with the nearest whole numbers, and other roundings to fall back on."""
        path = single_loop(controller, "linien")
        self.target_at(1 / controller.dt).exact_rate(1 / controller.dt)
        wanted, rising = _counts(path)
        first, *others = (self._written(controller, counts, wanted, rising) for counts in _roundings(wanted))
        return replace(first, value=replace(first.value, fallbacks=tuple(others)))

    def _written(
        self, controller: Controller, counts: tuple[int, ...], wanted: Array, rising: bool
    ) -> Outcome[Export]:
        pid = dict(zip("pid", counts, strict=True)) | {"target_slope_rising": rising}
        files = render(["linien_lock.py"], controller=controller, pid=pid, pid_only_mode=self.pid_only_mode)
        timing = Timing(sample_rate_hz=_CLOCK_HZ, delay_s=max(controller.delay_s, self._delay_s))
        realized = controller.with_system(_read_back(files["linien_lock.py"]))
        warnings = unit_warnings(controller, "Linien") + _count_warnings(counts, wanted)
        warnings += unlimited_warnings(controller.actuators, "Linien", _FULL_SCALE_V)
        figures = pid | {f"designed_{name}": float(count) for name, count in zip("pid", wanted, strict=True)}
        return Outcome(Export(files, realized, timing=timing), figures, tuple(warnings))


def _counts(path: StateSpace) -> tuple[Array, bool]:
    """Return p, i and d before rounding, and whether they are to be negated."""
    rest, integrators = split_integrators(path)
    if integrators.nstates > 1 or (np.abs(np.linalg.eigvals(rest.A)) >= 1).any():
        raise _no_pid("has several integrators, or an unstable pole")
    # The first terms about s = 0, with z = exp(s dt): integral / s + level + slope s.
    dt, step = path.dt, (integrators.C @ integrators.B).item()
    settle = np.linalg.inv(np.eye(rest.nstates) - rest.A)
    integral, level = step / dt, (rest.D + rest.C @ settle @ rest.B).item() - step / 2
    slope = -(rest.C @ settle @ settle @ rest.B).item() * dt
    hz = min(0.1 / dt, _HIGHEST_HZ) * np.geomspace(1e-6, 1, 200)
    s, response = 2j * np.pi * hz, frequency_response(path, hz)[:, 0, 0]
    misfit = np.abs(integral / s + level + slope * s - response) > _LIKE_A_PID * np.abs(response)
    if misfit.any():
        raise _no_pid(f"differs from a PID by over {_LIKE_A_PID:.0%} at {hz[misfit.argmax()]:.4g} Hz")
    counts = np.array([level + integral / _CLOCK_HZ / 2, integral / _CLOCK_HZ, slope * _CLOCK_HZ]) / _STEPS
    rising = bool(counts[_leading(counts)] < 0)
    counts *= -1 if rising else 1
    # A term of the other sign that only stands for a sample of lag is dropped: Linien has no such lag.
    lag = (
        np.array([counts[1] * _STEPS[1] * _CLOCK_HZ, 0, abs(counts[0]) * _STEPS[0] * _CLOCK_HZ]) * dt / _STEPS
    )
    if (counts < -np.maximum(lag, 0.5)).any():
        raise _no_pid("needs gains of opposite signs")
    return _within_range(np.maximum(counts, 0.0)), rising


def _no_pid(fault: str) -> CavlockError:
    return CavlockError(
        f"Linien runs only a PID whose gains share one sign, but the controller {fault}. "
        "Design with the pi synthesizer and no notches, or use another backend."
    )


def _leading(counts: Array) -> int:
    """Which gain sets the lock at low frequency."""
    return 1 if counts[1] else 0 if counts[0] else 2


def _within_range(counts: Array) -> Array:
    lead, largest = _leading(counts), int(counts.argmax())
    if counts[largest] >= _MOST_COUNTS + 0.5:
        fault = f"{'pid'[largest]} = {counts[largest]:.6g}, but Linien takes {_MOST_COUNTS} at most"
    elif 0 < counts[lead] < _FEWEST_COUNTS:
        fault = f"{'pid'[lead]} = {counts[lead]:.3g}, but Linien takes whole numbers"
    else:
        return counts
    raise CavlockError(f"The controller needs {fault}. {_analogue_gain(counts)}")


def _analogue_gain(counts: Array) -> str:
    """Say what gain outside the board would bring the counts within range, and make them fine."""
    lead = counts[_leading(counts)]
    least = counts.max() / (_FILLED * _MOST_COUNTS)
    if lead / least < 1:
        return "No analogue gain would do, as the gains are too far apart. Use another backend."
    gain = least if least > 1 else max(least, lead / _FINE_COUNTS)
    return (
        f"An analogue gain of {gain:.3g} ({20 * math.log10(gain):+.1f} dB) in the loop would do. "
        "Add it, and measure the plant again."
    )


def _roundings(wanted: Array) -> list[tuple[int, ...]]:
    """Return whole numbers to try, those nearest in the leading gain first.

    The other gains follow the leading one, which keeps the PID's corners, or else stay as designed.
    """
    lead = wanted[_leading(wanted)]
    if not lead:
        return [(0, 0, 0)]
    near = [count for count in range(math.floor(lead) - 1, math.floor(lead) + 2) if count > 0]
    found = []
    for count in sorted(near, key=lambda count: abs(count - lead)):
        for others in (np.rint(wanted * count / lead), np.rint(wanted), np.floor(wanted), np.ceil(wanted)):
            others[_leading(wanted)] = count
            found.append(tuple(min(int(each), _MOST_COUNTS) for each in others))
    return list(dict.fromkeys(found))


def _count_warnings(counts: tuple[int, ...], wanted: Array) -> list[str]:
    warnings, lead = [], _leading(wanted)
    if 0 < wanted[lead] < _FINE_COUNTS / 2:
        warnings.append(
            f"Linien's whole numbers are coarse here: {'pid'[lead]} is {counts[lead]} for a design of "
            f"{wanted[lead]:.4g}, and the export's figures are those of the rounded PID. "
            f"{_analogue_gain(wanted)}"
        )
    if (gain := counts[0] * _STEPS[0]) > 1:
        warnings.append(
            f"With p = {counts[0]}, Linien's proportional term wraps round and changes sign on an error "
            f"beyond {_FULL_SCALE_V / gain:.3g} V. Keep the error below that, or add analogue gain."
        )
    return warnings


def _read_back(script: str) -> StateSpace:
    """Return the K that the gateware runs. Its i is a clock later than its p, and its d two clocks."""
    pid = next(
        ast.literal_eval(node.value) for node in ast.parse(script).body if isinstance(node, ast.Assign)
    )
    p, i, d = _STEPS * [pid[name] for name in "pid"] * (1 if pid["target_slope_rising"] else -1)
    a, b, c = (
        np.diag([1.0, 0, 0, 0]) + np.diag([0, 1, 1], -1),
        np.array([i, 1, 0, 0]),
        np.array([1, 0, d, -d]),
    )
    used = np.flatnonzero([i, d, d, d])
    return state_space(a[np.ix_(used, used)], b[used], c[used], p, 1 / _CLOCK_HZ)
