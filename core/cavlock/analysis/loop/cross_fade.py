"""Two controllers in parallel, 1 - b of an old one and b of a new one: at which blends b is the loop stable?

An analogue controller acts on each alias of a frequency by itself, and a sampled one on their sum. With a
block of rows for each alias the loop's gain is therefore affine in b, and at each frequency the blends that
make I + L singular are the eigenvalues of a pencil. Stability can change only where one of those roots
crosses the real axis between 0 and 1. Between such blends, Nyquist's criterion decides once.

That criterion is applied to the transfer function. So it leaves out the one motion that no feedback reaches:
two integrators of the same sensor, whose outputs may drift apart while their sum stays.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cavlock.analysis.loop.performance import sensitivity_size
from cavlock.analysis.loop.points import around_poles
from cavlock.analysis.loop.sampled_measurement import SampledMeasurement
from cavlock.analysis.loop.sampled_model import SampledModel
from cavlock.analysis.loop.stability import StableLoop, count_runaway_poles, wrapped
from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.numerics.frequency import Evaluator
from cavlock.numerics.matrices import determinant, inverse, product
from cavlock.systems.controller import Controller

Blends = tuple[float, float]
Sampled = SampledModel | SampledMeasurement

_MOST_RATES = 4  # An analogue loop is followed up to at most this many times the sample rate,
_NEGLIGIBLE, _MOST_LEFT = 0.003, 0.5  # or until its gain is negligible. It must have fallen by then.
_STEP, _NEAREST = 0.1, 1e-3  # A root moves by this share of its distance from the blends, or of the nearest.
_DIGITS = 5  # of a blend
_PIVOT = 0.5 + 0.25j  # any blend that is no root; off the axis, where none lingers
_MOST_POINTS = 200_000


@dataclass(frozen=True)
class Fade:
    """What happens on the way from the old controller, at the blend 0, to the new one, at 1."""

    unstable: tuple[Blends, ...]
    peak: float = np.inf
    """The worst peak sensitivity, if every blend is stable."""
    peak_blend: float = np.nan


def cross_fade(new: StableLoop, plant: Sampled, old: Controller) -> Fade:
    """Judge every blend. `plant` is the new loop's, sampled with the old controller's delay if it has one.

    A continuous `old` is analogue, with no hold or delay, and must have no unstable pole.
    """
    pair = _Pair(new, plant, old)
    hz, roots = _refined(pair.grid, pair.roots, _roots_jump)
    ends = np.unique(np.r_[0, _critical(roots), 1].round(_DIGITS).clip(0, 1))
    unstable = [(low, high) for low, high in pairwise(ends) if not pair.is_stable((low + high) / 2, hz)]
    return Fade(joined(unstable)) if unstable else Fade((), *pair.worst_peak(hz, roots))


def joined(ranges: list[Blends]) -> tuple[Blends, ...]:
    """Return ranges in order, with those that touch made one."""
    found: list[Blends] = []
    for low, high in sorted(ranges):
        if found and low <= found[-1][1]:
            low, high = found[-1][0], max(high, found.pop()[1])
        found.append((float(low), float(high)))
    return tuple(found)


class _Pair:
    """Both controllers around one plant."""

    def __init__(self, new: StableLoop, plant: Sampled, old: Controller) -> None:
        self.new, self.plant, self.is_analogue = new.loop, plant, not old.dt
        self.old, dt = Evaluator(old.system), new.loop.controller.dt
        self.runaway = 0 if self.is_analogue else count_runaway_poles(old)
        hz = new.points.hz
        self.grid = np.union1d(hz[0] * np.logspace(-2, 0, 41), hz)
        if self.is_analogue:
            self.rates = self._rates_to_follow(hz)
        else:
            self.grid = np.union1d(self.grid, self.new.grid(hz[0], around_poles(self.old.poles, dt)))

    def _rates_to_follow(self, hz: Array) -> int:
        """Return up to how many times the sample rate the analogue loop matters."""
        rate = 1 / self.new.controller.dt

        def gain(at: Array) -> Array:
            return np.asarray(np.abs(np.linalg.eigvals(self.plant.analogue(at) @ self.old(at))).max(axis=1))

        everywhere = np.abs(rate * np.arange(-2 * _MOST_RATES, 2 * _MOST_RATES)[:, None] + hz).ravel()
        everywhere = np.r_[everywhere[everywhere >= rate / 2], rate * np.geomspace(1, 1e3, 200)]
        gains, last_hz = gain(everywhere), min(self.plant.last_hz, (_MOST_RATES - 0.5) * rate)
        edge = np.r_[gain(last_hz * np.linspace(0.9, 1, 20)), gains[everywhere > last_hz]].max()
        if edge > _MOST_LEFT:
            raise CavlockError(
                f"the analogue loop still has a gain of {edge:.2g} near or above {last_hz:.3g} Hz, beyond "
                "which it cannot be followed"
            )
        top_hz = everywhere[gains > _NEGLIGIBLE].max(initial=0)
        return int(min(np.ceil(top_hz / rate + 0.5), _MOST_RATES))

    def gains(self, hz: Array, *, narrow: bool = True) -> tuple[Array, Array]:
        """Return the old and the new loop's gain, as aliases x points x signals x signals.

        The frequency itself comes first, and the sum of all aliases that the analogue loop ignores last.
        """
        at, dt = self.new.at(hz), self.new.controller.dt
        if self.is_analogue:
            aliases = np.roll(np.arange(-self.rates, self.rates), self.rates)[:, None] / dt + hz
            plant, old = (_at_either_sign(each, aliases) for each in (self.plant.analogue, self.old))
            lag = np.sinc(aliases * dt) * np.exp(
                -2j * np.pi * aliases * (dt / 2 + self.new.controller.delay_s)
            )
            held = plant * lag[..., None, None]
            held = np.r_[held, [at.plant - held.sum(axis=0)]]
            # The analogue loop fades out over its last half rate, so that its Nyquist curve closes.
            old = old * np.clip(2 * (self.rates - np.abs(aliases) * dt), 0, 1)[..., None, None]
            plant, old = (np.r_[each, np.zeros_like(each[:1])] for each in (plant, old))
        else:
            plant, old, held = self.plant(hz)[None], self.old(hz)[None], at.plant[None]
        if narrow and at.narrow_side is not at:  # Transposing changes no determinant.
            return (old @ plant).swapaxes(2, 3), (at.gain @ held).swapaxes(2, 3)
        return plant @ old, held @ at.gain

    def roots(self, hz: Array) -> Array:
        """Return the complex blends at which I + L is singular, as points x roots."""
        old, new = self.gains(hz)
        aliases, _, signals, _ = old.shape
        shape = len(hz), aliases * signals, aliases * signals
        old = np.einsum("kpij,kl->pkilj", old, np.eye(aliases)).reshape(shape)
        new = np.einsum("kpij,l->pkilj", new, np.ones(aliases)).reshape(shape)
        change = np.linalg.solve(np.eye(shape[1]) + old + _PIVOT * (new - old), new - old)
        steps = np.linalg.eigvals(change)
        return np.asarray(_PIVOT - 1 / np.where(np.abs(steps) > 1e-6, steps, 1e-6))

    def is_stable(self, blend: float, hz: Array) -> bool:
        """Count the turns of det(I + L) against those of the new loop alone, which is stable."""

        def log_ratio(at: Array) -> Array:
            old, new = self.gains(at)
            own, _, shared = _closed(old, new, np.full(len(at), blend))
            alone = np.eye(new.shape[-1]) + new.sum(axis=0)
            factors = [*map(determinant, own), determinant(shared), 1 / determinant(alone)]
            return np.asarray(np.log(factors).sum(axis=0))

        # The path passes 0 Hz on a small arc, and each integrator that the blend adds turns it by 90 degrees.
        for _ in range(4):
            slope = np.diff(log_ratio(hz[0] * np.exp([0, 1])))[0]
            if abs(slope.real - round(slope.real)) + abs(wrapped(slope.imag)) < 0.02:
                break
            hz = np.r_[hz[0] * np.logspace(-1, 0, 20, endpoint=False), hz]
        else:
            raise CavlockError(f"at a blend of {blend:.3g}, the loop has a motion that is too slow to follow")
        _, found = _refined(hz, log_ratio, lambda logs: np.abs(wrapped(np.diff(logs.imag))) > 0.6)
        steps = wrapped(np.diff(found.imag))
        turns = steps.sum() / np.pi + round(slope.real) / 2
        return bool((np.abs(steps) < np.pi / 2).all() and abs(turns - self.runaway) < 0.25)

    def worst_peak(self, hz: Array, roots: Array) -> tuple[float, float]:
        """Return the highest sensitivity and its blend. At each frequency it lies by a root, or at an end."""
        old, new = self.gains(hz, narrow=False)
        nearest = np.take_along_axis(roots, _distance(roots).argmin(axis=1)[:, None], axis=1)[:, 0]
        tried = [nearest.real.clip(0, 1), *np.linspace(0, np.ones(len(hz)), 21 if roots.shape[1] > 1 else 2)]
        peaks = []
        for blends in tried:
            _, analogue, shared = _closed(old, new, blends)
            # Above Nyquist, only the analogue controller answers a disturbance at its own frequency.
            for each in (product(inverse(shared), analogue[0]), *analogue[1:-1]):
                size = sensitivity_size(self.new.controller, each)
                peaks.append((float(size.max()), float(blends[size.argmax()])))
        return max(peaks)


def _closed(old: Array, new: Array, blends: Array) -> tuple[Array, list[Array], Array]:
    """Return I + L of the old controller and its inverse, by alias, and I + L of the new one around it."""
    identity, share = np.eye(old.shape[-1]), blends[:, None, None]
    own = identity + (1 - share) * old
    inner = [inverse(each) for each in own]
    return own, inner, identity + share * np.sum(list(map(product, inner, new)), axis=0)


def _at_either_sign(response: Callable[[Array], Array], hz: Array) -> Array:
    values = response(np.abs(hz).ravel())
    values = values.reshape(*hz.shape, *values.shape[1:])
    return np.where(hz[..., None, None] < 0, values.conj(), values)


def _refined(
    hz: Array, evaluate: Callable[[Array], Array], is_coarse: Callable[[Array], Array]
) -> tuple[Array, Array]:
    values = evaluate(hz)
    while (coarse := is_coarse(values) & (np.diff(hz) > 1e-11 * hz[1:])).any():
        if len(hz) > _MOST_POINTS:
            raise CavlockError("the loop changes too quickly with frequency to be followed")
        inside = (hz[:-1][coarse, None] + np.diff(hz)[coarse, None] * np.arange(1, 4) / 4).ravel()
        hz, order = np.unique(np.r_[hz, inside], return_index=True)
        values = np.concatenate([values, evaluate(inside)])[order]
    return hz, values


def _chord(one: Array, other: Array) -> Array:
    """The distance on Riemann's sphere, on which a root passes through infinity like anywhere else."""
    return np.asarray(np.abs(one - other) / np.sqrt((1 + np.abs(one) ** 2) * (1 + np.abs(other) ** 2)))


def _distance(roots: Array) -> Array:
    return _chord(roots, roots.real.clip(0, 1))


def _steps(roots: Array) -> list[tuple[Array, Array]]:
    """Pair each root with the nearest at the next frequency, and then with that at the one before."""
    before, after = roots[:-1], roots[1:]
    moves = _chord(before[:, :, None], after[:, None, :])
    return [
        (before, np.take_along_axis(after, moves.argmin(axis=2), axis=1)),
        (after, np.take_along_axis(before, moves.argmin(axis=1), axis=1)),
    ]


def _roots_jump(roots: Array) -> Array:
    jumps = [_chord(one, to) > _STEP * np.maximum(_distance(one), _NEAREST) for one, to in _steps(roots)]
    return np.asarray(np.any(jumps, axis=(0, 2)))


def _critical(roots: Array) -> Array:
    """Return every blend at which stability may change. One too many costs only a test."""
    # At 0 Hz and at Nyquist, a root arrives on the real axis and does not cross it.
    ends = roots[[0, -1]].ravel()
    found = [ends.real[np.abs(ends.imag) < 0.1 * np.minimum(ends.real, 1 - ends.real)]]
    for one, to in _steps(roots):
        crosses = (one.imag > 0) != (to.imag > 0)
        start, move = one[crosses], (to - one)[crosses]
        found.append(start.real - move.real * start.imag / move.imag)
    return np.concatenate(found)
