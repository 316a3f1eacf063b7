"""How a plant's response changes as its resonances move, whether or not the fit has them."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import grey_closing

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

    Each such mode keeps its share of the DC gain as it moves. Whatever else the plant differs from the smooth
    part of the fit by is its *remainder*, which moves as a whole. That serves for each mode that the fit left
    out, since a loop is unstable or peaks at one frequency at a time.

    Far from a mode, its term in a sum of partial fractions may be much larger than the plant, because a
    filter or another mode cancels it there. Moving the term alone would undo the roll-off. So no term counts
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

        misfit = np.zeros_like(values)
        if isinstance(plant, Response):
            misfit = values - np.nan_to_num(model.response(hz).reshape(values.shape), posinf=0, neginf=0)
        at = np.minimum(np.searchsorted(hz, peaks_hz), len(hz) - 1)
        level = self.level(hz[at])
        heights = (np.abs(residues) / (2 * np.pi * widths_hz[:, None] * level)).max(axis=1, initial=0)
        missed = (np.abs(misfit[at]) / level).max(axis=1, initial=0)
        counts = (heights > _SLIGHT) & (peaks_hz > hz[0]) & (peaks_hz < hz[-1])
        alone = counts & (heights < _CANCELLED) & (missed < _MISSED * heights)
        self.poles, self._residues = poles[alone], residues[alone]
        """Of the modes that move on their own, in rad/s."""
        self._remainder = misfit + self._sum(hz, poles[counts & ~alone], residues[counts & ~alone])
        shares = (np.abs(self._remainder) / self.level(hz)).max(axis=1)
        self.has_remainder, self._corners = bool((shares > _SLIGHT).any()), shares > _NOTICEABLE
        self.peaks_hz = peaks_hz[counts]
        """Of every mode of the fit that shows."""
        # Straight lines between a measurement's points follow a mode's peak only roughly.
        self._on_points = self._sum(hz, self.poles, self._residues) if isinstance(plant, Response) else None

    def level(self, hz: Array) -> Array:
        """Return the size of each entry with its notches filled in, with the entries last."""
        log_hz = np.log(np.maximum(np.abs(hz), 1e-300))
        logs = [np.interp(log_hz, self._log_hz, each) for each in self._log_levels.T]
        return np.asarray(np.exp(np.stack(logs, axis=-1)))

    def terms(self, hz: Array) -> Array:
        """Return what multiplies each of `arcs`, as the shape of `hz` x poles x entries."""
        s, poles = 2j * np.pi * hz[..., None, None], self.poles[:, None]
        size = np.abs(self._residues / (s - poles) + self._residues.conj() / (s - poles.conj()))
        kept = np.minimum(1, _TAIL * self.level(hz)[..., None, :] / (size + 1e-300))
        kept = kept * (np.exp(-s * self._delay_s) * (np.abs(hz) <= self.last_hz)[..., None, None])
        shares = self._residues / poles
        return np.concatenate([kept * shares, kept * shares.conj()], axis=-2)

    def arcs(self, hz: Array, shifts: Array, dampings: Array | float) -> Array:
        """Return the change in p / (s - p) of each pole and then each conjugate, along the last axis."""
        s, moved = 2j * np.pi * hz[..., None], moved_poles(self.poles, shifts, dampings)
        new, old = (np.concatenate([each, each.conj()], axis=-1) for each in (moved, self.poles))
        return np.asarray(new / (s - new) - old / (s - old))

    def exactly(self, hz: Array) -> Array:
        """Return what turns the straight lines through the modes' peaks into the modes themselves."""
        if self._on_points is None or not len(self.poles):
            return np.zeros((*hz.shape, self._residues.shape[1]), complex)
        gap = self._sum(hz, self.poles, self._residues) - self._between(self._on_points, hz)
        near = np.abs(np.log(np.abs(2 * np.pi * hz[..., None] / self.poles) + 1e-300)).min(axis=-1) < 0.2
        return np.asarray(gap * (near & (np.abs(hz) < self.last_hz))[..., None])

    def remainder_change(self, hz: Array, shifts: Array) -> Array:
        """Return the change as the remainder moves, with the entries last."""
        own = self._between(self._remainder, hz)
        kept = (
            np.minimum(1, _TAIL * self.level(hz) / (np.abs(own) + 1e-300))
            * (np.abs(hz) <= self.last_hz)[..., None]
        )
        return np.asarray((self._between(self._remainder, hz / (1 + shifts)) - own) * kept)

    def knots_hz(self, shift: float, dt: float) -> Array:
        """Return where the moved remainder has the corners that matter, folded below Nyquist."""
        return folded(self._hz[self._corners] * (1 + shift), dt)

    def _between(self, table: Array, hz: Array) -> Array:
        values = np.stack([np.interp(np.abs(hz), self._hz, each) for each in table.T], axis=-1)
        values.imag *= np.sign(hz)[..., None]
        return values

    def _sum(self, hz: Array, poles: Array, residues: Array) -> Array:
        s = 2j * np.pi * hz[..., None]
        both = 1 / (s - poles) @ residues + 1 / (s - poles.conj()) @ residues.conj()
        return np.asarray(both * np.exp(-s * self._delay_s))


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
