"""What the first points of one entry of a measurement imply below them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cavlock.arrays import Array

Continuation = Callable[[Array], Array]
"""A response against frequency over that of the first point."""

SLOWEST_CORNER = 1e-3
"""Where a slope that goes on ends, against the first point. It keeps the DC gain finite."""
# Any nearer to the first point than an octave, a corner would show in the slope and the phase there.
_SOONEST_CORNER = 0.5
_VISIBLE_CORNER = 1 / 3  # a fit that puts a corner further down may be misled by the dynamics above
_FLAT_WITHIN = 0.3  # of the DC gain
_WILD = 0.5  # a second difference of log G that neither usable noise nor a resolved response has
_LEAST_POINTS = 8  # enough to average the noise of a linear grid, whose first octave has two points
_MISFIT = 0.03  # what a fit of the first octave may miss besides the noise
_LEAST_DAMPING = 1e-3


@dataclass(frozen=True, eq=False)
class LowEnd:
    """How one entry goes on below its first usable point."""

    likely: Continuation
    weakest: Continuation | None = None
    """On a falling slope, the continuation with the least DC gain."""
    poles: int = 0
    """Of a slope that goes on; negative for zeros, as in an AC-coupled path."""
    flat: bool = False
    """Whether the first points show the DC gain."""
    guessed: bool = False
    """Whether they fit no pattern, so that their real part was taken for it."""
    resonance: complex = 0
    """A pole below the first point, in units of that point's frequency."""


def wild_start(hz: Array, values: Array) -> int:
    """Count the leading points that are outliers or lost in noise, as an analyser's first often are."""
    most = len(hz) // 4
    if most < _LEAST_POINTS or not values[: most + 6].all():
        return 0
    steps = np.diff(np.log(hz[: most + 6]))
    turns = np.log(values[1 : most + 6] / values[: most + 5])
    wild = np.abs(turns[:-1] - turns[1:] * steps[:-1] / steps[1:]) > _WILD
    # A resonance between two points also makes up to four wild ones, and must stay.
    if not (wild[0] or wild[:8].sum() > 4):
        return 0
    calm = np.flatnonzero(np.convolve(wild, np.ones(4), "valid") == 0)
    return int(calm[0]) if len(calm) else 0


def low_end(hz: Array, values: Array, *, stable: bool) -> LowEnd:
    """Return the continuation that the first octave supports. `stable` says that no pole below it grows."""
    ratio = hz / hz[0]
    count = max(int((ratio <= 2).sum()), int((ratio[:_LEAST_POINTS] <= 10).sum()), 2)
    ratio, values = ratio[:count], values[:count]
    level = float(np.median(values[: max(count // 4, 3)].real))
    constant = LowEnd(lambda x: np.full(len(x), level, complex), guessed=True)
    if not values.all():
        return replace(constant, flat=True, guessed=False)
    logs = np.log(np.abs(values)) + 1j * np.unwrap(np.angle(values))
    noise = float(np.median(np.abs(np.diff(logs, 3)))) / np.sqrt(20 * np.log(2)) if count > 5 else 0.0
    if noise > _WILD / 2:
        return constant
    return (
        _two_poles(ratio, values, noise, stable=stable)
        or (replace(constant, flat=True, guessed=False) if stable and _creeps(ratio, values, level) else None)
        or _slope(ratio, logs, noise, stable=stable)
        or constant
    )


def _creeps(ratio: Array, values: Array, level: float) -> bool:
    """Say whether the first octave keeps near a real level and lags it, as a piezo's creep makes it.

    No few poles fit that, but the gain only grows further down, and keeps its sign. A lead proves nothing:
    it is also the first trace of AC coupling.
    """
    octave = values[: np.searchsorted(ratio, 2) + 1]
    near = (np.abs(octave - level) < _FLAT_WITHIN * abs(level)).all()
    return bool(near and level * octave.imag.mean() < 0)


def _two_poles(ratio: Array, values: Array, noise: float, *, stable: bool) -> LowEnd | None:
    """Fit 1 / G = c0 + c1 s + c2 s^2: flat, or near a corner or resonance. None unless that shows c0."""
    unit = np.abs(values[0])
    basis = values[:, None] / unit * (1j * ratio[:, None]) ** np.arange(3)
    basis, target = np.r_[basis.real, basis.imag], np.r_[np.ones(len(ratio)), np.zeros(len(ratio))]
    for terms in (3, 2):
        solver = np.linalg.pinv(basis[:, :terms])
        c = solver @ target
        misfit = np.linalg.norm(basis[:, :terms] @ c - target) / np.sqrt(len(target) - terms)
        error = misfit * np.linalg.norm(solver, axis=1)
        if abs(c[-1]) > 3 * error[-1]:
            break
    if misfit > _MISFIT + 1.5 * noise or abs(c[0]) <= 4 * error[0]:
        return None
    gain, (lag, inertia) = unit / c[0], np.r_[c[1:], 0][:2] / c[0]
    if abs(lag) * _VISIBLE_CORNER > 1 or abs(inertia) * _VISIBLE_CORNER**2 > 1:
        return None
    if stable and min(lag, inertia) < -0.5:
        return None
    resonance = 0j
    if inertia > 0.5:
        if stable:  # past a resonance a delay reads as negative damping
            lag = max(lag, 2 * _LEAST_DAMPING * np.sqrt(inertia))
        resonance = max(np.roots([inertia, lag, 1]), key=np.imag)

    def shape(rest: float) -> Continuation:
        return lambda x: gain / (rest + 1j * lag * x - inertia * x**2)

    flat = bool(abs(1j * lag - inertia) < _FLAT_WITHIN)
    falling = not flat and (inertia > 1 or abs(lag) > 1)
    doubt = 1 + 2 * error[0] / abs(c[0])
    weakest = (lambda x: shape(1)(x) / (1 + (doubt - 1) * (1 - x))) if falling else None
    return LowEnd(shape(1), weakest, flat=flat, resonance=resonance)


def _slope(ratio: Array, logs: Array, noise: float, *, stable: bool) -> LowEnd | None:
    """Continue a slope as that many poles or zeros, with the DC sign of a minimum-phase plant."""
    design = np.vander(np.log(ratio), 2)
    solver = np.linalg.pinv(design)
    slope, start = solver @ logs
    order, first = -slope.real, np.exp(start)
    if abs(order) < 0.5 + 2 * noise * np.linalg.norm(solver[0]):
        return None
    straight = np.sqrt(np.mean(np.abs(design @ [slope, start] - logs) ** 2)) < 0.1 + 1.5 * noise
    turned = first * 1j**order
    if straight and abs(turned.imag) < abs(turned.real):
        # Between two whole slopes, the steeper is owed to a corner near the first point.
        poles = int(np.sign(order) * max(np.floor(abs(order) + 0.3), 1))
    elif order > 1.5 and np.ptp(logs.imag) < np.pi / 2:
        poles, turned = 2, -first  # just past a resonance
    else:
        return None
    if poles < 0:
        return LowEnd(lambda x: first * x**-poles, poles=poles)
    if not stable:
        return None
    sign = np.sign(turned.real)
    lead = np.clip(np.angle(sign * first * 1j**poles) / poles, 0, np.pi / 4)
    corner = max(np.tan(lead), SLOWEST_CORNER)

    def going_on(x: Array) -> Array:
        return np.asarray(sign * abs(first) * (np.hypot(1, corner) / (1j * x + corner)) ** poles)

    def flattening(x: Array) -> Array:
        soon = max(corner, _SOONEST_CORNER)
        shape = sign * abs(first) * ((1j * x + soon) / np.hypot(1, soon)) ** -poles
        # The phase that such a corner would leave at the first point is not in the data.
        return np.asarray(shape * np.exp(1j * poles * (np.arctan(corner) - np.arctan(soon)) * x))

    return LowEnd(going_on, flattening, poles)
