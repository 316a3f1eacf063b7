"""One plant with its noise, its timing and its label."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from cavlock.analysis.cases.drift import drifted
from cavlock.analysis.estimates.estimated import Estimated
from cavlock.analysis.loop.sampled_measurement import SampledMeasurement
from cavlock.analysis.loop.sampled_model import SampledModel
from cavlock.analysis.loop.stability import Instability, StableLoop, on_measurement, on_model
from cavlock.analysis.noise.noisy_plant import NoisyPlant
from cavlock.analysis.noise.rounding import Rounding
from cavlock.analysis.noise.widening import widened
from cavlock.systems.controller import Controller
from cavlock.systems.measured_noise import MeasuredNoise
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response
from cavlock.systems.specification import Timing, Variation


@dataclass(frozen=True, eq=False, kw_only=True)
class Case:
    """A plant that the loop may meet: a model or one estimate from a measurement, perhaps moved."""

    name: str
    origin: Plant | Response
    """The plant before any drift."""
    timing: Timing
    unstable_poles: int
    noise: MeasuredNoise | None = None
    measured: Estimated | None = None
    """The measurement that it is an estimate from."""
    number: int | None = None
    """That measurement's, from 1, if there are several."""
    drift: float = 0.0
    roundings: tuple[Rounding, ...] = ()
    widening: Variation | None = None
    """What widens its spectra, if it is there for a search's objective."""

    def moved(self, timing: Timing, drift: float = 0.0) -> Case:
        """Return it with another timing and drift."""
        if (timing, drift) == (self.timing, self.drift):
            return self
        return replace(self, timing=timing, drift=drift)

    @cached_property
    def plant(self) -> Plant | Response:
        """The analogue path, with its drift."""
        return drifted(self.origin, self.drift) if self.drift else self.origin

    @cached_property
    def sampled(self) -> SampledModel | SampledMeasurement:
        """The same as the controller sees it."""
        if isinstance(self.plant, Plant):
            return SampledModel(self.plant, self.timing.dt, self.timing.delay_s)
        return SampledMeasurement(self.plant, self.timing.dt, self.timing.delay_s, self.unstable_poles)

    @cached_property
    def noisy(self) -> NoisyPlant | None:
        """The plant with its noises, if it has any."""
        noise = (
            widened(self.noise, self.widening, self.origin) if self.noise and self.widening else self.noise
        )
        if noise and self.drift:
            errors = {
                name: like if isinstance(like, str) else drifted(like, self.drift)
                for name, like in noise.errors.items()
            }
            noise = replace(noise, errors=errors)
        if noise or (isinstance(self.plant, Plant) and self.plant.noises):
            return NoisyPlant(self.plant, noise, self.timing, self.unstable_poles, self.roundings)
        return None

    def closed_by(self, controller: Controller) -> StableLoop | Instability:
        """Decide whether a controller with this timing and these signals gives a stable loop."""
        if isinstance(self.sampled, SampledModel):
            return on_model(self.sampled, controller)
        return on_measurement(self.sampled, controller)
