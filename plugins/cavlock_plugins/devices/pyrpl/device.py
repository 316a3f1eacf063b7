"""The device, and its connection: what runs, what is on trial, and what to return to."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import pairwise
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from cavlock import CavlockError, Controller, Export, LockDisturbedError, Settings, create
from cavlock.numerics import Array, bilinear
from cavlock_plugins.devices.guards import check_capture, check_excitation
from cavlock_plugins.devices.pyrpl.board import CLOCK_HZ, Board
from cavlock_plugins.devices.pyrpl.instruments import LONGEST, POINTS, Instruments
from cavlock_plugins.devices.pyrpl.lock import SECTIONS, Design, Lock

_SCRIPT = "pyrpl_lock.py"
_LOOPS = [2**power for power in range(2, 10)]  # the IIR's divisors that the scope has too
_LEAST_RANGE_V = 1e-3  # eight counts
_CALM_S = 0.1  # for a loop to recover, or to show that it does not
_RAMP_ERROR = 0.1  # of the linear range, while the lab's PID takes over an offset


class Pyrpl(Settings):
    """A Red Pitaya on which one of PyRPL's PIDs holds the lock. It needs the extra `pyrpl`.

    That PID must integrate, have no setpoint, and drive its output alone. A design runs in the IIR and a
    spare PID, within the first one's voltage limits. The excitation takes a spare generator and the scope,
    whose longest capture is 8.6 s. The board has no watchdog, so only the host can undo a bad design.
    """

    backend: ClassVar[str] = "pyrpl"

    hostname: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$")
    """The board's name or IPv4 address. PyRPL logs in as root, with the password in the environment variable
    REDPITAYA_PASSWORD if it is not the factory's."""
    output: Literal["out1", "out2"] = "out1"
    """The output that drives the actuator. The sensor is the input of the PID that drives it."""

    def connect(self, existing: Controller) -> PyrplConnection:
        """Find the lock on the board, and write nothing to it."""
        if existing.system.D.size > 1:
            raise CavlockError(f"The pyrpl device holds one loop; found {existing}.")
        for each in (*existing.sensors, *existing.actuators):
            if not _LEAST_RANGE_V <= (each.range or each.linear_range or 1) <= 1:
                raise CavlockError(
                    f"The pyrpl device works in PyRPL's volts, so a range must be from {_LEAST_RANGE_V:g} to "
                    f"1. Under [signals], {each.name!r} has {each.range or each.linear_range:g}."
                )
        loops = round(CLOCK_HZ * existing.dt)
        if loops not in _LOOPS or not math.isclose(loops, CLOCK_HZ * existing.dt, rel_tol=1e-8):
            raise CavlockError(
                "PyRPL's scope runs only at 125 MHz divided by a power of two, so the pyrpl device needs "
                f"one of the sample rates {', '.join(f'{CLOCK_HZ / each:.12g}' for each in _LOOPS)} Hz."
            )
        with ExitStack() as undo:
            board = Board(self.hostname)
            undo.callback(board.close)
            connection = PyrplConnection(board, self.output, existing, loops)
            undo.pop_all()
        return connection


class PyrplConnection:
    """A `Connection` to a board. Its captures are of the plant alone, without the IIR's hold and delay."""

    samples, sampled = POINTS // 4, False

    def __init__(self, board: Board, output: str, existing: Controller, loops: int) -> None:
        (sensor,), (actuator,) = existing.sensors, existing.actuators
        self._board, self._loops, self._fault, self._is_closed = board, loops, "", False
        self.max_order = 2 * min(loops, SECTIONS) - 1
        self._linear_v = min(sensor.linear_range or sensor.range or 1, 1)
        self._lock = Lock(board, output, actuator.range or 1)
        self._instruments = Instruments(board, self._lock, self._linear_v)
        pid = existing.with_system(bilinear(self._lock.pid(), existing.dt))
        self._pid = self._good = Export({"pyrpl_pid.txt": f"{self._lock.name} holds the lock.\n"}, pid)
        self._claimed: Controller | None = None
        if self._lock.runs_design():
            # The IIR's coefficients cannot be read, so the study gives them, and each response tests that.
            if self._lock.loops() != loops:
                raise _unknown_design(f"it samples at {CLOCK_HZ / self._lock.loops():.12g} Hz")
            self._good = create("backend", Pyrpl.backend).export(existing).value
            self._claimed = existing
        self._running: Export | None = self._good  # None in the midst of a hand-over

    def running(self) -> Export:
        """Return the controller in place, and forget any fault."""
        self._fault = ""
        return self._running or self._install(self._good)

    def record(self, samples: int, hold: int) -> Array:
        """Capture the signals with no excitation."""
        self._check(samples, hold)
        with self._protected():
            self._instruments.silence()
            return self._instruments.record(samples, hold, self._loops)

    def respond(self, actuator: int, wave: Array, hold: int, periods: int) -> Array:
        """Fade a wave in, let the loop settle, average the periods, and fade it out."""
        self._check(len(wave), hold)
        check_excitation(actuator, 1, periods)
        if not (peak := np.abs(wave).max()) < 1:
            raise CavlockError(f"An excitation needs a peak below 1 V; found {peak:g} V.")
        with self._protected():
            capture = self._instruments.respond(wave, hold, periods, self._loops)
        if self._claimed:
            _require_controller(self._claimed, wave, hold, capture)
        return capture

    def load(self, export: Export) -> None:
        """Hand the lock to an export's controller, on trial until `confirm`. `close` undoes a trial."""
        known = [
            each for each in (self._pid, self._good, self._running) if each and each.files == export.files
        ]
        if not known and (_SCRIPT not in export.files or Design(export.files[_SCRIPT]).loops != self._loops):
            raise CavlockError(
                "The pyrpl device loads only what `running` gave, or an export of the pyrpl backend for "
                f"{CLOCK_HZ / self._loops:.12g} Hz; found {export.realized} in {list(export.files)}."
            )
        if (export := known[0] if known else export) is not self._running:
            self._install(export)
        try:  # nothing else would stop an unstable design until the next capture
            self._instruments.watch(_CALM_S)
        except LockDisturbedError as cause:
            self._protect(cause)

    def confirm(self) -> None:
        """Make the controller in place the one to return to."""
        with self._protected():
            self._instruments.watch(_CALM_S)
        self._good = self.running()

    def close(self) -> None:
        """End any excitation, undo an unconfirmed load, and let go of the board."""
        if self._is_closed:
            return
        try:
            self._instruments.silence()
            if self._running is not self._good:
                self._install(self._good)
        finally:
            self._is_closed = True
            self._board.close()

    def _install(self, export: Export) -> Export:
        self._running = self._claimed = None
        if export is self._pid:
            self._lock.to_pid(_RAMP_ERROR * self._linear_v)
        else:
            self._lock.to_design(Design(export.files[_SCRIPT]))
        self._running = export
        return export

    def _check(self, samples: int, hold: int) -> None:
        check_capture(samples, hold, self.samples)
        if (cycles := samples * hold * self._loops) > LONGEST:
            raise CavlockError(
                f"PyRPL's scope holds {LONGEST / CLOCK_HZ:.3g} s, and a capture of {cycles / CLOCK_HZ:.3g} "
                "s was asked for. Lower record_s under [device]."
            )

    @contextmanager
    def _protected(self) -> Iterator[None]:
        if self._fault:
            raise LockDisturbedError(self._fault)
        try:
            yield
        except LockDisturbedError as cause:
            self._protect(cause)
            raise LockDisturbedError(self._fault) from None

    def _protect(self, cause: LockDisturbedError) -> None:
        """Return to the last good controller, and to the lab's PID if that does not calm the loop."""
        if self._running is not self._good:
            self._install(self._good)
        is_calm = self._calms()
        if not is_calm and self._good is not self._pid:
            self._good = self._pid
            self._install(self._pid)
            is_calm = self._calms()
        self._fault = (
            f"{cause}, so any excitation was stopped. The board now runs "
            f"{'its own PID' if self._good is self._pid else 'the last good design'}"
            f"{'' if is_calm else ', and is still out of range: check the lock'}."
        )

    def _calms(self) -> bool:
        self._board.wait(_CALM_S)
        with suppress(LockDisturbedError):
            self._instruments.watch(_CALM_S)
            return True
        return False


def _require_controller(claimed: Controller, wave: Array, hold: int, capture: Array) -> None:
    """Raise if, in some octave, the output less the excitation is clearly not -K times the error."""
    lines = np.arange(1, len(wave) // 8)
    w, y, u = np.fft.rfft(np.c_[wave, capture], axis=0)[lines].T
    hz = lines / (len(wave) * hold * claimed.dt)
    fed_back = claimed.response(hz)[:, 0, 0] * np.exp(-1j * np.pi * hz * claimed.dt) * y
    edges = [0, *(2**power for power in range(4, len(lines).bit_length() + 1))]
    for band in (slice(*pair) for pair in pairwise(edges)):
        drive, misfit = w[band], (u - w + fed_back)[band]
        power, common = np.vdot(drive, drive).real, np.vdot(drive, misfit)
        # Five times the standard deviation that the part of the misfit which the drive cannot explain gives.
        scatter = 5 * math.sqrt(max(power * np.vdot(misfit, misfit).real - abs(common) ** 2, 0) / len(drive))
        if abs(common) > scatter + 0.1 * (np.abs(drive * fed_back[band]).sum() + power / 2):
            raise _unknown_design(f"its measured response differs near {hz[band].mean():.3g} Hz")


def _unknown_design(reason: str) -> CavlockError:
    return CavlockError(
        f"The board's IIR holds the lock, but not with the study's [existing] controller: {reason}. Its "
        "coefficients cannot be read, so give the result.json of that design under [existing]."
    )
