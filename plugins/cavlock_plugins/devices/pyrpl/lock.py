"""What holds the lock on a board, and how it passes between the lab's PID and a design.

Two paths are summed at the output: the lab's PID, and the IIR filter followed by a spare PID, the amplifier.
One of them feeds back, and the other holds its last voltage. A single packet swaps their parts, so the output
does not jump, and no blend of two controllers, which could be unstable, ever runs. The IIR is rewritten only
while the lab's PID has the lock. Each step reads the board afresh, so it can follow an interrupted one.
"""

from __future__ import annotations

import ast
from typing import TYPE_CHECKING

import numpy as np

from cavlock import CavlockError
from cavlock.numerics import state_space
from cavlock_plugins.devices.pyrpl.board import (
    ASGS,
    CLOCK_HZ,
    FULL,
    IIR,
    INPUT,
    OFF,
    OUTPUT,
    PIDS,
    SIGNALS,
    SYNC,
    Board,
    module,
    signed,
)

if TYPE_CHECKING:
    from control import StateSpace

_INTEGRAL, _SETPOINT, _P, _I, _FILTER, _LIMITS, _MODE = 0x100, 0x104, 0x108, 0x10C, 0x120, 0x124, 0x12C
_PAUSE_P_AND_I, _DIFFERENTIAL = 0b0011, 0b1000
_LOOPS, _ON, _WORD_LENGTHS, _COEFFICIENTS = 0x100, 0x104, 0x200, 0x8000
_BITS, _FRACTION, SECTIONS = 32, 29, 14
_RING_DOWN_S = 0.05
_GLITCH = 16  # counts; between two words, that does less than one count does in the slowest sample


class Design:
    """The settings of the IIR and its amplifier, from the script of the pyrpl backend."""

    def __init__(self, script: str | bytes) -> None:
        nodes = (node.value for node in ast.parse(script).body if isinstance(node, ast.Assign))
        amplifier, iir = map(ast.literal_eval, nodes)
        self.gain, self.loops = round(amplifier["p"] * 2**12), iir["loops"]
        # A section has four coefficients of two words each, and adds where SciPy subtracts.
        rows = np.array(iir["coefficients"])[:, [0, 1, 4, 5]] * [1, 1, -1, -1]
        self.words = np.zeros(8 * SECTIONS, np.int64)
        self.words[: 2 * rows.size : 2] = np.round(rows.ravel() * 2**_FRACTION)


class Lock:
    """The modules that drive one output. Making it only reads the board, and refuses what it cannot keep."""

    def __init__(self, board: Board, output: str, range_v: float) -> None:
        self._board, self.actuator = board, SIGNALS.index(output)
        self.route = 1 + self.actuator - SIGNALS.index("out1")
        lengths = board.reads(module(IIR) + _WORD_LENGTHS, 3).tolist()
        if lengths != [_BITS, _FRACTION, SECTIONS]:
            raise CavlockError(
                "The board does not run the gateware of PyRPL 0.9.7 or later: its IIR's bits, fractional "
                f"bits and sections are {lengths}. Start PyRPL and lock with one of its PIDs first."
            )
        routes = [board.read(module(each) + OUTPUT) for each in range(max(ASGS) + 1)]
        self.drivers = {each for each, route in enumerate(routes) if route & self.route}
        after_iir = board.readers(IIR)
        if len(found := self.drivers.intersection(PIDS) - after_iir) != 1:
            raise CavlockError(
                f"One PID must drive {output} straight from the error signal, since it holds the lock while "
                f"the IIR is loaded. Found {_names(self.drivers)} on that output. Lock with one PID first."
            )
        (self._pid,) = found
        self.name = SIGNALS[self._pid]
        self.sensor, self._mode = self._get(self._pid, INPUT), self._get(self._pid, _MODE)
        self._amplifier = self._spare(after_iir)
        self._check(output, routes)
        low, high = self._limits = signed(board.reads(module(self._pid) + _LIMITS, 2)).tolist()
        self._low, self._high = max(low, -round(range_v * FULL)), min(high, round(range_v * FULL))
        self.rails = self._low, self._high
        """The counts between which the output can move under the controller in place."""
        if self.runs_design():
            self.rails = self._reach(board.value(self._pid))

    def runs_design(self) -> bool:
        """Return whether the IIR has the lock."""
        return (
            self._amplifier in self.drivers
            and self._get(IIR, INPUT) == self.sensor
            and self._get(IIR, _ON) == 1
            and self._get(self._amplifier, _P) != 0
        )

    def loops(self) -> int:
        """Return the clock cycles in a sample of the IIR."""
        return self._get(IIR, _LOOPS)

    def pid(self) -> StateSpace:
        """Return the K of the lab's PID, with its input filters. It runs on every clock, so is continuous."""
        p = signed(self._get(self._pid, _P), 24) / 2**12
        system = state_space(0, 1, -self._integral_gain(), -p)
        for code in self._filters():
            corner = CLOCK_HZ * 2.0 ** min((code & 0x1F) - 24, 0)
            system = system * state_space(-corner, corner, 1, 0)
        return system

    def to_design(self, design: Design) -> None:
        """Hand the lock to a design, by way of the lab's PID."""
        board, amplifier = self._board, self._amplifier
        self._park()
        if not self._get(amplifier, OUTPUT):
            self._clear_amplifier(IIR)
            self._set(amplifier, OUTPUT, self.route)
        # Switched off, the IIR forgets its states. With no input, it then stays at rest.
        board.write(module(IIR) + _LOOPS, [design.loops, 0])
        self._set(IIR, _FILTER, 0)
        board.write(module(IIR) + _COEFFICIENTS, design.words)
        self._set(IIR, _ON, 1)
        self._set(amplifier, _P, design.gain)
        self._set(self._pid, _MODE, self._mode | _PAUSE_P_AND_I)
        self._limit_amplifier()
        self._swap(to_iir=True)
        self._limit_pid(0)
        self._limit_amplifier()  # now that the lab's PID stands still

    def to_pid(self, error_v: float) -> None:
        """Hand the lock to the lab's PID and free the other modules, adding at most this to the error."""
        amplifier = self._amplifier
        self._park()
        if self._get(amplifier, OUTPUT):
            # The lab's integrator follows a ramp with a steady error, which sets how fast the ramp may be.
            held, step_s = self._board.value(amplifier), 1 / (FULL * abs(self._integral_gain()) * error_v)
            for left in np.linspace(held, 0, abs(held) + 1).round().astype(np.int64).tolist():
                self._set(amplifier, _INTEGRAL, left)
                self._limit_pid(left)
                self._board.wait(step_s)
            self._set(amplifier, OUTPUT, 0)
        self._clear_amplifier(OFF)
        self._set(IIR, _ON, 0)
        self._set(self._pid, _MODE, self._mode)

    def _park(self) -> None:
        """Give the lab's PID the lock, and move the IIR's last voltage into the amplifier's integrator."""
        board, amplifier = self._board, self._amplifier
        if gain := self._get(amplifier, OUTPUT) and self._get(amplifier, _P):
            self._limit_pid(board.value(amplifier))
        self._swap(to_iir=False)
        self.rails = self._low, self._high
        if not gain:
            return
        for _ in board.during(_RING_DOWN_S):
            self._limit_pid(board.value(amplifier))
        first, last = signed(self._get(amplifier, _INTEGRAL), 16), board.value(amplifier)
        # The integrator, the setpoint and p go in one packet, but its words land one after another.
        steps = np.linspace([first, 0, gain], [last, 0, 0], abs(last - first) // _GLITCH + 2)
        for words in steps[1:].round().astype(np.int64):
            board.write(module(amplifier) + _INTEGRAL, words)

    def _swap(self, *, to_iir: bool) -> None:
        """Switch the IIR's input and pause or resume the lab's PID, which are three words apart."""
        bit, sync = 1 << self._pid, self._get(IIR, SYNC)
        words = [self.sensor, 0, 0, sync & ~bit] if to_iir else [OFF, 0, 0, sync | bit]
        self._board.write(module(IIR) + INPUT, words)

    def _clear_amplifier(self, source: int) -> None:
        self._board.write(module(self._amplifier) + _INTEGRAL, [0, 0, 0, 0])
        self._board.write(module(self._amplifier) + _FILTER, [0, -FULL, FULL - 1, 0])  # limits and mode too
        self._set(self._amplifier, INPUT, source)

    def _limit_amplifier(self) -> None:
        """Keep the sum of the two paths within the limits of the lab's PID."""
        held = self._board.value(self._pid)
        self.rails = self._reach(held)
        self._board.write(module(self._amplifier) + _LIMITS, [rail - held for rail in self.rails])

    def _limit_pid(self, held: int) -> None:
        """Do the same while the amplifier holds this voltage. The lab's limits are only ever narrowed."""
        low, high = self._limits
        self._board.write(module(self._pid) + _LIMITS, [low - min(held, 0), high - max(held, 0)])

    def _reach(self, held: int) -> tuple[int, int]:
        return max(self._low, held - FULL), min(self._high, held + FULL - 1)

    def _spare(self, after_iir: set[int]) -> int:
        """Return the PID that can amplify the IIR's output."""
        # In differential mode, each of the first two PIDs reads the input of the other.
        taken = {1 - each for each in PIDS[:2] if self._get(each, _MODE) & _DIFFERENTIAL}
        for each in PIDS:
            is_ours = each in after_iir and self._get(each, OUTPUT) == self.route
            if after_iir <= {each} and each not in taken and (is_ours or self._board.is_idle(each)):
                return each
        raise CavlockError(
            "A design needs the IIR and a second PID, but they are not both free. Set the output_direct of a "
            "spare PID to off, and let no other module read that PID or the IIR."
        )

    def _check(self, output: str, routes: list[int]) -> None:
        pid, runs_design = self._pid, self.runs_design()
        paused = 0 if self._get(pid, SYNC) >> pid & 1 else self._mode & _PAUSE_P_AND_I
        others = self.drivers - {pid, self._amplifier, *ASGS}
        reasons = {
            f"{_names(others)} also drives {output}": others,
            "it drives both outputs": routes[pid] != self.route,
            "the IIR drives an output by itself": routes[IIR],
            "another module reads it, and would lose that signal while a design runs": self._board.readers(
                pid
            ),
            "it is paused": paused and not runs_design,
            "the IIR feeds back beside it": runs_design and paused != _PAUSE_P_AND_I,
            "its i is 0, so it cannot take over an offset": not self._integral_gain(),
            "it has a high-pass input filter": any(code & 0x40 for code in self._filters()),
            "it has a setpoint or is in differential mode, which the IIR cannot share. Subtract in another "
            "PID with p = 1 and i = 0, and let it read that": self._get(pid, _SETPOINT)
            or self._mode & _DIFFERENTIAL,
        }
        for reason, holds in reasons.items():
            if holds:
                raise CavlockError(f"The lock on {self.name} cannot be tuned, because {reason}.")

    def _integral_gain(self) -> float:
        return float(signed(self._get(self._pid, _I), 24) / 2**32 * CLOCK_HZ)

    def _filters(self) -> list[int]:
        return [code for code in self._get(self._pid, _FILTER).to_bytes(4, "little") if code & 0x80]

    def _get(self, number: int, register: int) -> int:
        return self._board.read(module(number) + register)

    def _set(self, number: int, register: int, word: int) -> None:
        self._board.write(module(number) + register, word)


def _names(numbers: set[int]) -> str:
    return " and ".join(SIGNALS[each] for each in sorted(numbers)) or "nothing"
