"""Whether a new controller should replace the old: by prediction first, and then by its own measurement."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cavlock.analysis.loop.performance import sensitivity_size
from cavlock.analysis.verdict.figures import BANDWIDTH
from cavlock.analysis.verdict.leading import AIM
from cavlock.analysis.verdict.requirements import failures
from cavlock.arrays import Array
from cavlock.commands import check
from cavlock.problem import Problem
from cavlock.results.result import Result
from cavlock.systems.controller import Controller
from cavlock.systems.response import Response, straight_lines
from cavlock.systems.specification import Requirements, Variation
from cavlock.tuning.measuring import Measured

Figures = Mapping[str, Any]

_AGREEMENT, _CHANCE = 0.15, 4.0  # of |S| or of 1; standard deviations
_LOUDER = 1.2  # A true gain can raise the reading a little, as that holds the detector's noise too.
_FEWEST_SURE = 0.5  # of the lines
_WEAR = 1.1  # A design lies on its limits, so the noise of the next measurement alone takes it past them.
_SLACK = {
    "peak_sensitivity": _WEAR,
    "disk_margin": 1 / _WEAR,
    "gain_margin_db": 1 / _WEAR,
    "phase_margin_deg": 1 / _WEAR,
}


@dataclass(frozen=True)
class Objective:
    """What the study's method makes best."""

    problem: Problem
    minimizes: bool

    @property
    def name(self) -> str:
        """As it stands in a sentence."""
        if self.problem.minimize:
            return f"goal {self.problem.minimize!r}"
        return "residual" if self.minimizes else "lock bandwidth"

    def of(self, figures: Figures) -> float:
        """Return its value in a stable loop."""
        if self.problem.minimize:
            return float(figures["goals"][self.problem.minimize])
        return float(figures[AIM if self.minimizes else BANDWIDTH.key])

    def objection(self, new: Figures, old: Figures, by: float = 1.0) -> list[str]:
        """Return a sentence, unless the new loop is better by this factor or the old one has worn."""
        if worn(self.problem, old):
            return []
        ours, theirs = self.of(new), self.of(old)
        if (theirs > by * ours) if self.minimizes else (ours > by * theirs):
            return []
        return [
            f"The new controller's {self.name} of {ours:.4g} is no gain on the earlier one's {theirs:.4g}, "
            "which still meets its limits."
        ]

    def contradiction(self, before: Measured, after: Measured, old: Figures) -> list[str]:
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


def worn(problem: Problem, figures: Figures) -> list[str]:
    """Return a sentence for each limit that a loop misses, and each margin that it misses by a tenth."""

    def eased(limits: Requirements | Variation) -> dict[str, float]:
        return {key: value * _SLACK[key] for key, value in limits if value and key in _SLACK}

    required, varied = problem.requirements, problem.variation
    return failures(
        figures,
        required.model_copy(update=eased(required)),
        varied and varied.model_copy(update=eased(varied)),
    )


def predicted_sensitivity(before: Measured, controller: Controller, hz: Array) -> Array:
    """Return the sensitivity that a controller would have on the plant as it was measured."""
    loop = straight_lines(before.plant, hz) @ before.gain(hz, controller)
    return np.asarray(np.linalg.inv(np.eye(len(controller.sensors)) + loop))


def disagreement(before: Measured, after: Measured, controller: Controller) -> list[str]:
    """Return a sentence if the loop that was loaded is not the one that was predicted."""
    hz, found, std = after.sensitivity(controller)
    if len(hz) < _FEWEST_SURE * len(after.probed.hz):
        return [
            f"The new loop's sensitivity stands out of the noise at only {len(hz)} of {len(after.probed.hz)} "
            "frequencies, which cannot confirm it. Raise drive or record_s under [device]."
        ]
    # The prediction is only made where the plant was measured, and shares that measurement's noise.
    points = before.plant.frequency_hz
    known = hz[here := (hz >= points[0]) & (hz <= points[-1])]
    assert before.plant.std is not None
    noise = straight_lines(Response(points, before.plant.std), known).real
    wanted = predicted_sensitivity(before, controller, known)
    doubt = np.abs(wanted) @ noise @ np.abs(before.gain(known, controller) @ wanted)
    size, gap, chance = (
        sensitivity_size(controller, each)
        for each in (wanted, found[here] - wanted, np.hypot(std[here], doubt))
    )
    excess = gap / (_AGREEMENT * np.maximum(size, 1) + _CHANCE * chance)
    if excess.max() <= 1:
        return []
    at = int(excess.argmax())
    return [
        f"At {known[at]:.4g} Hz the new loop's sensitivity lies {gap[at]:.2g} from the predicted one, whose "
        f"size is {size[at]:.2g}. The plant has changed or is not linear, or the device runs something else."
    ]


def missed_limits(result: Result, after: Measured) -> list[str]:
    """Return what `check` finds against the design, on the plant that its own lock has measured."""
    figures = check(result, after.plant, sampled=after.instrument.sampled)
    return [f"In its own lock: {each}" for each in figures["failures" if figures["stable"] else "reasons"]]
