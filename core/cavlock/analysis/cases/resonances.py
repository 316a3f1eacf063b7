"""How a plant's response changes as its resonances move, whether or not the fit has them."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.ndimage import grey_closing

from cavlock.analysis.cases.filters import log_filters
from cavlock.analysis.cases.modes import Modes, moved_poles
from cavlock.arrays import Array
from cavlock.numerics.sampling import folded
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response

_SLIGHT = 3e-3  # of the response: a mode that is smaller at its own peak is left where it is
_CANCELLED = 3.0  # times the response: a mode that is larger is half of a pair, and the two move together
_MISSED = 0.5  # of a mode's peak: if the measurement differs by more, it does not show that mode
_NOTICEABLE = 0.05  # of the response
_TAIL = 2.0
_LEVELS_PER_OCTAVE = 24
_ACROSS = np.sinh(np.arange(-60, 61) / 10)  # half widths of a resonance
_UNDAMPED = 1e-9


class Resonances:
    """The modes of the fit that a plant really has, and the rest of its fine structure.

    Each such mode keeps its share of the DC gain as it moves behind the filter. Whatever else the plant
    differs from the fit's smooth part by is its *remainder*, which moves as a whole. That serves for each
    mode that the fit left out, since a loop is unstable or peaks at one frequency at a time.

    Far from a mode, its term in a sum of partial fractions may be much larger than the plant, because
    another mode in series cancels it there. Moving the term alone would undo the roll-off. So no term counts
    for more than twice the plant's own level.
    """

    def __init__(self, plant: Plant | Response, model: Plant) -> None:
        modes, self._delay_s = Modes.of(model.control_path), model.delay_s
        poles, residues = modes.poles, modes.residues.reshape(len(modes.poles), model.control_path.D.size)
        peaks_hz, widths_hz = (
            poles.imag / (2 * np.pi),
            np.maximum(np.abs(poles.real), _UNDAMPED * poles.imag) / (2 * np.pi),
        )
        if isinstance(plant, Response):
            hz, values = plant.frequency_hz, plant.values
            self.last_hz = float(hz[-1])
        else:
            around = peaks_hz[:, None] + widths_hz[:, None] * (_ACROSS + 0.01)
            wide = np.geomspace(peaks_hz.min(initial=1) / 1e4, peaks_hz.max(initial=1) * 1e4, 800)
            hz = np.union1d(wide, around[around > wide[0]])
            values, self.last_hz = plant.response(hz), np.inf
        self._hz, values = hz, np.nan_to_num(values.reshape(len(hz), -1))
        self._log_hz, self._log_levels = _levels(hz, np.abs(values))
        logs = log_filters(modes, np.r_[poles, 1j * poles.imag, 2j * np.pi * np.exp(self._log_hz)])
        on_poles, on_peaks, logs = np.split(logs, [len(poles), 2 * len(poles)])
        self._log_filters = logs - logs[len(logs) // 2]
        # By the table's own value at each peak, so that a sharp mode leaves nothing behind as it moves.
        tabled = _lines(self._log_hz, self._log_filters, np.log(peaks_hz))
        residues = residues / np.exp(on_poles - on_peaks + tabled)
        # From here on, everything is as it would be without the filter and the delay.
        filters = self.filters(hz)
        misfit, levels = np.zeros_like(values), self.level(hz) / np.abs(filters)
        if isinstance(plant, Response):
            fitted = np.nan_to_num(model.response(hz).reshape(values.shape), posinf=0, neginf=0)
            misfit = (values - fitted) / filters

        at = np.minimum(np.searchsorted(hz, peaks_hz), len(hz) - 1)
        heights = np.abs(residues) / (2 * np.pi * widths_hz[:, None])
        is_within = (peaks_hz > hz[0]) & (peaks_hz < hz[-1])
        shows = (heights > _SLIGHT * np.abs(values[at] / filters[at])) & is_within[:, None]
        # A mode that the fit lacks may spoil the top and one flank of its neighbour.
        flanks = np.array([-1, 0, 1])[:, None]
        missed = np.abs(_lines(hz, misfit, peaks_hz + flanks * widths_hz)) * np.hypot(1, flanks)[..., None]
        is_real = (heights < _CANCELLED * levels[at]) & (missed.min(axis=0) < _MISSED * heights)
        counts, alone = shows.any(axis=1), (shows & is_real).any(axis=1)
        self.poles, self.residues = poles[alone], residues[alone]
        """Of the modes that move on their own, in rad/s."""
        self._remainder = misfit + _sum(hz, poles[counts & ~alone], residues[counts & ~alone])
        shares = (np.abs(self._remainder) / levels).max(axis=1)
        self.has_remainder, self._corners = bool((shares > _SLIGHT).any()), shares > _NOTICEABLE
        self.peaks_hz = peaks_hz[counts]
        """Of every mode of the fit that shows."""
        # Straight lines between a measurement's points follow a mode's peak only roughly.
        self._on_points = _sum(hz, self.poles, self.residues) if isinstance(plant, Response) else None

    def level(self, hz: Array) -> Array:
        """Return the size of each entry with its notches filled in, with the entries last."""
        return np.asarray(np.exp(_lines(self._log_hz, self._log_levels, np.log(np.abs(hz) + 1e-300))))

    def filters(self, hz: Array) -> Array:
        """Return the filter and the delay that the modes lie behind, with the entries last."""
        logs = _lines(self._log_hz, self._log_filters, np.log(np.abs(hz) + 1e-300))
        logs.imag = logs.imag * np.sign(hz)[..., None] - 2 * np.pi * self._delay_s * hz[..., None]
        return np.asarray(np.exp(logs))

    def at(self, hz: Array) -> Moving:
        """Prepare for any number of moves, at frequencies x aliases."""
        return Moving(self, hz)

    def knots_hz(self, shift: float, dt: float) -> Array:
        """Return where the moved remainder has the corners that matter, folded below Nyquist."""
        return folded(self._hz[self._corners] * (1 + shift), dt)

    def remainder(self, hz: Array) -> Array:
        """Return the remainder without the filter, with the entries last."""
        return self._between(self._remainder, hz)

    def gap(self, hz: Array) -> Array | float:
        """Return what turns the straight lines through the modes' peaks into the modes themselves."""
        if self._on_points is None or not len(self.poles):
            return 0.0
        gap = _sum(hz, self.poles, self.residues) - self._between(self._on_points, hz)
        near = (np.abs(np.abs(2 * np.pi * hz[..., None] / self.poles) - 1) < 0.2).any(axis=-1)
        return np.asarray(gap * near[..., None])

    def _between(self, table: Array, hz: Array) -> Array:
        values = _lines(self._hz, table, np.abs(hz))
        values.imag *= np.sign(hz)[..., None]
        return values


class Moving:
    """A plant's resonances at frequencies x aliases."""

    def __init__(self, resonances: Resonances, hz: Array) -> None:
        self._resonances, self._hz, self._s = resonances, hz[..., None], 2j * np.pi * hz[..., None, None]
        poles, residues, filters = resonances.poles, resonances.residues, resonances.filters(hz)
        self._most = _TAIL * resonances.level(hz) / np.abs(filters)
        self._filters = filters * (np.abs(self._hz) <= resonances.last_hz)
        self._both = np.concatenate([poles, poles.conj()])
        self._unmoved = self._both / (self._s - self._both)
        shares = np.concatenate([residues, residues.conj()]) / self._both[:, None]
        halves = self._unmoved[:, :, 0, :, None] * shares
        kept = self._kept(halves[:, :, : len(poles)] + halves[:, :, len(poles) :])
        self.terms = np.concatenate([kept, kept], axis=2) * shares
        """What multiplies each of `arcs`, as frequencies x aliases x poles x entries."""
        self.exactly = (resonances.gap(hz) * self._filters)[:, :, None]
        """What is added with no move at all."""

    def arcs(self, shifts: Array, dampings: Array) -> Array:
        """Return the change in p / (s - p), as frequencies x aliases x choices x poles, then conjugates."""
        moved = moved_poles(self._resonances.poles, shifts, dampings)[:, None]
        new = np.concatenate([moved, moved.conj()], axis=-1)
        return np.asarray(new / (self._s - new) - self._unmoved)

    def remainder_change(self, shifts: Array) -> Array:
        """Return the change as the remainder moves, as frequencies x aliases x choices x entries."""
        own, kept = self._remainder
        return np.asarray((self._resonances.remainder(self._hz / (1 + shifts[:, None])) - own) * kept)

    @cached_property
    def _remainder(self) -> tuple[Array, Array]:
        own = self._resonances.remainder(self._hz)
        return own, self._kept(own)

    def _kept(self, terms: Array) -> Array:
        most = self._most[:, :, None]
        return np.asarray(self._filters[:, :, None] * (most / np.maximum(np.abs(terms), most)))


def _sum(hz: Array, poles: Array, residues: Array) -> Array:
    s = 2j * np.pi * hz.reshape(-1, 1)
    both = 1 / (s - poles) @ residues + 1 / (s - poles.conj()) @ residues.conj()
    return np.asarray(both.reshape(*hz.shape, residues.shape[1]))


def _lines(knots: Array, table: Array, at: Array) -> Array:
    """Interpolate all columns of a table at once."""
    if table.shape[1] == 1:
        return np.asarray(np.interp(at, knots, table[:, 0])[..., None])
    below = np.searchsorted(knots[1:-1], at)
    share = np.clip((at - knots[below]) / (knots[below + 1] - knots[below]), 0, 1)[..., None]
    return np.asarray(table[below] * (1 - share) + table[below + 1] * share)


def _levels(hz: Array, sizes: Array) -> tuple[Array, Array]:
    """Return the log size on even steps of log frequency, with every dip under an octave wide filled in."""
    log_hz, step = np.log(hz), np.log(2) / _LEVELS_PER_OCTAVE
    even = np.arange(log_hz[0], log_hz[-1] + step, step)
    logs = np.log(sizes + 1e-150)
    levels = np.transpose([np.interp(even, log_hz, each) for each in logs.T])
    # A peak lifts both of its neighbours, so that no line between them passes under it.
    below = np.minimum(((log_hz - even[0]) / step).astype(int), len(even) - 2)
    for side in (below, below + 1):
        np.maximum.at(levels, side, logs)
    return even, grey_closing(levels, size=(_LEVELS_PER_OCTAVE + 1, 1), mode="nearest")
