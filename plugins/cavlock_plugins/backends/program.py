"""The numbers that controller.c runs on, in its precision, and test vectors for them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from cavlock import CavlockError
from cavlock.numerics import Array
from cavlock_plugins.backends.anti_windup import anti_windup_laws
from cavlock_plugins.backends.block_form import BlockForm
from cavlock_plugins.backends.limits import Interval

Precision = Literal["double", "float"]

_TOLERANCE = {"double": 1e-10, "float": 1e-4}
_MOST_SAMPLES = 64
_MOST_GROWTH = 30  # of a rounding error over the run, which the tolerances leave room for
_LEAST_GROWTH = 1.001  # a sample; any controller that grows more slowly gets the whole run
_OVERDRIVE = 20  # the second half's inputs over the first's, which take an output halfway to its limit


class Vectors(NamedTuple):
    """Inputs and the outputs that they must give, one row for each sample."""

    y: Array
    u: Array
    started: Array
    """The output for the first y, after a start from the last u."""
    tolerance: Array


@dataclass(frozen=True)
class Program:
    """A realisation with its limits and gains, each number exact in `precision`."""

    form: BlockForm
    windup: Array
    direct: Array
    low: Array
    high: Array
    precision: Precision
    fade: int = 0
    """The samples over which a start fades in the error that it finds."""

    @classmethod
    def variants(cls, form: BlockForm, limits: Sequence[Interval], precision: Precision) -> dict[str, Self]:
        """Round a realisation, and return it under each anti-windup law that suits what is left of it."""
        f, b, c, d = (_rounded(matrix, precision) for matrix in (form.f, form.b, form.c, form.d))
        form = BlockForm(f, b, c, d, form.blocks)
        low, high = np.array(limits, float).T
        laws = anti_windup_laws(form, np.isfinite(low) | np.isfinite(high))
        if precision == "float":
            low, high = -_float_at_most(-low), _float_at_most(high)
            if np.any(low >= high):
                raise CavlockError('The output limits are too close for a float. Use precision = "double".')
        return {
            name: cls(form, _rounded(gain, precision), _rounded(direct, precision), low, high, precision)
            for name, (gain, direct) in laws.items()
        }

    @property
    def limited(self) -> list[int]:
        """The actuators that have a limit."""
        return np.flatnonzero(np.isfinite(self.low) | np.isfinite(self.high)).tolist()

    @property
    def output_order(self) -> list[int]:
        """The actuators, with those that follow another's limited output last."""
        return sorted(range(len(self.low)), key=lambda i: bool(self.direct[i].any()))

    def vectors(self) -> Vectors:
        """Return a run whose first half is small, and whose second half reaches the limits."""
        form = self.form
        # An unstable controller amplifies rounding errors, so its run is cut short.
        growth = np.abs(1 + np.linalg.eigvals(form.f)).max(initial=0)
        count = int(np.clip(math.log(_MOST_GROWTH) / math.log(max(growth, _LEAST_GROWTH)), 2, _MOST_SAMPLES))
        peaks = np.abs(form.b).max(axis=0, initial=0)
        y = np.random.default_rng(0).uniform(-0.5, 1, (count, len(peaks)))
        y *= np.where(peaks > 0, peaks[peaks > 0].min(initial=1) / np.where(peaks > 0, peaks, 1), 1)
        unlimited = replace(self, low=np.full_like(self.low, -np.inf), high=np.full_like(self.high, np.inf))
        used = (np.abs(unlimited._run(y)[0]).max(axis=0) / (self.high / 2 - self.low / 2)).max()
        y *= np.clip(0.5 / used, 1e-20, 1e20) if used else 1
        y[count // 2 :] *= _OVERDRIVE
        u, terms = self._run(y)
        started, start_terms = self._run(0 * y[:1] if self.fade else y[:1], u[-1])
        return Vectors(y, u, started[0], _TOLERANCE[self.precision] * np.maximum(terms, start_terms))

    def _run(self, inputs: Array, bias: Array | float = 0.0) -> tuple[Array, Array]:
        """Return the outputs, and for each actuator the largest size of the terms that were summed."""
        form = self.form
        x = np.zeros(len(form.f))
        outputs, terms = [], []
        for y in inputs:
            wanted = bias - (form.c @ x + form.d @ y)
            wanted -= self.direct @ (wanted - np.clip(wanted, self.low, self.high))
            outputs.append(np.clip(wanted, self.low, self.high))
            sizes = np.abs(bias) + np.abs(form.c) @ np.abs(x) + np.abs(form.d) @ np.abs(y)
            terms.append(sizes + np.abs(self.direct) @ sizes)
            x = x + form.f @ x + form.b @ y + self.windup @ (wanted - outputs[-1])
        return np.array(outputs), np.max(terms, axis=0)


def _rounded(values: Array, precision: Precision) -> Array:
    if precision == "double":
        return values
    single, largest = np.finfo(np.float32), np.abs(values).max(initial=0)
    if largest > float(single.max) or 0 < largest < float(single.tiny):
        raise CavlockError(
            f'A coefficient of {largest:g} does not fit a float. Use precision = "double", or other units.'
        )
    return np.where(np.abs(values) < float(single.tiny), 0, values).astype(np.float32).astype(float)


def _float_at_most(values: Array) -> Array:
    """Round down, so that no output passes the limit that was asked for."""
    with np.errstate(over="ignore"):
        nearest = values.astype(np.float32)
    return np.where(nearest > values, np.nextafter(nearest, np.float32(-np.inf)), nearest).astype(float)
