"""Fitting a stable, minimum-phase shaping filter to a measured amplitude spectral density.

The filter is a cascade of sections whose frequencies and dampings are fitted as logarithms, so that it
cannot be unstable. It grows by one section at a time, each tried where the misfit is largest.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cavlock import CavlockError, Outcome, decode_text
from cavlock.numerics import Array, low_pass, resonance, state_space

if TYPE_CHECKING:
    from control import StateSpace

# A factor is (degree, sign): 1 + s/w or 1 + 2 d s/w + (s/w)^2, as a zero (+1) or a pole (-1).
Factors = list[tuple[int, int]]
_MOST_POINTS = 600
_POOR_FIT_DB = 3.0
_STARTING_LOG_DAMPINGS = (-3.0, 0.0)  # a peak, and a plain corner
_REACH = 10  # how many times beyond the data a corner may lie
_ALWAYS_ALLOWED_DAMPING, _MOST_DAMPING = 0.04, 30
_MOST_EVALUATIONS = 60


def fit_spectrum(file: Path, order: int, slope: int) -> Outcome[StateSpace]:
    """Return a filter whose gain follows the file's density, and in the end falls as 1 / f^slope."""
    hz, density = _plain_spectrum(file)
    if len(hz) <= 2 * order + 2:
        raise CavlockError(f"{file} has {len(hz)} points, too few for order = {order}. Lower the order.")
    hz, level = _thinned(hz, density)
    factors: Factors = [(slope, -1)]
    values = _best(factors, [np.array([np.log(f), 0.0][:slope]) for f in _spread(hz)], hz, level)
    for degree in [1] * ((order - slope) % 2) + [2] * ((order - slope) // 2):
        misfit = _misfit(values, factors, hz, level)
        places = [hz[misfit.argmin()], hz[misfit.argmax()], *_spread(hz)]
        factors += [(degree, -1), (degree, 1)]
        starts = [
            np.append(values, [np.log(f), d][:degree] * 2)
            for f in places
            for d in _STARTING_LOG_DAMPINGS[-degree:]
        ]
        values = _best(factors, starts, hz, level)
    gain = np.exp(np.mean(level - _log_gain(values, factors, hz)))
    error_db = float(20 / np.log(10) * np.std(_misfit(values, factors, hz, level)))
    warning = f"The fit to {file.name} is off by {error_db:.1f} dB RMS. Raise the order."
    system = float(gain) * _cascade(values, factors)
    return Outcome(system, {"fit_error_db": error_db}, (warning,) if error_db > _POOR_FIT_DB else ())


def _plain_spectrum(file: Path) -> tuple[Array, Array]:
    """Return the increasing frequencies above 0 Hz and the densities of a two-column CSV with a header.

    `cavlock.read_spectrum` takes any file, but a component has no settings for such a file's kind and unit.
    """
    try:
        lines = decode_text(file.read_bytes()).splitlines()
    except (OSError, ValueError) as error:
        raise CavlockError(f"The spectrum {file} cannot be read: {error}.") from None
    rows = [(number, line) for number, line in enumerate(lines, 1) if line.strip()[:1] not in ("", "#")]
    if not rows or rows[0][1].replace(" ", "") != "frequency_hz,density":
        raise CavlockError(f"The spectrum {file} must start with the header frequency_hz,density.")
    points = []
    for number, line in rows[1:]:
        try:
            hz, density = map(float, line.split(","))
        except ValueError:
            hz = density = np.nan
        if hz == 0:
            continue
        if not (0 < hz < np.inf and 0 < density < np.inf):
            raise CavlockError(f"{file}, line {number}: expected two positive numbers; found {line[:60]!r}.")
        points.append((hz, density))
    frequencies, densities = np.array(sorted(points)).reshape(-1, 2).T
    if len(np.unique(frequencies)) < len(frequencies):
        raise CavlockError(f"The spectrum {file} repeats a frequency. Give each once.")
    return frequencies, densities


def _thinned(hz: Array, density: Array) -> tuple[Array, Array]:
    """Return frequencies and log densities, with power averaged in narrow logarithmic bins.

    Otherwise the top decade of an FFT's even grid would outvote all the others.
    """
    position = np.log(hz / hz[0]) / np.log(hz[-1] / hz[0])
    _, bins, counts = np.unique(np.round(position * _MOST_POINTS), return_inverse=True, return_counts=True)
    peak = density.max()
    power = np.bincount(bins, (density / peak) ** 2) / counts
    return np.bincount(bins, hz) / counts, np.log(peak) + np.log(power) / 2


def _spread(hz: Array) -> Array:
    return np.geomspace(hz[0], hz[-1], 4)


def _pieces(values: Array, factors: Factors) -> list[Array]:
    """Return each factor's frequency, and its damping if it has one."""
    return np.split(np.exp(values), np.cumsum([degree for degree, _ in factors])[:-1])


def _log_gain(values: Array, factors: Factors, hz: Array) -> Array:
    total = np.zeros(len(hz))
    for (degree, sign), piece in zip(factors, _pieces(values, factors), strict=True):
        x = (hz / piece[0]) ** 2
        total += sign * np.log(1 + x if degree == 1 else (1 - x) ** 2 + 4 * piece[1] ** 2 * x) / 2
    return total


def _misfit(values: Array, factors: Factors, hz: Array, level: Array) -> Array:
    """Return the error in log gain, with the best overall gain taken out."""
    error = _log_gain(values, factors, hz) - level
    return np.asarray(error - error.mean())


def _best(factors: Factors, starts: list[Array], hz: Array, level: Array) -> Array:
    from scipy.optimize import least_squares

    # Corners stay near the data, and no peak is narrower than the points can show.
    least_damping = min(np.median(np.diff(np.log(hz))) / 4, _ALWAYS_ALLOWED_DAMPING)
    limits = np.log([(hz[0] / _REACH, hz[-1] * _REACH), (least_damping, _MOST_DAMPING)])
    bounds = np.vstack([limits[:degree] for degree, _ in factors]).T
    fits = [
        least_squares(
            _misfit,
            np.clip(start, *bounds),
            bounds=bounds,
            args=(factors, hz, level),
            max_nfev=_MOST_EVALUATIONS,
        )
        for start in starts
    ]
    return np.asarray(min(fits, key=lambda fit: fit.cost).x)


def _cascade(values: Array, factors: Factors) -> StateSpace:
    """Return the filter. Its first factor is a pole, and the others are pairs of a pole and a zero."""
    first, *others = _pieces(values, factors)
    system = _pole(first)
    for pole, zero in zip(others[::2], others[1::2], strict=True):
        section, w = _pole(pole), 2 * np.pi * zero[0]
        a, b, c = section.A, section.B, section.C
        # The zero adds the derivatives of the pole's output, which are c a x and c a (a x + b u).
        if len(zero) == 1:
            system = state_space(a, b, c + c @ a / w, c @ b / w) * system
        else:
            system = (
                state_space(a, b, c + 2 * zero[1] * c @ a / w + c @ a @ a / w**2, c @ a @ b / w**2) * system
            )
    return system


def _pole(piece: Array) -> StateSpace:
    return low_pass(piece[0]) if len(piece) == 1 else resonance(piece[0], piece[1])
