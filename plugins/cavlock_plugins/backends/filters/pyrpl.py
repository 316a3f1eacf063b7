"""Settings for PyRPL's IIR and PID modules, side by side on a Red Pitaya.

PyRPL maps each root f to exp(2 pi f dt), expands the result as c + sum r / (z - p), and then runs
c + sum r z / (z - p). The roots written here allow for that extra z.
"""

from __future__ import annotations

import ast
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from cavlock import CavlockError, Controller, Export, Outcome, Settings
from cavlock.numerics import Array, state_space
from cavlock_plugins.backends.filters.biquads import cascade
from cavlock_plugins.backends.filters.readback import exported, in_parallel, single_loop
from cavlock_plugins.backends.filters.roots import (
    Roots,
    parallel_integrators,
    poles_of,
    roots_of,
    with_conjugates,
)
from cavlock_plugins.backends.rendering import render

if TYPE_CHECKING:
    from control import StateSpace

_CLOCK_HZ, _FEWEST_LOOPS, _MOST_LOOPS = 125e6, 4, 1023
_SECTIONS, _RANGE, _STEP = 14, 4.0, 2.0**-29
_P_STEP, _I_STEP_HZ, _MOST_STEPS = 2.0**-12, _CLOCK_HZ / (2 * math.pi * 2**32), 2**23 - 1
_REPEATED = 1e-5


class Pyrpl(Settings):
    """PyRPL's IIR module on a Red Pitaya, with the integrator in a PID module."""

    def export(self, controller: Controller) -> Outcome[Export]:
        """Return a Python module that sets up both."""
        rest, gather, spread = parallel_integrators(single_loop(controller, "pyrpl"), "pyrpl")
        loops = _loops(controller.dt)
        _check_poles(poles_of(rest), loops, controller.dt)
        # Held for a sample, step * z / (z - 1) is the PID's continuous integrator.
        step = (spread @ gather).item()
        proportional, iir = _shared(rest, step)
        integral_hz = _register(step / (2 * math.pi * controller.dt), _I_STEP_HZ, "integral gain, in Hz,")
        if step and not integral_hz:
            raise CavlockError(
                f"The integral gain is below the PID module's step of {_I_STEP_HZ:.2g} Hz. "
                "Attenuate the output, and measure the plant again."
            )
        pid = {"p": proportional, "i": integral_hz}
        iir = {"loops": loops, **iir}
        files = render(["pyrpl_lock.py"], controller=controller, pid=pid, iir=iir)
        path = _read_back(files["pyrpl_lock.py"], controller)
        return exported(controller, files, path, {"loops": loops, **pid})


def _loops(dt: float) -> int:
    loops = min(max(round(_CLOCK_HZ * dt), _FEWEST_LOOPS), _MOST_LOOPS)
    if not math.isclose(loops, _CLOCK_HZ * dt, rel_tol=1e-8):
        raise CavlockError(
            f"PyRPL samples at 125 MHz divided by a whole number from {_FEWEST_LOOPS} to {_MOST_LOOPS}, "
            f"not at {1 / dt:.12g} Hz. Set sample_rate_hz or --sample-rate to the nearest, "
            f"{_CLOCK_HZ / loops:.12g}."
        )
    return loops


def _check_poles(poles: Array, loops: int, dt: float) -> None:
    sections = math.ceil(len(poles) / 2) + 1  # the constant takes one
    if sections > _SECTIONS:
        raise CavlockError(
            f"The controller has {len(poles)} poles besides its integrator, but PyRPL runs "
            f"{2 * _SECTIONS - 2} at most. Lower the order under [reduce], or with --max-order."
        )
    if sections > loops:
        raise CavlockError(
            f"PyRPL needs a clock cycle for each of {sections} sections. Lower the order, or the sample rate "
            f"to {_CLOCK_HZ / sections:.12g} Hz."
        )
    if (np.abs(poles) >= 1).any():
        raise CavlockError("PyRPL's IIR module takes stable poles only. Design a stable controller.")
    if _lacks_logarithm(poles):
        raise CavlockError(
            "The controller has a real pole at z <= 0, which no root in Hz gives in PyRPL. "
            "Raise the sample rate, or reduce the controller so that it loses its fastest pole."
        )
    gaps = np.abs(poles[:, None] - poles) + np.eye(len(poles))
    repeated = poles[(gaps < _REPEATED * np.abs(poles - 1)).any(axis=0)]
    if len(repeated):
        raise CavlockError(
            f"The controller has a repeated pole at {abs(_in_hz(repeated, dt)[0]):.4g} Hz, which PyRPL's "
            "partial fractions cannot hold. Move the poles apart, or reduce the controller."
        )


def _lacks_logarithm(roots: Array) -> bool:
    return bool(((roots.imag == 0) & (roots.real < 1e-9)).any())


def _in_hz(roots: Array, dt: float) -> list[complex | float]:
    """PyRPL takes the upper root of a pair, and adds the other itself."""
    upper = np.log(roots[roots.imag >= 0]) / (2 * math.pi * dt)
    return [complex(root) if root.imag else float(root.real) for root in upper]


def _register(value: float, step: float, what: str) -> float:
    if abs(value) > _MOST_STEPS * step:
        raise CavlockError(
            f"The {what} is {value:.4g}, beyond the PID module's {_MOST_STEPS * step:.5g}. "
            "Add analogue gain, and measure the plant again."
        )
    return round(value / step) * step


def _shared(rest: StateSpace, step: float) -> tuple[float, dict[str, Any]]:
    """Return the PID's proportional gain, and the IIR's roots and gain.

    The constant term may go to either. The PID gets as little as leaves the IIR as many zeros as poles,
    each one with a logarithm, and a constant within range.
    """
    earlier = np.linalg.solve(rest.A, rest.B)
    constant = (rest.D - rest.C @ earlier).item() - step
    if not roots_of(state_space(rest.A, rest.B, rest.C, 0, rest.dt)).gain:
        return _register(constant, _P_STEP, "proportional gain"), {"zeros": [], "poles": [], "gain": 0.0}
    shares = [sign * _P_STEP * 2**power for power in range(14) for sign in (1, -1)]
    for wanted in sorted([0, *shares, *(constant - share for share in shares)], key=abs):
        proportional = _register(wanted, _P_STEP, "proportional gain")
        kept = constant - proportional
        if not 0 < abs(kept) < _RANGE:
            continue
        roots = roots_of(state_space(rest.A, earlier, rest.C, kept, rest.dt))
        if len(roots.zeros) == len(roots.poles) and not _lacks_logarithm(roots.zeros):
            zeros, poles = _in_hz(roots.zeros, rest.dt), _in_hz(roots.poles, rest.dt)
            if all(zero.real for zero in zeros):
                return proportional, {"zeros": zeros, "poles": poles, "gain": kept / _lead(zeros, poles)}
    raise CavlockError(
        "The controller needs a real zero at z <= 0, which no root in Hz gives in PyRPL. "
        "Raise the sample rate, or add analogue gain and measure the plant again."
    )


def _lead(zeros: list[complex], poles: list[complex]) -> float:
    """The leading coefficient for a `gain` of 1, from magnitudes: a real zero above 0 flips the sign."""
    return float(np.prod(np.abs(with_conjugates(np.array(poles)) / with_conjugates(np.array(zeros)))))


def _parallel_rows(roots: Roots) -> Array:
    """The biquads that PyRPL sums: conjugate poles share one, and so do real ones, from the last."""
    terms = [
        (roots.gain * np.prod(pole - roots.zeros) / np.prod(pole - np.delete(roots.poles, index)), pole)
        for index, pole in enumerate(roots.poles)
    ]
    real = [*(term for term in terms[::-1] if not term[1].imag), (0.0, 0.0)]
    pairs = [((r, p), (r.conjugate(), p.conjugate())) for r, p in terms if p.imag > 0]
    pairs += zip(real[::2], real[1::2], strict=False)
    rows = [[r + s, -r * q - s * p, 0, -p - q, p * q] for (r, p), (s, q) in pairs]
    return np.real([*rows, [roots.gain, 0, 0, 0, 0]])


def _read_back(text: str, controller: Controller) -> StateSpace:
    pid, iir = (ast.literal_eval(node.value) for node in ast.parse(text).body if isinstance(node, ast.Assign))
    dt = iir["loops"] / _CLOCK_HZ
    zeros, poles = (
        with_conjugates(np.exp(2 * math.pi * dt * np.array(iir[key]))) for key in ("zeros", "poles")
    )
    exact = _parallel_rows(Roots(zeros, poles, iir["gain"] * _lead(iir["zeros"], iir["poles"])))
    rows = np.round(exact / _STEP) * _STEP
    if np.abs(rows).max() >= _RANGE:
        raise CavlockError(
            f"PyRPL would need a coefficient of {np.abs(rows).max():.4g}, outside its -4 to 4. "
            "Raise the sample rate, move close poles apart, or add analogue gain."
        )
    proportional = _register(pid["p"], _P_STEP, "proportional gain")
    step = 2 * math.pi * dt * _register(pid["i"], _I_STEP_HZ, "integral gain, in Hz,")
    rows = np.vstack([rows, [proportional, 0, 0, 0, 0], [step, 0, 0, -1 if step else 0, 0]])
    return in_parallel([(np.ones(1), cascade([row], controller.dt), np.ones(1)) for row in rows], controller)
