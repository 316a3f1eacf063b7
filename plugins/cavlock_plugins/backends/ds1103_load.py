"""How many instructions a sample takes on the DS1103, and whether the sample rate leaves room for them."""

from collections.abc import Iterator

import numpy as np

from cavlock import Limiter

_ASSUMED_CLOCK_HZ = 1e9
# The rest of a period must cover the conversions, RTLib, the interrupt and the processor's stalls.
_LARGEST_SHARE = 0.25
# Instructions in one sample of the RTLib program, fitted to counts of gcc's PowerPC code under qemu.
_HANDLER, _SUPERVISOR = 150, 140
_PER_SENSOR, _PER_ACTUATOR, _PER_STATE, _PER_PRODUCT = 13, 41, 3, 4.1


def instructions(law: Limiter, *, supervised: bool) -> int:
    """Estimate the instructions in one sample, without RTLib's own. The code skips each zero coefficient."""
    system = law.system
    matrices = system.A - np.eye(system.nstates), system.B, system.C, system.D, law.gain, law.direct
    products = sum(int(np.count_nonzero(matrix)) for matrix in matrices if matrix is not None)
    signals = _PER_SENSOR * system.ninputs + _PER_ACTUATOR * system.noutputs
    arithmetic = _PER_STATE * system.nstates + _PER_PRODUCT * products
    return round(float(_HANDLER + _SUPERVISOR * supervised + signals + arithmetic))


def rate_warnings(count: int, period_s: float) -> Iterator[str]:
    """Yield a warning if `count` instructions alone take much of a sample."""
    share = count / _ASSUMED_CLOCK_HZ / period_s
    if share > _LARGEST_SHARE:
        yield (
            f"The DS1103 may not keep up with {1e-3 / period_s:.6g} kHz. A sample takes about {count} "
            f"instructions, or {share:.0%} of its period at an assumed {_ASSUMED_CLOCK_HZ / 1e9:g} GHz and "
            "one instruction a cycle. The converters and RTLib need time besides. That is an "
            "estimate, and was not timed on a board. Lower the order, or the rate to below "
            f"{1e-3 * _LARGEST_SHARE / share / period_s:.0f} kHz; or read cavlock_busy_s on the board "
            "before you connect an actuator."
        )
