"""A controller on trial. This is the one place that puts the earlier one back."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from cavlock.errors import CavlockError
from cavlock.interfaces import Export
from cavlock.tuning.measurement.instrument import Instrument

_SAME = 1e-3


def same_controller(one: Export, other: Export) -> bool:
    """Say whether two exports run the same law, in whatever states."""
    assert one.realized
    assert other.realized
    hz = np.geomspace(1e-5, 0.45, 60) / max(one.realized.dt, other.realized.dt)
    first, second = one.realized.response(hz), other.realized.response(hz)
    return bool((np.abs(first - second).max(axis=(1, 2)) <= _SAME * np.abs(first).max(axis=(1, 2))).all())


@contextmanager
def on_trial(instrument: Instrument, new: Export, old: Export) -> Iterator[Callable[[], None]]:
    """Load a controller, and give the function that keeps it. Any other way out restores the old one."""
    is_kept = False

    def keep() -> None:
        nonlocal is_kept
        instrument.confirm()
        is_kept = True

    def restore() -> None:
        # A device that has fallen back by itself has chosen what is safe, which may not be the old one.
        if not is_kept and same_controller(instrument.running(), new):
            instrument.load(old)
            instrument.confirm()

    try:
        instrument.load(new)
        yield keep
    except BaseException:
        with suppress(CavlockError):  # the first error is the one to report
            restore()
        raise
    restore()
