"""The controller as CMSIS-DSP biquad cascades, with its integrators beside them."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np

from cavlock import CavlockError, Controller, Export, Outcome, Settings
from cavlock.numerics import Array, state_space
from cavlock_plugins.backends.filters.biquads import biquads, cascade
from cavlock_plugins.backends.filters.readback import exported, feedback_path, in_parallel
from cavlock_plugins.backends.filters.roots import entries, parallel_integrators
from cavlock_plugins.backends.limits import unlimited_warnings
from cavlock_plugins.backends.program import Precision
from cavlock_plugins.backends.rendering import render

if TYPE_CHECKING:
    from control import StateSpace

# CMSIS-DSP adds the feedback terms where scipy subtracts them.
_SIGNS = np.array([1, 1, 1, -1, -1])
# The shares by which a section may settle short of its value: to warn of, and to refuse.
_COARSE, _STALLED = 1e-3, 0.1
_TYPES = {"float": "float32", "double": "float64"}


class Cmsis(Settings):
    """C for Arm processors, which runs the controller as filters of the CMSIS-DSP library.

    The integrators run apart from the filters, so that rounding cannot stop them. There are no output limits.
    """

    precision: Precision = "float"
    """The C type that the controller computes in. Poles far below the sample rate need "double"."""

    def export(self, controller: Controller) -> Outcome[Export]:
        """Return controller_cmsis.h and controller_cmsis.c."""
        rest, gather, spread = parallel_integrators(feedback_path(controller), "cmsis")
        cascades = {place: biquads(roots) for place, roots in entries(rest, "cmsis").items()}
        warnings = self._resolution_warnings(np.vstack([np.zeros((1, 5)), *cascades.values()]))
        warnings += unlimited_warnings(controller.actuators, "CMSIS-DSP")
        files = render(
            ["controller_cmsis.h", "controller_cmsis.c"],
            controller=controller,
            bits=_TYPES[self.precision][-2:],
            cascades={place: self._literals(rows * _SIGNS, gains=3) for place, rows in cascades.items()},
            gather=self._literals(gather),
            spread=self._literals(spread.T),
        )
        figures = {"sections": sum(map(len, cascades.values())), "integrators": len(gather)}
        path = self._read_back(files["controller_cmsis.c"], controller)
        return exported(controller, files, path, figures, warnings)

    def _resolution_warnings(self, rows: Array) -> list[str]:
        """A section stops settling once its step is below the rounding of its state."""
        step = np.abs(1 + rows[:, 3] + rows[:, 4]).min()
        shortfall = float(np.finfo(_TYPES[self.precision]).eps) / max(step, 1e-300)
        advice = "Lower the sample rate, or use the c backend."
        if self.precision == "float":
            advice = 'Set precision = "double" under [export], or lower the sample rate.'
        if shortfall > _STALLED:
            raise CavlockError(f"The controller has poles too slow for filters in {self.precision}. {advice}")
        warning = (
            f"With {self.precision} arithmetic, the slowest filter section may settle up to {shortfall:.1%} "
            f"off its true value. {advice}"
        )
        return [warning] if shortfall > _COARSE else []

    def _literals(self, rows: Array, gains: int | None = None) -> list[str]:
        """Each row as exact C literals. Its first `gains` numbers, or all, must not underflow together."""
        limits = np.finfo(_TYPES[self.precision])
        peaks = np.abs(rows[:, :gains]).max(axis=1, initial=0)
        if np.abs(rows).max(initial=0) > float(limits.max) or (peaks[peaks > 0] < float(limits.tiny)).any():
            raise CavlockError(
                f"The controller's gain lies outside the range of {self.precision}. Change the plant's units."
            )
        form = "{:.8e}f" if self.precision == "float" else "{:.16e}"
        return [
            ", ".join(form.format(value + 0.0) for value in row)
            for row in rows.astype(_TYPES[self.precision])
        ]

    def _read_back(self, source: str, controller: Controller) -> StateSpace:
        tables = {
            name: np.array([float(word.rstrip("f")) for word in body.replace(",", " ").split()])
            .astype(_TYPES[self.precision])
            .astype(float)
            for name, body in re.findall(
                r"^static const float\d+_t (\w+)\[\] = \{(.*?)\}", source, re.M | re.S
            )
        }
        sensors, actuators = np.eye(len(controller.sensors)), np.eye(len(controller.actuators))
        gather = tables.pop("gather", np.zeros(0)).reshape(-1, len(sensors))
        spread = tables.pop("spread", np.zeros(0)).reshape(-1, len(actuators))
        integrator = state_space(1, 1, 1, 0, controller.dt)
        branches = [(into, integrator, out) for into, out in zip(gather, spread, strict=True)]
        for name, table in tables.items():
            row, column = map(int, name.split("_")[1:])
            filtered = cascade(table.reshape(-1, 5) * _SIGNS, controller.dt)
            branches.append((sensors[column], filtered, actuators[row]))
        return in_parallel(branches, controller)
