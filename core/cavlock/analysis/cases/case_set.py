"""Every plant that a loop must work on. The verdict, the searches and the report all read this."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cavlock.analysis.cases.case import Case
from cavlock.analysis.cases.drift import drift_steps
from cavlock.analysis.cases.varied_plant import VariedPlant
from cavlock.analysis.cases.worst_case import Outlined
from cavlock.analysis.estimates.estimated import Estimated
from cavlock.analysis.loop.stability import StableLoop, count_unstable_poles
from cavlock.analysis.noise.rounding import roundings
from cavlock.systems.controller import Controller
from cavlock.systems.measured_noise import MeasuredNoise
from cavlock.systems.plant import Plant
from cavlock.systems.specification import Timing, Variation
from cavlock.systems.target import Target

_SAME_DELAY = 1e-4  # in samples; it turns the phase at Nyquist by 0.02 degrees
_MOST_DELAY_STEPS = 8


@dataclass(frozen=True, eq=False)
class Cases:
    """The plant as it was measured, and how it may differ from that."""

    model: Plant
    timing: Timing
    fit: Case
    """The model. Beside measurements, the loop need only be stable on it."""
    nominal: tuple[Case, ...]
    """Each estimate from each measurement, or else the model."""
    drift: float = 0.0
    target: Target | None = None
    variation: Variation | None = None
    limits_the_disk: bool = False
    """Whether the disk margin under the variation is limited, and so is worth a search in one loop too."""
    known_outlines: dict[Timing, tuple[Outlined, ...]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        model: Plant,
        timing: Timing,
        measured: Sequence[Estimated] = (),
        noise: MeasuredNoise | None = None,
        drift: float = 0.0,
        target: Target | None = None,
    ) -> Cases:
        """Make a case of each estimate."""
        poles, rounded = count_unstable_poles(model), roundings(model.sensors, model.actuators, target)
        fit = Case(
            name="model", origin=model, timing=timing, unstable_poles=poles, noise=noise, roundings=rounded
        )
        estimates = tuple(
            Case(
                name=f"measurement {number}" + (", flat below its first point" if rank else ""),
                origin=plant,
                timing=timing,
                unstable_poles=poles,
                noise=noise,
                roundings=rounded,
                measured=each,
                number=number if len(measured) > 1 else None,
            )
            for number, each in enumerate(measured, 1)
            for rank, plant in enumerate(each.plants)
        )
        return cls(model, timing, fit, estimates or (fit,), drift, target)

    @property
    def best(self) -> tuple[Case, ...]:
        """The likeliest estimate from each measurement, or else the model."""
        return tuple(
            case for case in self.nominal if not case.measured or case.origin is case.measured.plants[0]
        )

    @property
    def measured(self) -> tuple[Estimated, ...]:
        """Each measurement, with what it leaves in doubt."""
        return tuple(case.measured for case in self.best if case.measured)

    @property
    def with_noise(self) -> tuple[Case, ...]:
        """The nominal cases on which the noise is known. A bench's is known only on its model."""
        return tuple(case for case in self.nominal if case.noisy) or ((self.fit,) if self.fit.noisy else ())

    @cached_property
    def drifts(self) -> list[float]:
        """The steps of the required drift, the largest first."""
        return drift_steps(self.model, self.drift)

    @cached_property
    def delays(self) -> list[float]:
        """The target's delays besides the timing's, its own first.

        Where the delay is only known to lie in a range, the steps turn the phase at the highest frequency
        that is known by a sixteenth of a turn, unless that takes too many.
        """
        if self.target is None or (own_s := self.target.delay_s) is None:
            return []
        last_hz = max((each.measurement.frequency_hz[-1] for each in self.measured), default=np.inf)
        span = 0.0 if self.target.least_delay_s is None else own_s - self.target.least_delay_s
        count = min(math.ceil(16 * span * min(last_hz, self.timing.sample_rate_hz / 2)), _MOST_DELAY_STEPS)
        steps = np.linspace(own_s, own_s - span, count + 1)
        return [float(delay) for delay in steps if not same_delay(delay, self.timing)]

    def required(self, among: Sequence[Case]) -> list[Case]:
        """Return some nominal cases, and then the same at each drift and each of the target's delays."""
        timings = [self.timing, *(self.timing.model_copy(update={"delay_s": each}) for each in self.delays)]
        return [
            case.moved(timing, drift) for timing in timings for drift in (0.0, *self.drifts) for case in among
        ]

    def outlines(self, controller: Controller | None = None) -> tuple[Outlined, ...]:
        """Return the variation around each nominal case, with a controller's timing or else the problem's.

        The delay varies beyond each end of the target's range.
        """
        if self.variation is None:
            return ()
        cases = as_run_by(controller, self.nominal) if controller else self.nominal
        if (timing := cases[0].timing) not in self.known_outlines:
            delays = self.delays if timing == self.timing else ()
            self.known_outlines[timing] = tuple(
                Outlined(VariedPlant(case, self.model, self.variation, delays)) for case in cases
            )
        return self.known_outlines[timing]

    def label(self, case: Case) -> str:
        """Return the words for one of these cases."""
        delayed = "" if case.timing == self.timing else f", with a delay of {case.timing.delay_s:.3g} s"
        return case.name + (", drifted" if case.drift else "") + delayed


def as_run_by(controller: Controller, cases: Sequence[Case], drift: float = 0.0) -> list[Case]:
    """Return cases with a discrete controller's own rate and delay, and with a drift."""
    timing = Timing(sample_rate_hz=1 / controller.dt, delay_s=controller.delay_s)
    same = (controller.dt, controller.delay_s)
    return [
        case.moved(case.timing if (case.timing.dt, case.timing.delay_s) == same else timing, drift)
        for case in cases
    ]


def is_stable(controller: Controller, cases: Sequence[Case], drift: float = 0.0) -> bool:
    """Say whether the loop is stable on every case, with no figures."""
    moved = as_run_by(controller, cases, drift)
    return all(isinstance(case.closed_by(controller), StableLoop) for case in moved)


def same_delay(delay_s: float, timing: Timing) -> bool:
    """Say whether a delay is the timing's own, but for rounding."""
    return abs(delay_s - timing.delay_s) <= _SAME_DELAY * timing.dt
