"""How far a sensor's reading passes its final value after a step in its set point."""

from typing import NamedTuple

import numpy as np

from cavlock import ClosedLoop, GoalCurve, LoopFunction, Problem, Settings
from cavlock.numerics import Array, step_kernels
from cavlock_plugins.goals.keys import named

_LEAST_FINAL = 0.1  # of the step. A loop with no gain at DC ends at 0, of which there is no share.
_RESOLUTION = 1e-4  # Less than this cannot be told from the error of the integral.
_SHOWN = 0.005  # The plot goes on for twice as long as the step takes to settle within this.


class Overshoot(Settings):
    """The overshoot after a step in a set point, as a share of the final value: 0.1 is 10%.

    The step is small enough that nothing saturates. If the loop follows less than a tenth of it in the end,
    the share is of that tenth. A step with no overshoot reads 0.0001, which is the resolution. It is
    computed from the frequency response, so it holds for a measurement too.
    """

    signal: str | None = None
    """The sensor that is stepped and watched. By default each in turn, and the worst counts."""

    def metric(self, problem: Problem) -> LoopFunction:
        """Return the overshoot, with its slope."""
        sensors, rate = list(problem.model.sensors), problem.timing.sample_rate_hz
        chosen = sensors if self.signal is None else [named(self.signal, sensors, "a sensor")]

        def worst(loop: ClosedLoop) -> _Step:
            real = loop.response("T").real
            steps = (_Step.of(loop, real, sensors.index(each)) for each in chosen)
            return max(steps, key=lambda step: step.overshoot)

        def slope(loop: ClosedLoop) -> dict[str, Array]:
            step, by_t = worst(loop), np.zeros((len(loop.frequency_hz), len(sensors), len(sensors)))
            by_t[:, step.sensor, step.sensor] = step.slope
            return {"T": by_t}

        def curve(loop: ClosedLoop) -> GoalCurve:
            step = worst(loop)
            unsettled_s = step.time_s[np.abs(step.excess) > _SHOWN].max(initial=10 * loop.dt)
            shown, at = step.time_s <= 2 * unsettled_s, float(step.time_s[step.excess.argmax()])
            label = f"Step of {sensors[step.sensor].name}, as a share above its final value"
            is_shown = at <= 2 * unsettled_s
            return GoalCurve(
                step.time_s[shown], step.excess[shown], "Time (s)", label, at=at if is_shown else None
            )

        return LoopFunction(
            value=lambda loop: worst(loop).overshoot,
            slope=slope,
            knots_hz=rate * np.geomspace(1e-6, 0.5, 700),
            label=f"Overshoot of {', '.join(each.name for each in chosen)}",
            curve=curve,
        )


class _Step(NamedTuple):
    sensor: int
    time_s: Array
    excess: Array
    overshoot: float
    slope: Array
    """The overshoot's derivative by the real part of T."""

    @classmethod
    def of(cls, loop: ClosedLoop, whole: Array, sensor: int) -> "_Step":
        real = np.ascontiguousarray(whole[:, sensor, sensor])
        times, kernels = zip(*step_kernels(loop.frequency_hz, loop.dt, real), strict=True)
        final = max(real[0], _LEAST_FINAL)  # The first frequency stands for DC.
        parts = [(kernel @ real - real[0]) / final for kernel in kernels]
        highest = int(np.argmax([part.max() for part in parts]))
        overshoot = max(float(parts[highest].max()), _RESOLUTION)
        slope = kernels[highest][parts[highest].argmax()].copy()
        slope[0] -= 1 + overshoot * (real[0] > _LEAST_FINAL)
        return cls(
            sensor,
            np.concatenate(times),
            np.concatenate(parts),
            overshoot,
            slope * (overshoot > _RESOLUTION) / final,
        )
