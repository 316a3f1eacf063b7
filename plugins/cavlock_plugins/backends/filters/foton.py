"""Design strings for LIGO's foton: the s-plane roots whose bilinear transform is the controller."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np

from cavlock import CavlockError, Controller, Export, Outcome, Settings
from cavlock.numerics import Array, frequency_response, state_space
from cavlock_plugins.backends.filters.biquads import biquads, cascade
from cavlock_plugins.backends.filters.readback import exported, feedback_path, in_parallel
from cavlock_plugins.backends.filters.roots import (
    Roots,
    entries,
    parallel_integrators,
    roots_of,
    with_conjugates,
)
from cavlock_plugins.backends.rendering import render

if TYPE_CHECKING:
    from control import StateSpace

_MOST_POLES = 20
_AT_NYQUIST = 1e-7
# A sample of delay is a zero at s = 2 / dt, where the transform divides by 0. This z stands in for it.
_FAR_ZERO = 1e9
_CHECKED_AT = np.array([0.001, 0.01, 0.03, 0.1, 0.3])


class Foton(Settings):
    """Filters for LIGO's foton, as zpk design strings in rad/s."""

    def export(self, controller: Controller) -> Outcome[Export]:
        """Return foton.txt, which lists each filter with its weights on the sensors and the actuators."""
        dt, filters = controller.dt, []
        for gather, roots, spread in _branches(feedback_path(controller)):
            design = _design(roots, dt)
            response = frequency_response(_read_design(design, dt), _CHECKED_AT / dt)[:, 0, 0]
            checks = zip(_CHECKED_AT / dt, np.abs(response), np.angle(response, deg=True), strict=True)
            filters.append((gather.tolist(), design, spread.tolist(), list(checks)))
        files = render(["foton.txt"], controller=controller, filters=filters)
        blocks = re.findall(r"^inputs (.*)\n(zpk.*)\noutputs (.*)$", files["foton.txt"], re.M)
        branches = [
            (np.array(into.split(), float), _read_design(design, dt), np.array(out.split(), float))
            for into, design, out in blocks
        ]
        warning = (
            "The loop was verified assuming that foton applies the bilinear transform without prewarping. "
            "Compare its plot with the values in foton.txt before you load the filters."
        )
        path = in_parallel(branches, controller)
        return exported(controller, files, path, {"filters": len(filters)}, [warning])


def _branches(path: StateSpace) -> list[tuple[Array, Roots, Array]]:
    """One filter for one loop; else one for each entry and, so that none is repeated, for each integrator."""
    if path.D.size == 1:
        return [(np.ones(1), roots_of(path), np.ones(1))]
    rest, gather, spread = parallel_integrators(path, "foton")
    # 1 / (z - 1) is the transform of 1 / (s dt), less a half.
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


def _design(roots: Roots, dt: float) -> str:
    if len(roots.poles) > _MOST_POLES:
        raise CavlockError(
            f"A filter has {len(roots.poles)} poles, but foton takes {_MOST_POLES} at most. "
            "Lower the order under [reduce], or with --max-order."
        )
    if (np.abs(roots.poles + 1) < _AT_NYQUIST).any():
        raise CavlockError(
            "The controller has a pole at z = -1, which no root in the s-plane gives. Add a roll-off to it."
        )
    delays, warp = len(roots.poles) - len(roots.zeros), 2 / dt
    zeros = np.r_[roots.zeros, np.full(delays, _FAR_ZERO)]
    finite = np.abs(zeros + 1) >= _AT_NYQUIST
    leads = np.where(finite, 1 + zeros, 2 * warp) / (1 + roots.poles)
    gain = float(roots.gain * np.prod(leads).real / (-_FAR_ZERO) ** delays)
    above, below = (_listed(warp * (z - 1) / (z + 1)) for z in (zeros[finite], roots.poles))
    return f'zpk([{above}],[{below}],{gain!r},"s")'


def _listed(roots: Array) -> str:
    words = []
    for root in map(complex, roots[roots.imag >= 0]):
        real = repr(root.real + 0.0)
        words += [f"{real}{sign}i*{root.imag!r}" for sign in "+-"] if root.imag else [real]
    return ";".join(words)


def _read_design(design: str, dt: float) -> StateSpace:
    ((above, below, gain),) = re.findall(r'zpk\(\[(.*)\],\[(.*)\],(.*),"s"\)', design)
    zeros, poles = (
        np.array([complex(re.sub(r"i\*(.*)", r"\1j", word)) for word in words.split(";") if word], complex)
        for words in (above, below)
    )
    warp, missing = 2 / dt, np.ones(len(poles) - len(zeros))
    lead = float(gain) * np.prod(np.r_[warp - zeros, missing] / (warp - poles)).real
    zeros, poles = (with_conjugates(1 + 2 * s / (warp - s)) for s in (zeros, poles))
    return cascade(biquads(Roots(np.r_[zeros, -missing], poles, lead)), dt)
