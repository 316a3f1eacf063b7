"""The search for the deviation and the frequency at which a loop is at its worst."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cavlock.analysis.cases.extremes import DETUNINGS, Extremes, detuned, inner_points, outline_hz
from cavlock.analysis.cases.varied_plant import VariedPlant
from cavlock.analysis.loop.points import Loop, Points, around_poles
from cavlock.analysis.loop.refinement import Measure
from cavlock.analysis.loop.stability import StableLoop, log_characteristic, wrapped
from cavlock.arrays import Array

ON_THE_EDGE = 200.0
"""A peak this high is within the search's resolution of an instability."""
_CLIMBERS, _OWN_PEAKS = 20, 30
_PLACES_PER_OCTAVE = 24
_ROUNDS, _SHRINKING = 4, 0.45
_STEEP = 3.0  # A peak above this may be on the flank of a closed-loop pole that reaches the unit circle.
_MOST_FLANKS, _FLANK_STEPS, _DIFFERENCE = 4, 30, 1e-7
_TRAVEL, _LONGEST_STEP = 0.1, 0.03  # in log det(I + L) and in log frequency, between the points of a sweep
_FIRST_STEP = 0.008  # in log frequency
_STEPS = np.array([-1, -0.35, 0.35, 1])
_ON_A_POLE = 1e-6
_ACROSS_A_NOTCH = 2e-4 * np.sinh(np.arange(-9, 10) / 2)
_SHARP = 0.02  # A controller's poles with less damping may hide between the outline's frequencies.


@dataclass(frozen=True, eq=False)
class Outlined:
    """A varied plant with its outline, which serves for every controller."""

    varied: VariedPlant

    @cached_property
    def extremes(self) -> Extremes:
        """The outline."""
        return Extremes.of(self.varied, outline_hz(self.varied))

    @cached_property
    def inside(self) -> list[Extremes]:
        """Further points from which to search."""
        return inner_points(self.varied, np.unique(self.extremes.hz))


@dataclass(frozen=True, eq=False)
class Peaks:
    """Local maxima of a measure, the highest first."""

    values: Array
    points: Extremes


class VariedLoop:
    """A loop that is stable on a case, under every deviation from that case."""

    def __init__(self, outlined: Outlined, nominal: StableLoop) -> None:
        self.varied, self._nominal, loop = outlined.varied, nominal, nominal.loop
        # The outline knows nothing of the controller's own sharp features, or of the closed loop's.
        points, poles = nominal.points, loop.gain.poles
        size = np.abs(1 / points.determinant) + np.abs(points.determinant - 1) / (
            1 + np.abs(points.determinant) ** 2
        )
        tops = 1 + np.flatnonzero((size[1:-1] > size[:-2]) & (size[1:-1] >= size[2:]))
        sharp = poles[np.abs(np.log(np.abs(poles) + 1e-300)) < _SHARP * np.angle(poles)]
        own = np.r_[
            points.hz[tops[np.argsort(-size[tops])[:_OWN_PEAKS]]], around_poles(sharp, loop.controller.dt)
        ]
        # A high gain draws a closed-loop pole to a notch's zero, where a passing mode can push it out.
        depth = np.linalg.norm(points.gain, axis=(1, 2))
        notches = points.hz[1:-1][(depth[1:-1] < depth[:-2]) & (depth[1:-1] <= depth[2:])]
        own = np.r_[own, np.outer(notches[-_OWN_PEAKS:], 1 + _ACROSS_A_NOTCH).ravel()]
        slower = points.hz[points.hz < outlined.extremes.hz[0]][::3]
        own = np.unique(np.r_[own, slower].clip(points.hz[0], points.hz[-1]))
        parts = [outlined.extremes, *outlined.inside, *([Extremes.of(self.varied, own)] if len(own) else [])]
        self.extremes = Extremes.joined([*parts, *inner_points(self.varied, own)])
        hz, places = np.unique(self.extremes.hz, return_inverse=True)
        self.points = Points(self.extremes.hz, self.extremes.plants, loop.at(hz).gain[places])
        """The loop on the outline."""

    def peaks(self, measure: Measure) -> Peaks:
        """Start from the highest points of the outline, well apart, and climb in frequency and deviation."""
        with np.errstate(all="ignore"):
            values, every = np.nan_to_num(measure(self.points), nan=0.0), self.extremes
            places = np.rint(np.log2(every.hz) * _PLACES_PER_OCTAVE) * 3 + np.sign(
                every.deviations[:, self.varied.gain]
            )
            starts = _highest_in_each(places, values)[:_CLIMBERS]
            hz, deviations, values = every.hz[starts], every.deviations[starts], values[starts]
            for number in range(_ROUNDS):
                deviations = self._better_deviations(hz, deviations, measure, number)
                hz, deviations, values = self._better_frequencies(hz, deviations, measure, number)
            places = places[starts]
            for each in _highest_in_each(places, np.where(values > _STEEP, values, 0))[:_MOST_FLANKS]:
                if values[each] > _STEEP and values.max() < ON_THE_EDGE:
                    at, deviation = self._nearest_to_a_pole(hz[each], deviations[each])
                    if (value := self.values(at, measure)(deviation[None, None]).item()) > values[each]:
                        hz[each], deviations[each], values[each] = at[0], deviation, value
        order = np.argsort(-values)
        hz, deviations = hz[order], deviations[order]
        return Peaks(values[order], Extremes(hz, deviations, self.varied.at(hz)(deviations[:, None])[:, 0]))

    def values(self, hz: Array, measure: Measure) -> Callable[[Array], Array]:
        """Return the function from deviations, as frequencies x choices x their length, to the measure."""
        on = self._on(hz)
        return lambda deviations: np.nan_to_num(measure(on(deviations)), nan=0.0).reshape(len(hz), -1)

    def _on(self, hz: Array) -> Callable[[Array], Points]:
        response, gain = self.varied.at(hz), self._nominal.loop.gain(hz)

        def points(deviations: Array) -> Points:
            plants, count = response(deviations), deviations.shape[1]
            return Points(hz.repeat(count), plants.reshape(-1, *plants.shape[2:]), gain.repeat(count, axis=0))

        return points

    def closed(self, deviation: Array) -> StableLoop | None:
        """Return the whole loop under one deviation, unless it is unstable.

        A pole that crosses the unit circle changes the turning of the characteristic function by pi.
        """
        nominal, poles = self._nominal, self.varied.poles(deviation)
        loop = Loop(self.varied.fixed(deviation), nominal.loop.controller)
        hz, dt = self._sweep_hz, loop.controller.dt
        knots = around_poles(np.r_[poles, poles.conj()], dt)
        if shift := deviation[self.varied.remainder]:
            knots = np.r_[knots, self.varied.resonances.knots_hz(shift, dt)]
        points = loop.sweep(
            np.union1d(hz, knots[(knots > hz[0]) & (knots < hz[-1])]),
            lambda at: np.abs(_turns(loop, at, poles)) > 0.6,
        )
        is_stable = abs(_turns(loop, points, poles).sum() - self._turning) < np.pi / 2
        return StableLoop(loop, points, nominal.dc_sensitivity) if is_stable else None

    @cached_property
    def _turning(self) -> float:
        return float(
            _turns(self._nominal.loop, self._nominal.points, self.varied.poles(0 * self.varied.low)).sum()
        )

    @cached_property
    def _sweep_hz(self) -> Array:
        """As many of the nominal loop's points as it takes to follow its curve."""
        points, poles = self._nominal.points, self.varied.poles(0 * self.varied.low)
        determinant = points.narrow_side.determinant
        steps = (
            np.abs(np.log(determinant[1:] / determinant[:-1])) / _TRAVEL
            + np.diff(np.log(points.hz)) / _LONGEST_STEP
        )
        passes = np.flatnonzero(np.diff(np.cumsum(np.r_[0, steps]).astype(int)))
        hz = points.hz[np.unique(np.r_[0, passes, passes[steps[passes] > 1] + 1, len(steps)])]
        # On the very top of a sharp mode that has moved away, taking it out leaves only rounding error.
        angles = 2 * np.pi * self._nominal.loop.controller.dt * hz[:, None]
        gaps = np.abs(np.exp(1j * angles) - poles.real - 1j * np.abs(poles.imag))
        return np.asarray(hz[(gaps > _ON_A_POLE * angles).all(axis=1)])

    def _nearest_to_a_pole(self, hz: float, deviation: Array) -> tuple[Array, Array]:
        """Bring det(I + L) as near to 0 as it gets. Steps in one coordinate stall on so narrow a ridge."""
        from scipy.optimize import minimize

        varied, top_hz = self.varied, self._nominal.points.hz[-1]
        free = np.flatnonzero(varied.high > varied.low)

        scales = np.r_[self._finest_steps(np.array([hz]), deviation[None]), (varied.high - varied.low)[free]]
        bounds = np.c_[np.r_[0.5, varied.low[free]], np.r_[min(2, top_hz / hz), varied.high[free]]]

        def unpacked(scaled: Array) -> tuple[Array, Array]:
            x, deviations = np.clip(scaled * scales, *bounds.T), np.tile(deviation, (len(scaled), 1))
            deviations[:, free] = x[:, 1:]
            return hz * x[:, 0], deviations

        def distance(x: Array) -> tuple[float, Array]:
            steps = np.where((x + _DIFFERENCE) * scales < bounds[:, 1], _DIFFERENCE, -_DIFFERENCE)
            at, deviations = unpacked(np.vstack([x, x + np.diag(steps)]))
            sizes = np.abs(self._on(at)(deviations[:, None]).narrow_side.determinant) ** 2
            return sizes[0] / first, (sizes[1:] - sizes[0]) / steps / first

        start, first = np.r_[1, deviation[free]] / scales, 1.0
        first = distance(start)[0]
        options = {"maxiter": _FLANK_STEPS, "ftol": 1e-4}
        found = minimize(
            distance, start, jac=True, method="SLSQP", bounds=bounds / scales[:, None], options=options
        )
        at, deviations = unpacked(found.x[None])
        return at, deviations[0]

    def _finest_steps(self, hz: Array, deviations: Array) -> Array:
        """Return a step in log frequency for each point that does not jump over a sharp mode."""
        poles = self.varied.resonances.poles
        gaps = np.abs(self.varied.tuned(hz) - deviations[:, self.varied.shifts]) * poles.imag + np.abs(
            poles.real
        )
        return np.asarray(np.clip(gaps.min(axis=1, initial=np.inf) / (2 * np.pi * hz), 1e-9, _FIRST_STEP))

    def _better_deviations(self, hz: Array, deviations: Array, measure: Measure, number: int) -> Array:
        """Try a few values of each coordinate alone, and then the best of each together."""
        varied, of, rows = self.varied, self.values(hz, measure), np.arange(len(hz))
        free, reach = np.flatnonzero(varied.high > varied.low), _SHRINKING**number
        spans = np.tile(varied.high - varied.low, (len(hz), 1))
        if number == 0:
            tried = np.linspace(varied.low, varied.high, len(DETUNINGS))[None].repeat(len(hz), axis=0)
            tried[..., varied.shifts] = detuned(varied, hz, DETUNINGS)
        else:  # near a sharp mode, a step is a share of the distance to it
            distance = np.abs(
                detuned(varied, hz, np.array([-1, 1])) - deviations[:, None, varied.shifts]
            ).max(axis=1)
            spans[:, varied.shifts] = np.minimum(spans[:, varied.shifts], 2 * distance + 1e-9)
            tried = np.clip(
                deviations[:, None] + reach * _STEPS[:, None] * spans[:, None], varied.low, varied.high
            )
        tried = np.concatenate([deviations[:, None], tried], axis=1)
        alone = np.where(
            np.eye(len(varied.low), dtype=bool)[free, None], tried[:, None], deviations[:, None, None]
        )
        scores = of(alone.reshape(len(hz), -1, len(varied.low))).reshape(alone.shape[:3])
        together, choice = deviations.copy(), scores.argmax(axis=2)
        together[:, free] = np.take_along_axis(tried[..., free], choice[:, None], axis=1)[:, 0]
        ranks = np.argsort(np.argsort(-scores.max(axis=2), axis=1), axis=1)
        choices = np.repeat(deviations[:, None], 4, axis=1)
        for column, most in enumerate((len(free), 3, 1)):
            choices[:, column, free] = np.where(ranks < most, together[:, free], deviations[:, free])
        return np.asarray(choices[rows, of(choices).argmax(axis=1)])

    def _better_frequencies(
        self, hz: Array, deviations: Array, measure: Measure, number: int
    ) -> tuple[Array, Array, Array]:
        """Move the frequency a little, with the resonances staying or moving along."""
        varied, rows, finest = self.varied, np.arange(len(hz)), self._finest_steps(hz, deviations)
        shares = np.tile(np.r_[0, _STEPS] * _FIRST_STEP, (len(hz), 1))
        if finest.min() < _FIRST_STEP / 4:
            shares = np.hstack([shares, np.outer(finest, 0.6 * _STEPS)])
        shares *= _SHRINKING**number
        tried = np.minimum(hz[:, None] * (1 + shares), self._nominal.points.hz[-1])
        moves = np.zeros((*tried.shape, 2, len(varied.low)))
        moves[:, :, 1, varied.shifts] = varied.tuned(tried) - varied.tuned(hz)[:, None]
        moves[:, :, 1, varied.remainder] = shares
        choices = np.clip(deviations[:, None, None] + moves, varied.low, varied.high)
        scores = self.values(tried.ravel(), measure)(choices.reshape(-1, *moves.shape[2:])).reshape(
            len(hz), -1
        )
        best = scores.argmax(axis=1)
        return tried[rows, best // 2], choices[rows, best // 2, best % 2], scores[rows, best]


def _highest_in_each(places: Array, values: Array) -> Array:
    """Return where the highest value of each place is, the highest first."""
    order = np.argsort(-values)
    return order[np.sort(np.unique(places[order], return_index=True)[1])]


def _turns(loop: Loop, points: Points, poles: Array) -> Array:
    """Return the steps in the characteristic function's phase, which even an undamped mode leaves smooth."""
    z = np.exp(2j * np.pi * points.hz * loop.controller.dt)[:, None]
    phase = log_characteristic(loop, points).imag + np.angle((1 - poles / z) * (1 - poles.conj() / z)).sum(
        axis=1
    )
    return wrapped(np.diff(phase))
