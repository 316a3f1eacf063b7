"""The controller as strict C89."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from cavlock import Controller, Export, Limiter, Outcome, Settings
from cavlock.numerics import Array
from cavlock_plugins.backends.block_form import BlockForm, block_form, response_gap
from cavlock_plugins.backends.conditioning import still_winds_up
from cavlock_plugins.backends.guards import require_discrete
from cavlock_plugins.backends.limits import OutputLimits, output_intervals
from cavlock_plugins.backends.program import Precision, Program
from cavlock_plugins.backends.rendering import render
from cavlock_plugins.backends.supervisor import Supervisor, supervisor_source

_FILES = ("controller.h", "controller.c", "selftest/selftest.c", "selftest/vectors.h")
_SAME_RESPONSE = 1e-9
_CHANGED_RESPONSE = 1e-2


class PortableC(Settings):
    """Strict C89 with limits and anti-windup, with no heap and no library calls."""

    output_limits: OutputLimits | None = None
    """A magnitude or [low, high] in the actuator's unit: one for all, or a table by actuator name.
    By default the actuator's range, if it has one."""
    precision: Precision = "double"
    """The type of the coefficients, states and arithmetic. The functions take doubles either way."""
    supervisor: Supervisor | None = None
    """The settings of a lock supervisor, to export one with the controller."""

    def export(self, controller: Controller) -> Outcome[Export]:
        """Return controller.h, controller.c, their self-test, and the supervisor if there is one."""
        reach = [math.inf] * len(controller.actuators)
        return controller_source(
            controller, self.output_limits, reach, precision=self.precision, supervisor=self.supervisor
        )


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
    realized = Controller(
        form.system(controller.dt),
        sensors=controller.sensors,
        actuators=controller.actuators,
        integrated=controller.integrated,
        delay_s=controller.delay_s,
    )
    gap = response_gap(controller.system, realized.system)
    if gap > _CHANGED_RESPONSE:
        warnings.append(f"Rounding to {precision} changes the controller's response by up to {gap:.1%}.")
    if np.isfinite(limits).any() and still_winds_up(form, program.windup):
        warnings.append(
            "The controller has an unstable state that the anti-windup cannot hold at the limits. "
            "Give every actuator a limit, or reduce the controller's order."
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
        )
        for name, each in variants.items()
    ]
    return Outcome(Export(files, realized if differs else None, limiters), diagnostics, tuple(warnings))


def _files(controller: Controller, program: Program) -> dict[str, str | bytes]:
    band, vectors = _band(program.form), program.vectors()
    return {**render(_FILES, controller=controller, program=program, band=band, vectors=vectors)}


def _band(form: BlockForm) -> Array:
    """Return the blocks of F, one below the other."""
    band = np.zeros((len(form.f), max(map(len, form.blocks), default=0)))
    for block in form.blocks:
        band[block, : len(block)] = form.f[np.ix_(block, block)]
    return band
