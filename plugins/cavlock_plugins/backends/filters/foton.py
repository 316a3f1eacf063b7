"""Design strings for LIGO's foton, as second-order sections: foton would prewarp roots in the s-plane."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from cavlock import CavlockError, Controller, Export, Outcome, Settings, Target
from cavlock.numerics import Array, frequency_response, state_space
from cavlock_plugins.backends.filters.biquads import biquads, cascade
from cavlock_plugins.backends.filters.readback import exported, feedback_path, in_parallel
from cavlock_plugins.backends.filters.roots import Roots, entries, parallel_integrators, roots_of
from cavlock_plugins.backends.limits import unlimited_warnings
from cavlock_plugins.backends.rendering import render

if TYPE_CHECKING:
    from control import StateSpace

_SECTIONS_IN_A_MODULE, _MODULES_IN_A_BANK = 10, 10
_MOST_POLES = 2 * _SECTIONS_IN_A_MODULE * _MODULES_IN_A_BANK
# foton fixes b0 at 1, so a zero this far out stands in for a sample of delay. The error is its reciprocal.
_FAR_ZERO = -1e9
# A pole no further outside the unit circle than this is on it, but for rounding.
_ON_THE_CIRCLE = 1e-12
_AT_NYQUIST = 1e-7
_CHECKED_AT = np.array([0.001, 0.01, 0.03, 0.1, 0.3])


class Foton(Settings):
    """Filters for foton, LIGO's filter design tool, as design strings of second-order sections."""

    def target_at(self, sample_rate_hz: float) -> Target:
        """Return what a bank of filters can run, which is the same at every rate."""
        return Target(name="A filter bank in foton", max_order=_MOST_POLES, stable_only=True)

    def export(self, controller: Controller) -> Outcome[Export]:
        """Return foton.txt, which lists each filter with its weights on the sensors and the actuators."""
        dt, filters = controller.dt, []
        for gather, roots, spread in _branches(feedback_path(controller)):
            modules = _modules(_sections(roots))
            response = frequency_response(_read_modules(modules, dt), _CHECKED_AT / dt)[:, 0, 0]
            checks = zip(_CHECKED_AT / dt, np.abs(response), np.angle(response, deg=True), strict=True)
            filters.append((gather.tolist(), modules, spread.tolist(), list(checks)))
        files = render(["foton.txt"], controller=controller, filters=filters)
        blocks = re.findall(r"^inputs (.*)\n((?:sos.*\n)+)outputs (.*)$", files["foton.txt"], re.M)
        branches = [
            (np.array(into.split(), float), _read_modules(lines.split(), dt), np.array(out.split(), float))
            for into, lines, out in blocks
        ]
        path = in_parallel(branches, controller)
        longest = max((len(modules) for _, modules, _, _ in filters), default=0)
        warnings = [*_warnings(1 / dt, longest), *unlimited_warnings(controller.actuators, "foton")]
        return exported(controller, files, path, {"filters": len(filters)}, warnings)


def _warnings(rate_hz: float, modules: int) -> Iterator[str]:
    if not math.isclose(rate_hz, 2 ** round(math.log2(rate_hz)), rel_tol=1e-9):
        yield (
            f"The filters are right only at {rate_hz:.12g} Hz, but LIGO's front ends run at powers of two, "
            "such as 16384 Hz. Design at the rate of your front-end model."
        )
    if modules > 1:
        yield (
            f"A filter takes {modules} modules of its bank, since one holds {_SECTIONS_IN_A_MODULE} "
            "sections. The loop was verified only with all of them switched on."
        )


def _branches(path: StateSpace) -> list[tuple[Array, Roots, Array]]:
    """One filter for one loop; else one for each entry and, so that none is repeated, for each integrator."""
    if path.D.size == 1:
        return [(np.ones(1), roots_of(path), np.ones(1))]
    rest, gather, spread = parallel_integrators(path, "foton")
    # The trapezoidal integrator, 1 / (z - 1) and a half, has the b0 that foton needs.
    rest = state_space(rest.A, rest.B, rest.C, rest.D - spread @ gather / 2, rest.dt)
    integrator = Roots(np.array([-1 + 0j]), np.array([1 + 0j]), 0.5)
    sensors, actuators = np.eye(path.ninputs), np.eye(path.noutputs)
    return [
        *(
            (sensors[column], roots, actuators[row])
            for (row, column), roots in entries(rest, "foton").items()
        ),
        *((into, integrator, out) for into, out in zip(gather, spread.T, strict=True)),
    ]


def _sections(roots: Roots) -> Array:
    """Return rows b0, b1, b2, a1, a2 that foton accepts."""
    if len(roots.poles) > _MOST_POLES:
        raise CavlockError(
            f"A filter has {len(roots.poles)} poles, but a bank of foton's takes {_MOST_POLES} at most. "
            "Lower the order under [reduce], or with --max-order."
        )
    if (radius := np.abs(roots.poles).max(initial=0)) > 1 + _ON_THE_CIRCLE:
        raise CavlockError(
            f"The controller has an unstable pole, at |z| = {radius:.12g}, and foton takes none. "
            "Design a stable controller, or use the c backend."
        )
    if (np.abs(roots.poles + 1) < _AT_NYQUIST).any():
        raise CavlockError(
            "The controller has a pole at half the sample rate (z = -1), which foton may take for unstable. "
            "Add a low-pass filter to the controller."
        )
    delays = len(roots.poles) - len(roots.zeros)
    zeros = np.r_[roots.zeros, np.full(delays, _FAR_ZERO)]
    rows = biquads(Roots(zeros, roots.poles, roots.gain / (-_FAR_ZERO) ** delays))
    rows[:, 4] = np.clip(rows[:, 4], -1, 1)
    rows[:, 3] = np.clip(rows[:, 3], -1 - rows[:, 4], 1 + rows[:, 4])
    return rows


def _modules(rows: Array) -> list[str]:
    """Return a design string for each module. Given more sections than it holds, foton drops them all."""
    designs = []
    for start in range(0, len(rows), _SECTIONS_IN_A_MODULE):
        module = rows[start : start + _SECTIONS_IN_A_MODULE]
        sections = [np.r_[row[1:3] / row[0], row[3:]] + 0.0 for row in module if row[1:].any()]
        listed = ";".join(repr(float(value)) for section in sections for value in section)
        designs.append(f'sos({float(module[:, 0].prod())!r},[{listed}],"s")')
    return designs


def _read_modules(designs: Iterable[str], dt: float) -> StateSpace:
    rows = []
    for design in designs:
        ((written, listed),) = re.findall(r'sos\((.*),\[(.*)\],"s"\)', design)
        gain = float(written)
        for b1, b2, a1, a2 in np.array(listed.split(";") if listed else [], float).reshape(-1, 4):
            # A power of two rounds nothing, and keeps a far zero's size out of the states.
            scale = 2.0 ** -math.frexp(max(1, abs(b1), abs(b2)))[1]
            rows.append(np.array([scale, scale * b1, scale * b2, a1, a2]))
            gain /= scale
        rows.append(np.array([gain, 0, 0, 0, 0]))
    return cascade(rows, dt)
