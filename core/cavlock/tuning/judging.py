"""Whether a new controller should replace the old: by prediction first, and then by its own measurement."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cavlock.analysis.loop.performance import sensitivity_size
from cavlock.analysis.verdict.figures import BANDWIDTH
from cavlock.analysis.verdict.leading import AIM
from cavlock.analysis.verdict.requirements import failures, shortfall
from cavlock.arrays import Array
from cavlock.problem import Problem
from cavlock.systems.controller import Controller
from cavlock.systems.response import Response, straight_lines
from cavlock.tuning.measurement.measured import Measured
from cavlock.tuning.offline import in_study, remeasured

Figures = Mapping[str, Any]

_AGREEMENT, _CHANCE = 0.15, 4.0  # of |S| or of 1; standard deviations
_LOUDER = 1.2  # A true gain can raise the reading a little, as that holds the detector's noise too.
_FEWEST_SURE = 0.5  # of the lines
# A design lies on its limits, so the noise of the next measurement alone takes it a little past them.
_BY_NOISE, _PEAK_SLACK = 1.03, 1.1


@dataclass(frozen=True)
class Judge:
    """Compares two loops by the objective of the study's method."""

    problem: Problem
    minimizes: bool

    @property
    def objective_name(self) -> str:
        """As it stands in a sentence."""
        if self.problem.minimize:
            return f"goal {self.problem.minimize!r}"
        return "residual" if self.minimizes else "lock bandwidth"

    def objective(self, figures: Figures) -> float:
        """Return the objective's value in a stable loop."""
        if self.problem.minimize:
            return float(figures["goals"][self.problem.minimize])
        return float(figures[AIM if self.minimizes else BANDWIDTH.key])

    def objection(self, new: Figures, old: Figures, by: float = 1.0) -> list[str]:
        """Return a sentence, unless the new loop is better by this factor or the old one has worn."""
        if worn(self.problem, old):
            return []
        ours, theirs = self.objective(new), self.objective(old)
        if (theirs > by * ours) if self.minimizes else (ours > by * theirs):
            return []
        return [
            f"The new controller's {self.objective_name} of {ours:.4g} is no gain on the earlier one's "
            f"{theirs:.4g}, which still meets its limits."
        ]

    def judged(
        self, design: Controller, before: Measured, after: Measured
    ) -> tuple[list[str], dict[str, Any]]:
        """Return each reason not to keep a design after its trial, and what the result records of that."""
        running = after.running.realized
        assert running
        hz = before.plant.frequency_hz
        predicted = sensitivity_size(running, predicted_sensitivity(before, running, hz))
        record: dict[str, Any] = {
            "after": after.record(running) | {"predicted_hz": hz, "predicted": predicted}
        }
        if reasons := disagreement(before, after, running, self.problem.requirements.peak_sensitivity):
            return reasons, record
        later = remeasured(self.problem, after)
        new, old = later.verify(design), later.verify(in_study(before, later, design.integrated))
        reasons = (
            self.objection(new, old) + self._contradiction(before, after, old)
            if new["stable"]
            else new["reasons"]
        )
        return reasons, record | {"figures": new, "earlier_figures": old}

    def _contradiction(self, before: Measured, after: Measured, old: Figures) -> list[str]:
        """Return a sentence if a lock that should be quieter plainly reads louder, whatever was computed."""
        residual = self.problem.residual
        if (
            not (self.minimizes and residual)
            or residual.band_hz
            or self.problem.minimize
            or worn(self.problem, old)
        ):
            return []
        return [
            f"The RMS that {sensor.name} reads rose from {was:.3g} to {now:.3g} under the new controller."
            for sensor, was, now in zip(
                before.instrument.sensors, before.noise.rms, after.noise.rms, strict=False
            )
            if self.problem.noise
            and self.problem.noise.errors.get(residual.signal) == sensor.name
            and now > _LOUDER * was
        ]


def worn(problem: Problem, figures: Figures, by: float = _BY_NOISE) -> list[str]:
    """Return a sentence for each limit that a loop misses, if its misses come to this factor in all."""
    limits = problem.requirements, problem.variation
    return failures(figures, *limits) if shortfall(figures, *limits) > np.log(by) else []


def predicted_sensitivity(before: Measured, controller: Controller, hz: Array) -> Array:
    """Return the sensitivity that a controller would have on the plant as it was measured."""
    loop = straight_lines(before.plant, hz) @ before.gain(hz, controller)
    return np.asarray(np.linalg.inv(np.eye(len(controller.sensors)) + loop))


def disagreement(before: Measured, after: Measured, controller: Controller, peak: float | None) -> list[str]:
    """Return a sentence if the loop that was loaded is not the one predicted, or passes the required peak."""
    found, hz, plant = after.sensitivity(controller), after.probed.hz, before.plant
    # The prediction is only made where the plant was measured, and shares that measurement's noise.
    is_inside = (hz >= plant.frequency_hz[0]) & (hz <= plant.frequency_hz[-1])
    judged = found.is_sure & (found.groups.mean(is_inside * 1.0) == 1)
    if (count := found.groups.sizes[judged].sum()) < _FEWEST_SURE * is_inside.sum():
        return [
            f"The new loop's sensitivity stands out of the noise at only {count} of {is_inside.sum()} "
            "frequencies, which cannot confirm it. Raise drive or record_s under [device]."
        ]
    least = found.is_sure * (found.size - _CHANCE * found.std)
    if peak and least[at := least.argmax()] > _PEAK_SLACK * peak:
        return [
            f"At {found.hz[at]:.4g} Hz the new loop's measured sensitivity is {found.size[at]:.3g}, and "
            f"must be at most {peak:g} (peak_sensitivity)."
        ]
    assert plant.std is not None
    wanted, noise = (
        predicted_sensitivity(before, controller, hz),
        straight_lines(Response(plant.frequency_hz, plant.std), hz),
    )
    doubt = np.abs(wanted) @ noise.real @ np.abs(before.gain(hz, controller) @ wanted)
    wanted, doubt = found.groups.mean(wanted), found.groups.mean(doubt)
    size, gap, doubt = (sensitivity_size(controller, each) for each in (wanted, found.values - wanted, doubt))
    excess = judged * gap / (_AGREEMENT * np.maximum(size, 1) + _CHANCE * np.hypot(found.std, doubt))
    if excess[at := excess.argmax()] > 1:
        return [
            f"At {found.hz[at]:.4g} Hz the new loop's sensitivity lies {gap[at]:.2g} from the predicted "
            f"one, whose size is {size[at]:.2g}. The plant has changed or is not linear, or the device runs "
            "something else."
        ]
    return []
