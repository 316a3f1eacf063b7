"""A closed loop's response to each actuator's excitation, and the plant that follows from it.

P leads from the excitations to the sensors and the actuators. The plant is G = P_y P_u^-1, which the noise
does not bias and which needs no knowledge of the controller.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.systems.response import Response

_FAIR_ERROR = 0.05
_USELESS_ERROR = 0.3
_NEGLIGIBLE = 0.1  # of an actuator's typical effect
_WIDEST_GROUP = 1.26  # a third of an octave
_APART, _STANDS_OUT = 3.0, 6.0  # standard deviations
_FEWEST_POINTS = 30
_BY_LINE = ("hz", "closed", "variance", "misfit_variance")


@dataclass(frozen=True, eq=False)
class Probed:
    """The first axis is frequency, and the last is the actuator that was excited."""

    hz: Array
    closed: Array
    """P, with the sensors first."""
    variance: Array
    """Of P."""
    misfit_variance: Array
    """Of P_y - G P_u, in which the noise of both counts, as correlated."""
    scale: Array
    """A column with each sensor's linear range."""

    @cached_property
    def _inverse(self) -> Array:
        return np.asarray(np.linalg.pinv(self.closed[:, len(self.scale) :], rcond=0))

    @property
    def _plant(self) -> tuple[Array, Array]:
        """G and its standard deviation."""
        std = np.sqrt(self.misfit_variance @ np.abs(self._inverse) ** 2)
        return self.closed[:, : len(self.scale)] @ self._inverse, std

    @cached_property
    def error(self) -> Array:
        """The relative error of each actuator's column of the plant."""
        size, doubt = (np.linalg.norm(each / self.scale, axis=1) for each in self._plant)
        size = np.maximum(size, _NEGLIGIBLE * np.median(size, axis=0) + np.finfo(float).tiny)
        # Where the drive itself is lost in noise, the ratio is that of the controller, and looks exact.
        lost = np.einsum("fab,fba->fa", np.abs(self._inverse) ** 2, self.variance[:, len(self.scale) :])
        return np.where(doubt > 0, np.maximum(doubt / size, np.sqrt(lost)), np.inf)

    def with_band(self, finer: "Probed") -> "Probed":
        """Return these lines, with another measurement's in their place as far as that is usable."""
        if not len(usable := finer._grouped()._usable().hz):
            return self
        inside, outside = finer.hz >= usable[0] / _WIDEST_GROUP, self.hz > finer.hz[-1]
        outside |= self.hz < finer.hz[inside][0]
        order = np.argsort(np.r_[self.hz[outside], finer.hz[inside]])
        parts = {key: (getattr(self, key)[outside], getattr(finer, key)[inside]) for key in _BY_LINE}
        return replace(self, **{key: np.concatenate(both)[order] for key, both in parts.items()})

    def response(self, sensors: Sequence[str], actuators: Sequence[str]) -> Response:
        """Return the plant, wherever it stands out of the noise."""
        if len((usable := self._grouped()._usable()).hz) < _FEWEST_POINTS:
            deaf = actuators[int(np.argmax(np.median(self.error, axis=0)))]
            raise CavlockError(
                f"The sensors hardly answer to {deaf!r}: only {len(usable.hz)} of {len(self.hz)} frequencies "
                "stand out of the noise. Check that it is connected and that the lock holds. If so, raise "
                "drive or record_s under [device]."
            )
        values, std = usable._plant
        # An entry that is noise throughout is no path, and a fit would spend its states on it.
        heights = np.abs(values) / np.maximum(std, np.finfo(float).tiny ** 0.5)
        values = values * ((np.median(heights, axis=0) > 1.2) | (heights.max(axis=0) > _STANDS_OUT))
        return Response(usable.hz, values, std=std, inputs=actuators, outputs=sensors)

    def _usable(self) -> "Probed":
        # The first points decide what is assumed below them, so they must be better than the others.
        error = self.error.max(axis=1)
        kept = (error < _USELESS_ERROR) & np.maximum.accumulate(error < 2 * _FAIR_ERROR)
        return replace(self, **{key: getattr(self, key)[kept] for key in _BY_LINE})

    def _grouped(self) -> "Probed":
        groups = Groups(self.hz, *self._plant, self.error.max(axis=1))
        variance, misfit = (
            groups.mean(each) / groups.sizes[:, None, None] for each in (self.variance, self.misfit_variance)
        )
        return Probed(groups.mean(self.hz), groups.mean(self.closed), variance, misfit, self.scale)


class Groups:
    """Runs of noisy lines that are worth averaging, since the noise explains all that tells them apart."""

    def __init__(self, hz: Array, values: Array, std: Array, error: Array) -> None:
        starts, weights = [0], (_FAIR_ERROR / np.maximum(error, _FAIR_ERROR)) ** 2
        for line in range(1, len(hz)):
            group = slice(starts[-1], line)
            chance = np.sqrt(std[line] ** 2 + (std[group] ** 2).mean(axis=0) / (line - group.start))
            is_apart = (np.abs(values[group].mean(axis=0) - values[line]) > _APART * chance).any()
            is_full = weights[group].sum() >= 1 or hz[line] > _WIDEST_GROUP * hz[group.start]
            starts += [line] * bool(is_apart or is_full or weights[line] >= 1)
        self._starts, self.sizes = starts, np.diff([*starts, len(hz)])

    def mean(self, values: Array) -> Array:
        """Return each group's mean of values that are given by line."""
        return np.asarray((np.add.reduceat(values, self._starts).T / self.sizes).T)
