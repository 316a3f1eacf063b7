"""The registers of PyRPL's gateware, reached through PyRPL's own client.

PyRPL's module objects are not used. Making one writes to the board, and so does the first reading of an input
or an output_direct, which opens the loop. Their setters also send only one word a packet.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cavlock import CavlockError

CLOCK_HZ = 125e6
FULL = 2**13
"""The counts in a volt, which is also the range of every signal."""
SIGNALS = (
    *("pid0", "pid1", "pid2", "trig", "iir", "iq0", "iq1", "iq2"),
    *("asg0", "asg1", "in1", "in2", "out1", "out2", "iq2_2", "off"),
)
"""A signal's position here selects it as an input. The first ten are modules that can drive an output."""
PIDS, ASGS, IIR, OFF = (0, 1, 2), (8, 9), 4, 15
INPUT, OUTPUT, SYNC, VALUE = 0x0, 0x4, 0xC, 0x10
"""The registers that every module has. One SYNC serves them all, with a bit for each."""
SCOPE = 0x40100000
_CLOCK = SCOPE + 0x15C
_READERS = (*range(8), 10, 11)  # the modules and the slow outputs, without the scope's two channels


def module(number: int) -> int:
    """Return the address of a module's registers."""
    return 0x40300000 + 0x10000 * number


def signed(word: Any, bits: int = 14) -> Any:
    """Return the two's complement numbers in the low bits of words."""
    return (word + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)


class Board:
    """A line to one board. Opening it starts PyRPL's server there, and writes no register."""

    def __init__(self, hostname: str) -> None:
        # PyRPL starts Qt when imported, which aborts where there is no screen.
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
        try:
            with warnings.catch_warnings():  # it also turns some of NumPy's warnings into errors
                from pyrpl import RedPitaya
        except ImportError as error:
            raise CavlockError(
                f'The pyrpl device needs PyRPL and Qt ({error}). Run: pip install "cavlock[pyrpl]"'
            ) from error
        without_modules = type("RedPitaya", (RedPitaya,), {"cls_modules": []})
        try:
            self._link = without_modules(
                hostname=hostname, reloadfpga=False, reloadserver=False, autostart=True, leds_off=False
            )
        except Exception as error:
            raise CavlockError(f"PyRPL could not reach {hostname!r}: {str(error).strip()}") from error
        self._hostname, self._is_midway = hostname, False

    def reads(self, address: int, count: int) -> NDArray[np.int64]:
        """Return consecutive words."""
        return np.array(self._transfer(self._link.client.reads, address, count), np.int64)

    def read(self, address: int) -> int:
        """Return one word."""
        return int(self.reads(address, 1)[0])

    def write(self, address: int, words: ArrayLike) -> None:
        """Write consecutive words. The server has the whole packet before it writes any of them."""
        self._transfer(self._link.client.writes, address, (np.atleast_1d(words) % 2**32).tolist())

    def value(self, signal: int) -> int:
        """Return a signal's present value, in counts."""
        return int(signed(self.read(module(signal) + VALUE)))

    def readers(self, signal: int) -> set[int]:
        """Return the modules whose input is this signal."""
        return {each for each in _READERS if self.read(module(each) + INPUT) == signal}

    def is_idle(self, number: int) -> bool:
        """Return whether a module drives no output and feeds no other."""
        return not self.read(module(number) + OUTPUT) and not self.readers(number)

    def clock(self) -> int:
        """Return the count of the board's clock, which wraps at 32 bits."""
        return self.read(_CLOCK)

    def during(self, seconds: float) -> Iterator[float]:
        """Yield the share of this time that has passed, again and again, by the board's own clock."""
        last, passed = self.clock(), 0.0
        while passed < seconds:
            yield passed / seconds
            now = self.clock()
            if now == last:
                raise CavlockError(
                    f"The clock of {self._hostname!r} stands still. Is PyRPL's gateware loaded?"
                )
            last, passed = now, passed + (now - last) % 2**32 / CLOCK_HZ

    def wait(self, seconds: float) -> None:
        """Let time pass."""
        for _ in self.during(seconds):
            pass

    def close(self) -> None:
        """Stop the server. The gateware runs on."""
        self._link.end_all()

    def _transfer(self, call: Callable[[int, Any], Any], address: int, argument: Any) -> Any:
        try:
            if self._is_midway:  # after Ctrl-C, the last reply may still be on its way
                self._link.client.restart()
            self._is_midway = True
            reply = call(address, argument)
        except Exception as error:
            raise CavlockError(f"The link to {self._hostname!r} broke: {error}") from error
        if reply is None:
            raise CavlockError(f"The link to {self._hostname!r} broke: the board does not answer.")
        self._is_midway = False
        return reply
