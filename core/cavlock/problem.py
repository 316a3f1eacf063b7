"""Everything that a synthesizer may take into account, and the core's verdict on what it tries."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cavlock.analysis.drift import drift_figures, drift_steps, drifted
from cavlock.analysis.estimates import Estimated, estimated
from cavlock.analysis.noise import range_figures
from cavlock.analysis.requirements import failures
from cavlock.analysis.traces import sampled_response
from cavlock.analysis.verification import count_unstable_poles, judged
from cavlock.arrays import Array
from cavlock.bench.bench import Bench
from cavlock.numerics.sampling import bilinear
from cavlock.systems.controller import Controller
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response
from cavlock.systems.specification import Requirements, Timing

if TYPE_CHECKING:
    from control import StateSpace


def _unwatched(share: float, text: str) -> None:
    pass


@dataclass(frozen=True, eq=False)
class Problem:
    """A design problem: the model, the timing, the measurements and the requirements."""

    model: Plant
    timing: Timing
    _: KW_ONLY
    measurements: tuple[Response, ...] = ()
    """The plant under each measured condition, with the filter included and every point kept."""
    requirements: Requirements = field(default_factory=Requirements)
    bench: Bench | None = None
    """The bench that the model came from, if any. It knows the offsets that the actuators must take up."""
    progress: Callable[[float, str], None] = _unwatched
    """A long search calls this with the share that is done, from 0 to 1, and a few words."""

    @property
    def total_delay_s(self) -> float:
        """The delay that a continuous design meets: the model's, the loop's, and half a sample of hold."""
        return self.model.delay_s + self.timing.delay_s + self.timing.dt / 2

    @property
    def unstable_poles(self) -> int:
        """How many of the plant's poles lie right of the axis by more than rounding."""
        return count_unstable_poles(self.model)

    @cached_property
    def _measured(self) -> tuple[Estimated, ...]:
        return tuple(estimated(each, self.model, self.unstable_poles) for each in self.measurements)

    @cached_property
    def _estimates(self) -> tuple[tuple[Response, ...], ...]:
        """The `plant_estimates` of each measurement."""
        return tuple(each.plants for each in self._measured)

    def controller(self, system: StateSpace, integrated: Sequence[str] = ()) -> Controller:
        """Return `system` as a controller with this problem's signals and loop delay."""
        return Controller(
            system,
            sensors=self.model.sensors,
            actuators=self.model.actuators,
            integrated=integrated,
            delay_s=self.timing.delay_s if system.dt else 0.0,
        )

    def conditions(self) -> tuple[Plant | Response, ...]:
        """Return each plant that the requirements must hold on.

        First the best estimate of the plant from each measurement, or the model if there are none; then
        each of those at each step of the drift. An estimate passes through the measured points, resolves
        the resonances between them, and reaches down to the DC gain.
        """
        plants: tuple[Plant | Response, ...] = tuple(each[0] for each in self._estimates) or (self.model,)
        steps = drift_steps(self.model, self.requirements.drift)
        return (*plants, *(drifted(plant, step) for step in steps for plant in plants))

    def sampled(self, plant: Plant | Response, frequency_hz: Array | None = None) -> Response:
        """Return a plant as the controller sees it, with hold, delay and aliases.

        By default the frequencies run from far below the plant's dynamics to Nyquist, through every point.
        """
        return sampled_response(plant, self.timing, self.unstable_poles, frequency_hz)

    def verify(self, controller: Controller) -> dict[str, Any]:
        """Return the figures of `cavlock.verify`; with a required drift, also the worst under it as `drift`.

        A continuous controller meets the loop's whole delay, half a sample of hold included, but is sampled
        up to 8 times as fast. What is lost afterwards is then the cost of discretisation alone.
        """
        if not controller.dt:
            delay_states = self.total_delay_s / self.timing.dt * len(controller.actuators)
            dt = self.timing.dt / int(np.clip(200 / delay_states, 1, 8))
            delay_s = self.timing.delay_s + (self.timing.dt - dt) / 2
            controller = replace(controller, system=bilinear(controller.system, dt), delay_s=delay_s)
        figures = judged(controller, self.model, self._measured)
        if figures["stable"]:
            figures |= range_figures(controller, self.model, self.bench)
        if figures["stable"] and self.requirements.drift:
            figures["drift"] = drift_figures(controller, self.model, self._measured, self.requirements.drift)
        return figures

    def failures(self, figures: dict[str, Any]) -> list[str]:
        """Return a sentence for each reason why a loop with these figures may not be exported."""
        return failures(figures, self.requirements)
