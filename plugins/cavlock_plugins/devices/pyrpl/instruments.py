"""Exciting a lock with the board's signal generator, and capturing it with the scope."""

from __future__ import annotations

import math

import numpy as np

from cavlock import CavlockError, LockDisturbedError
from cavlock.numerics import Array
from cavlock_plugins.devices.pyrpl.board import (
    ASGS,
    CLOCK_HZ,
    FULL,
    INPUT,
    OUTPUT,
    SCOPE,
    SIGNALS,
    Board,
    module,
    signed,
)
from cavlock_plugins.devices.pyrpl.lock import Lock

POINTS = 2**14
"""The length of the scope's buffers, and of a generator's table."""
LONGEST = 2**30
"""The clock cycles in the longest capture. The generator's phase wraps at the same number."""
_STATE, _TRIGGER, _AFTER_TRIGGER, _NEWEST, _AVERAGE, _STAMP = (
    SCOPE + each for each in (0x0, 0x4, 0x10, 0x18, 0x28, 0x164)
)
_ARMED, _RESET, _AT_ONCE = 1, 2, 1
_GENERATORS, _AMPLITUDE, _CYCLES = 0x40200000, 0x4, 0x18
_PLAY, _STOP = 0x11, 0xC0  # triggered and wrapping; reset and silent
# The wave leaves the generator 2 cycles after its stamp, and the scope reads the output 5 later, behind the
# adders. The backend's delay ends before those, so moving u back to there counts them once, in the plant.
_LATE = np.array([2, 7])
_SETTLING_S = 0.05  # the least time for a fade, or for the loop to settle
_DOWNLOAD_S, _SPARE_S = 0.15, 2.0  # what a burst allows for each capture's transfer, and for a busy host


class Instruments:
    """The scope and a free generator. While they work, the host watches the error and the output."""

    def __init__(self, board: Board, lock: Lock, linear_v: float) -> None:
        self._board, self._lock, self._linear = board, lock, min(linear_v * FULL, FULL - 2)
        # A generator that plays bursts into this output was left there by a host that died.
        left = [each for each in ASGS if each in lock.drivers and board.read(_own(each) + _CYCLES)]
        free = left or [each for each in reversed(ASGS) if board.is_idle(each)]
        if not free or lock.drivers.intersection(ASGS) - {free[0]}:
            raise CavlockError(
                f"The excitation needs a free generator, and none may drive {SIGNALS[lock.actuator]}. Set "
                "the output_direct of asg0 or asg1 to off. An offset belongs in the ival of the lock's PID."
            )
        self._generator, self._is_routed = free[0], bool(left)

    def watch(self, seconds: float) -> None:
        """Let time pass. Raise if the error leaves its linear range, or the output rails."""
        for _ in self._board.during(seconds):
            self._glance()

    def record(self, samples: int, hold: int, loops: int) -> Array:
        """Return the error and the output in volts, each sample the mean over `hold` of the IIR's."""
        # The IIR takes single readings, with all their noise. So does the scope, where its buffer allows.
        each = min(hold, POINTS // samples)
        self._capture(loops * hold // each, averaged=each < hold)
        counts = np.roll(self._download(), -1 - self._board.read(_NEWEST), axis=0)
        return np.asarray(counts[-samples * each :].reshape(samples, each, 2).mean(axis=1) / FULL)

    def respond(self, wave: Array, hold: int, periods: int, loops: int) -> Array:
        """Play a wave, and return the mean period of the error and the output in volts.

        Where the scope runs faster than the IIR, only the IIR's band is kept, and both signals are divided by
        the droop of a step. So the wave appears as given, and y over u has no hold or alias in it.
        """
        period = len(wave) * hold * loops  # times are in clock cycles
        decimation, fade_s = max(period // POINTS, 1), max(_SETTLING_S, period / CLOCK_HZ / 8)
        step = max(decimation, loops)
        lines = np.arange(period // step // 2 + 1)
        burst_s = 3 * fade_s + periods * (POINTS * decimation / CLOCK_HZ + _DOWNLOAD_S) + _SPARE_S
        repeats, total = math.ceil(burst_s * CLOCK_HZ / period), np.zeros((len(lines), 2), complex)
        # A burst that has ended stays on its first entry, so that is the least value, and is set to 0.
        first = int(np.abs(wave).argmin())
        try:
            amplitude, began = self._play(np.roll(wave, -first), period, repeats)
            self._fade(0, amplitude, fade_s)
            self.watch(fade_s)
            for _ in range(periods):
                # The buffer is a ring of whole periods, so only the time of its first place matters.
                start = self._capture(decimation, averaged=True) - began + first * hold * loops
                counts = self._download().reshape(-1, period // decimation, 2).mean(axis=0)
                turns = np.outer(lines, start % period + (decimation - step) / 2 - _LATE) / period
                spectrum = np.fft.rfft(counts, axis=0, norm="forward")[lines]
                total += spectrum * np.exp(-2j * np.pi * turns)
            if self._restart_scope() - began > repeats * period:
                raise CavlockError(
                    "The excitation ended by itself before the captures did, so the link or this computer is "
                    "too slow. Use a wired network."
                )
            self._fade(amplitude, 0, fade_s)
        finally:
            self.silence()
        total /= (np.sinc(lines * step / period) / np.sinc(lines * decimation / period))[:, None]
        counts = np.fft.irfft(total, period // step, axis=0, norm="forward") / periods
        return np.asarray(counts.reshape(len(wave), -1, 2).mean(axis=1) / FULL)

    def silence(self) -> None:
        """Take the generator off the output."""
        if self._is_routed:
            self._board.write(module(self._generator) + OUTPUT, 0)
            self._command(_STOP)
            self._is_routed = False

    def _play(self, wave: Array, period: int, repeats: int) -> tuple[int, int]:
        """Start a burst at no amplitude. Return the amplitude that gives the wave, and when it began."""
        board, own, index = self._board, _own(self._generator), ASGS.index(self._generator)
        amplitude = math.floor(np.abs(wave).max() * FULL) + 1
        table = np.repeat(np.round(wave * FULL**2 / amplitude).clip(max=FULL - 1), POINTS // len(wave))
        table[0] = 0
        self._command(_STOP)
        board.write(_GENERATORS + 0x10000 * (1 + index), table.astype(np.int64))
        board.write(own + _AMPLITUDE, [0, LONGEST - 1, 0, LONGEST // period])  # last phase, first, and step
        board.write(own + _CYCLES, [repeats, 0])
        self._is_routed = True
        board.write(module(self._generator) + OUTPUT, self._lock.route)
        board.write(_AFTER_TRIGGER, POINTS)
        self._restart_scope()
        board.write(_TRIGGER, self._generator)
        self._command(_PLAY)
        return amplitude, self._stamp()

    def _restart_scope(self) -> int:
        self._board.write(_STATE, _ARMED | _RESET)
        return self._stamp()

    def _stamp(self) -> int:
        """Return the time of the scope's last reset or trigger."""
        low, high = self._board.reads(_STAMP, 2).tolist()
        return int(low + (high << 32))

    def _command(self, bits: int) -> None:
        shift = 16 * ASGS.index(self._generator)  # the two generators share this word
        self._board.write(_GENERATORS, self._board.read(_GENERATORS) & ~(0xFFFF << shift) | bits << shift)

    def _fade(self, start: int, end: int, seconds: float) -> None:
        for share in self._board.during(seconds):
            level = start + (end - start) * math.sin(math.pi / 2 * share) ** 2
            self._board.write(_own(self._generator) + _AMPLITUDE, round(level))
            self._glance()
        self._board.write(_own(self._generator) + _AMPLITUDE, end)

    def _capture(self, decimation: int, *, averaged: bool) -> int:
        """Fill the scope's buffers, and return the time at which their first place was first written."""
        board = self._board
        for channel, signal in zip(ASGS, (self._lock.sensor, self._lock.actuator), strict=True):
            board.write(module(channel) + INPUT, signal)  # the scope's inputs have the generators' numbers
        board.write(_AFTER_TRIGGER, [POINTS, decimation])
        board.write(_AVERAGE, int(averaged))
        start = self._restart_scope()
        board.write(_TRIGGER, _AT_ONCE)
        for _ in board.during(POINTS * decimation / CLOCK_HZ + _SPARE_S):
            self._glance()
            if not board.read(_STATE) & _ARMED:
                return start
        raise CavlockError("The board's scope did not finish. Close any other PyRPL that uses this board.")

    def _download(self) -> Array:
        counts = np.transpose([signed(self._board.reads(SCOPE + 0x10000 * each, POINTS)) for each in (1, 2)])
        self._guard(np.abs(counts[:, 0]).max(), counts[:, 1].min(), counts[:, 1].max())
        return counts

    def _glance(self) -> None:
        """Read both signals as they are. That is quicker than a capture, and averages no oscillation away."""
        output = self._board.value(self._lock.actuator)
        self._guard(abs(self._board.value(self._lock.sensor)), output, output)

    def _guard(self, error: int, lowest: int, highest: int) -> None:
        low, high = self._lock.rails
        if error > self._linear:
            name = SIGNALS[self._lock.sensor]
            raise LockDisturbedError(f"The error on {name} left its linear range, at {error / FULL:.3g} V")
        if lowest <= low or highest >= high:
            rail = (low if lowest <= low else high) / FULL
            raise LockDisturbedError(f"{SIGNALS[self._lock.actuator]} reached its limit of {rail:.3g} V")


def _own(generator: int) -> int:
    return _GENERATORS + 0x20 * ASGS.index(generator)
