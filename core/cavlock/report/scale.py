"""The scale along an axis: positions, limits, ticks, and the points that are worth drawing."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from cavlock.arrays import Array

_PREFIXES = {0: "", 1: "k", 2: "M", 3: "G"}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def position(values: Any, log: bool) -> Array:
    """Return where values lie along an axis: a logarithmic one is a linear axis of exponents."""
    values = np.asarray(values, float)
    return np.asarray(np.log10(np.where(values > 0, values, np.nan)) if log else values)


def extent(arrays: Sequence[Array], margin: float) -> tuple[float, float]:
    """Return the limits that hold every finite position, with this share to spare at each end."""
    values = np.concatenate([np.empty(0), *arrays])
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
    room = margin * (high - low) if high - low > 1e-9 * abs(high) else 0.5 * abs(high) or 1.0
    return low - room, high + room


def thinned(x: Array, y: Array, bins: int) -> tuple[Array, Array]:
    """Return only the points that are `worth_keeping`."""
    kept = worth_keeping(x, y, bins)
    return x[kept], y[kept]


def worth_keeping(x: Array, y: Array, bins: int) -> Array:
    """Return the indices of the ends, and of the extremes and first gap in each of `bins` steps of x."""
    if len(x) <= 2 * bins:
        return np.arange(len(x))
    step = np.minimum(((x - x[0]) / (x[-1] - x[0]) * bins).astype(int), bins - 1)
    starts = np.flatnonzero(np.diff(step, prepend=-1))
    lowest, highest = (np.lexsort((sign * y, step))[starts] for sign in (1, -1))
    gaps = np.flatnonzero(np.isnan(y))
    first_gaps = gaps[np.unique(step[gaps], return_index=True)[1]]
    return np.unique(np.r_[0, lowest, highest, first_gaps, len(x) - 1])


def thinned_path(x: Array, y: Array, cell: float) -> tuple[Array, Array]:
    """Keep the points of a path in a plane at which it enters another square of this size."""
    cells = np.nan_to_num(np.floor(np.c_[x, y] / cell), nan=0.5)
    kept = np.diff(cells, axis=0, prepend=np.inf).any(axis=1)
    return x[kept], y[kept]


def ticks(
    low: float, high: float, most: int, *, log: bool, degrees: bool = False, prefixed: bool = False
) -> dict[float, str]:
    """Return each tick's label by its position."""
    if log and high - low >= 2:
        stride = math.ceil((high - low) / most)
        values = 10.0 ** (stride * np.arange(math.floor(low / stride), high / stride + 1e-6)).clip(-308, 308)
    elif log and high - low >= 0.8:
        values = np.outer(10.0 ** np.arange(math.floor(low), high + 1), [1, 2, 5]).ravel()
    elif degrees and high - low > 150:
        step = 45 * 2 ** max(math.ceil(math.log2((high - low) / most / 45)), 0)
        values = step * np.arange(math.floor(low / step), high / step + 1)
    else:
        ends = (10**low, 10**high) if log else (low, high)
        values = np.asarray(MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(*ends))
        values[np.abs(values) < 1e-9 * (ends[1] - ends[0])] = 0
    slack = 1e-6 * (high - low)
    pairs = zip(position(values, log).tolist(), values.tolist(), strict=True)
    shown = {at: value for at, value in pairs if low - slack <= at <= high + slack}
    if log and high - low >= 2 and not all(-3.1 < at < (12 if prefixed else 4.1) for at in shown):
        return {at: "10" + str(round(at)).translate(_SUPERSCRIPTS) for at in shown}
    return {at: _label(value, prefixed) for at, value in shown.items()}


def _label(value: float, prefixed: bool) -> str:
    thousands = int(math.log10(value) / 3 + 1e-9) if prefixed and 1 <= value < 1e12 else 0
    scaled = value / 1000**thousands
    if 0 < abs(scaled) < 1e-3:
        text = np.format_float_scientific(scaled, precision=3, trim="-", exp_digits=1)
    else:
        text = f"{scaled:.6g}"
    return text.replace("-", "\N{MINUS SIGN}").replace(".e", "e") + _PREFIXES[thousands]
