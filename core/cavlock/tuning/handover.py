"""A controller on trial. This is the one place that puts the earlier one back."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from cavlock.errors import CavlockError, LockDisturbedError
from cavlock.interfaces import Export
from cavlock.tuning.measurement.instrument import Instrument

_SAME = 1e-3
_ROUNDED = 0.05  # as much as the conformance tests allow a device


class Trial(NamedTuple):
    """A controller that is loaded, but not yet kept."""

    running: Export
    """As the device reports it."""
    keep: Callable[[], None]


def same_controller(one: Export, other: Export) -> bool:
    """Say whether two exports run the same law, in whatever states."""
    return _gap(one, other) <= _SAME


@contextmanager
def on_trial(instrument: Instrument, new: Export) -> Iterator[Trial]:
    """Load a controller, and check that the device runs it. Any way out but `keep` restores the old one."""
    # Asked afresh, since the device may have given up a controller while the design was being made.
    old, loaded, is_kept = instrument.running(), None, False

    def keep() -> None:
        nonlocal is_kept
        instrument.confirm()
        is_kept = True

    def restore() -> None:
        if is_kept:
            return
        # A device that has fallen back by itself has chosen what is safe, which may not be the old one.
        running = instrument.running()
        if same_controller(running, loaded) if loaded else _gap(running, new) <= _ROUNDED:
            instrument.load(old)
            instrument.confirm()

    try:
        instrument.load(new)
        instrument.record(1)  # reports a fault, which `running` would forget
        loaded = instrument.running()
        if not _gap(loaded, new) <= min(_ROUNDED, max(_gap(loaded, old), _SAME)):
            raise LockDisturbedError("It does not run the controller that it was given.")
        yield Trial(loaded, keep)
    except BaseException:
        with suppress(CavlockError):  # the first error is the one to report
            restore()
        raise
    restore()


def _gap(one: Export, other: Export) -> float:
    """Return the greatest difference of two controllers' responses, as a share of the first."""
    assert one.realized
    assert other.realized
    hz = np.geomspace(1e-5, 0.45, 60) / max(one.realized.dt, other.realized.dt)
    first, second = one.realized.response(hz), other.realized.response(hz)
    gap, size = (np.abs(each).max(axis=(1, 2)) for each in (first - second, first))
    return float((gap / np.maximum(size, np.finfo(float).tiny ** 0.5)).max())
