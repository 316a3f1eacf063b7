"""The controller as strict C89."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from pydantic import Field

from cavlock import CavlockError, Controller, Export, Limiter, Outcome, Settings
from cavlock.numerics import Array
from cavlock_plugins.backends.block_form import BlockForm, block_form, response_gap
from cavlock_plugins.backends.conditioning import still_winds_up
from cavlock_plugins.backends.firmware.source import firmware_source
from cavlock_plugins.backends.guards import require_discrete
from cavlock_plugins.backends.limits import OutputLimits, output_intervals
from cavlock_plugins.backends.program import Precision, Program
from cavlock_plugins.backends.rendering import render
from cavlock_plugins.backends.supervisor import Supervisor, supervisor_source

_FILES = ("controller.h", "controller.c", "selftest/selftest.c", "selftest/vectors.h")
# The relative changes of the response from which the export is verified afresh, and is warned of.
_SAME_RESPONSE, _CHANGED_RESPONSE = 1e-9, 1e-2


class PortableC(Settings):
    """Portable C for any processor, with output limits and anti-windup.

    The code is strict C89, and it neither allocates memory nor calls a library.

    Anti-windup keeps the integrators from running away while an output is at its limit. There are four laws:

    - Tracking makes integrators and other slow or unstable states follow the limited output. It suits most
      single loops, and is tried first.
    - In a cascade, the slow actuator follows what the fast one really does, and the integrator stops at the
      slow one's own limit. It suits a slow path that would be unstable alone, and is tried first instead if
      only some actuators have an integrator.
    - Conditioning (Hanus's method) moves every state as if the error had asked for just the limited output.
      It suits a controller with phase lead, as for a pendulum.
    - Plain clipping feeds nothing back, for a loop that every other law makes worse.
    """

    output_limits: OutputLimits | None = None
    """How far the outputs may go, in each actuator's unit: a number for either way, or [low, high]. Give one
    for all the actuators, or a table by name. By default it is the actuator's range, if it has one."""
    precision: Precision = "double"
    """The C type that the controller computes in. Its functions take and return doubles either way. In
    float, each state carries its rounding error forward, so that an integrator does not stall on small
    errors. A sample with an input beyond 1e100, or 1e30 in float, is skipped, and a state that overflows is
    zeroed."""
    supervisor: Supervisor | None = None
    """Give this table to export a supervisor too: code that finds the resonance, locks, and relocks."""
    firmware_memory_kb: float = Field(default=256, gt=0, le=1e6)
    """The static memory that `cavlock firmware` may take, in units of 1000 bytes. Captures take most."""

    def export(self, controller: Controller) -> Outcome[Export]:
        """Return controller.h, controller.c, their self-test, and the supervisor if there is one."""
        reach = [math.inf] * len(controller.actuators)
        return controller_source(
            controller, self.output_limits, reach, precision=self.precision, supervisor=self.supervisor
        )

    def firmware(self, controller: Controller, max_order: int) -> Outcome[Export]:
        """Return tunable.h and its C files, which start with this controller and can be given others."""
        actuators, sensors = controller.system.D.shape
        return self._firmware(controller, max_order, [math.inf] * actuators, [math.inf] * sensors)

    def _firmware(
        self, controller: Controller, max_order: int, reach: Sequence[float], sensor_reach: Sequence[float]
    ) -> Outcome[Export]:
        """Return the firmware for a target whose outputs and inputs go no further than these."""
        require_discrete(controller)
        if self.supervisor is not None:
            raise CavlockError("The firmware has no supervisor. Remove that table from [export].")
        limits, warnings = output_intervals(self.output_limits, controller.actuators, reach)
        program, *_ = Program.variants(block_form(controller.system), limits, self.precision).values()
        made = firmware_source(
            controller, program, sensor_reach, max_order, round(1000 * self.firmware_memory_kb)
        )
        return replace(made, warnings=tuple(warnings))


def controller_source(
    controller: Controller,
    output_limits: OutputLimits | None,
    reach: Sequence[float],
    *,
    precision: Precision = "double",
    supervisor: Supervisor | None = None,
) -> Outcome[Export]:
    """Return the C files for a target whose outputs go no further than `reach`."""
    require_discrete(controller)
    limits, warnings = output_intervals(output_limits, controller.actuators, reach)
    variants = Program.variants(block_form(controller.system), limits, precision)
    program = next(iter(variants.values()))
    form, files = program.form, _files(controller, program)
    realized = controller.with_system(form.system(controller.dt))
    gap = response_gap(controller.system, realized.system)
    if gap > _CHANGED_RESPONSE:
        warnings.append(f"Rounding to {precision} changes the controller's response by up to {gap:.1%}.")
    if np.isfinite(limits).any() and still_winds_up(form, program.windup):
        warnings.append(
            "The controller has an unstable state that keeps growing while the outputs are at their limits, "
            "in spite of the anti-windup. Give every actuator a limit, or reduce the controller's order."
        )
    described = [
        f"{actuator.name}: " + (f"{low:g} to {high:g}" if math.isfinite(high) else "unlimited")
        for actuator, (low, high) in zip(controller.actuators, limits, strict=True)
    ]
    diagnostics = {
        "output_limits": "; ".join(described),
        "precision": precision,
        "largest_block": max(map(len, form.blocks), default=0),
        "response_error": gap,
    }
    if supervisor is not None:
        added = supervisor_source(supervisor, controller, limits)
        files.update(added.value.files)
        diagnostics.update(added.diagnostics)
        warnings.extend(added.warnings)
    differs = precision == "float" or gap > _SAME_RESPONSE
    limiters = [
        Limiter(
            name,
            realized.system,
            each.low,
            each.high,
            each.windup,
            direct=each.direct,
            files=partial(_files, controller, each),
            faded=partial(_files, controller, each),
        )
        for name, each in variants.items()
    ]
    return Outcome(Export(files, realized if differs else None, limiters), diagnostics, tuple(warnings))


def _files(controller: Controller, program: Program, fade: int = 0) -> dict[str, str | bytes]:
    program = replace(program, fade=fade)
    band, vectors = _band(program.form), program.vectors()
    return {**render(_FILES, controller=controller, program=program, band=band, vectors=vectors)}


def _band(form: BlockForm) -> Array:
    """Return the blocks of F, one below the other."""
    band = np.zeros((len(form.f), max(map(len, form.blocks), default=0)))
    for block in form.blocks:
        band[block, : len(block)] = form.f[np.ix_(block, block)]
    return band
