"""The host's side of tunable_link.c."""

import math
import struct
import time
import zlib
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cavlock import CavlockError, Controller, Export, LockDisturbedError
from cavlock.numerics import Array
from cavlock_plugins.devices.guards import check_capture, check_excitation
from cavlock_plugins.devices.link.description import Description
from cavlock_plugins.devices.link.table import as_table, from_table, table_size
from cavlock_plugins.devices.link.wire import Request, Wire

Ask = IntEnum("Ask", "DESCRIBE STATUS ORDER WRITE_TABLE READ_TABLE WRITE_WAVE READ_SUMS", start=0)
Order = IntEnum("Order", "MEASURE LOAD CONFIRM CLEAR STOP", start=0)
Fault = IntEnum("Fault", "NOT_LINEAR AT_RAIL HOST_SILENT RESTARTED OSCILLATING")

_DONE, _BUILT_IN = 128, 0
_REFUSALS = {
    129: "it is busy",
    130: "the request is malformed",
    131: "the checksum is wrong",
    132: "that would pass the output limits that it was built with",
}
# An excitation fades, and the loop then settles, for so many seconds or this share of a period if longer.
_FADE, _SETTLING = (0.02, 1 / 32), (0.1, 1 / 8)
_LONGEST_PLAN = 2**30
_SHELTERS = 8  # so many times the calm that the last good controller needs, and it is given up
_CLOSING_S = 1.0


class Status(NamedTuple):
    """The members of `tunable_state` with these names, and the running controller's order."""

    served: int
    asked: int
    left: int
    shelter: int
    fault: int
    culprit: int
    running: int
    good: int
    order: int
    clock: int
    handovers: int


def words(*values: int) -> bytes:
    """Return whole numbers as the firmware reads them."""
    return struct.pack(f"<{len(values)}I", *values)


class LinkConnection:
    """A `Connection` to the firmware."""

    sampled = True

    def __init__(self, wire: Wire, existing: Controller) -> None:
        self._wire, self._existing = wire, existing
        self._facts = Description.matching(self._description(), existing, wire.address)
        self.samples, self.max_order = self._facts.samples, self._facts.max_order
        wire.window = self._facts.outbox_bytes
        self._wave, self._restarted = b"", False
        self._ticket: int | None = None
        # A host that died may have left a trial or an excitation, whose lease this one must not renew.
        self._stop()

    def running(self) -> Export:
        """Return the controller in place, once the firmware has settled on one, and forget any fault."""
        began, patience = self._idle().clock, _SHELTERS * self._facts.shelter_samples
        while True:
            self._wait(lambda status: not status.shelter or (status.clock - began) % 2**32 > patience)
            status, block = self._order(Order.CLEAR), self._facts.block_bytes // 8
            self._restarted, size = False, table_size(self._existing, status.order)
            pieces = [(first, min(block, size - first)) for first in range(0, size, block)]
            reads = [Request(Ask.READ_TABLE, words(status.running, *each), 8 * each[1]) for each in pieces]
            table = np.frombuffer(b"".join(self._ask(reads)), "<f8")
            if not status.fault and self._status().handovers == status.handovers:
                return from_table(table, self._existing, status.order, self._facts.precision)

    def record(self, samples: int, hold: int) -> Array:
        """Capture the signals with no excitation."""
        self._check(samples, hold, 1)
        return self._capture(samples, hold, 1)

    def respond(self, actuator: int, wave: Array, hold: int, periods: int) -> Array:
        """Fade a wave in, let the loop settle, average the periods, and fade it out."""
        self._check(len(wave), hold, periods)
        check_excitation(actuator, len(self._existing.actuators), periods)
        if not math.isfinite(peak := float(np.abs(wave).max())):
            raise CavlockError(f"An excitation needs a finite wave; found a peak of {peak}.")
        if not peak:
            return self._capture(len(wave), hold, periods)
        codes = (np.rint(np.asarray(wave) / peak * 32767) + 32768).astype("<u2").tobytes()
        if codes != self._wave:
            self._wave = b""
            self._write(Ask.WRITE_WAVE, b"", codes, 2)
            self._wave = codes
        value_s = hold * self._existing.dt
        fade, settling = (math.ceil(max(s / value_s, share * len(wave))) for s, share in (_FADE, _SETTLING))
        return self._capture(len(wave), hold, periods, fade, settling, actuator, zlib.crc32(codes), peak)

    def load(self, export: Export) -> None:
        """Send a controller to the spare bank, and let it take over on trial."""
        if not export.limiters:
            raise CavlockError("The firmware needs the export of a C backend, with its limiter.")
        law, like = export.limiters[0], self._existing
        system = law.system
        fits = system.D.shape == like.system.D.shape and abs(system.dt / like.dt - 1) < 1e-9
        if not fits or system.nstates > self.max_order:
            raise CavlockError(
                f"The firmware runs {len(like.sensors)} sensors and {len(like.actuators)} actuators every "
                f"{like.dt:g} s, up to order {self.max_order}. The controller has {system.ninputs}, "
                f"{system.noutputs}, {system.dt:g} s and order {system.nstates}."
            )
        integrated = [each.name in (export.realized or like).integrated for each in like.sensors]
        table = as_table(law, integrated, self._facts.precision).tobytes()
        self._write(Ask.WRITE_TABLE, words(system.nstates), table, 8)
        self._order(Order.LOAD, words(system.nstates, zlib.crc32(table)))

    def confirm(self) -> None:
        """Make the controller in place the one to return to."""
        self._report(self._status())
        self._report(self._order(Order.CONFIRM))

    def close(self) -> None:
        """End any excitation or trial. If the link is broken, the firmware does that by itself."""
        self._wire.timeout_s = min(self._wire.timeout_s, _CLOSING_S)
        with closing(self._wire), suppress(CavlockError):
            self._stop()

    def _check(self, samples: int, hold: int, periods: int) -> None:
        check_capture(samples, hold, self.samples)
        if max(hold, periods * samples) > _LONGEST_PLAN:
            raise CavlockError(
                f"The firmware counts up to {_LONGEST_PLAN}; found a hold of {hold}, and {periods} periods "
                f"of {samples} samples."
            )

    def _capture(
        self,
        length: int,
        hold: int,
        periods: int,
        fade: int = 0,
        settling: int = 0,
        actuator: int = 0,
        crc: int = 0,
        peak: float = 0.0,
    ) -> Array:
        """Measure, and fetch each block as soon as its last period is in it."""
        self._report(self._idle())
        plan = words(length, hold, periods, fade, settling, actuator, crc) + struct.pack("<d", peak)
        self._report(self._order(Order.MEASURE, plan))
        signals, block = range(sum(self._existing.system.D.shape)), min(length, self._facts.block_bytes // 2)
        sums, fetched = np.empty((length, len(signals))), 0
        while fetched < length:
            most_left = fade + length - fetched - block
            status = self._wait(lambda status, most=most_left: status.left <= most)  # type: ignore[misc]
            self._report(status)
            ready = min(length, (fade + length - status.left) // block * block)
            pieces = [(signal, first) for first in range(fetched, ready, block) for signal in signals]
            reads = [Request(Ask.READ_SUMS, words(*piece, block), 2 * block) for piece in pieces]
            for (signal, first), body in zip(pieces, self._ask(reads), strict=True):
                least, step = struct.unpack_from("<2d", body)
                steps = np.frombuffer(body[16:], "<u2") if step else 0
                sums[first : first + block, signal] = least + step * steps
            fetched = ready
        self._report(self._wait(lambda status: not status.left))
        return sums / (hold * periods)

    def _description(self) -> bytes:
        text, size = b"", 1
        while len(text) < size:
            (body,) = self._ask([Request(Ask.DESCRIBE, words(len(text)))])
            text, size = text + body[4:], int.from_bytes(body[:4], "little") if body[4:] else 0
        return text

    def _write(self, code: int, head: bytes, content: bytes, width: int) -> None:
        self._idle()
        block = self._facts.block_bytes
        starts = range(0, len(content), block)
        self._ask([Request(code, head + words(at // width) + content[at : at + block]) for at in starts])

    def _idle(self) -> Status:
        """End a measurement that an interrupted call has left running."""
        status = self._wait(lambda status: status.served == status.asked)
        if status.left:
            self._order(Order.STOP)
            status = self._wait(lambda status: not status.left)
        return status

    def _stop(self) -> None:
        """End a measurement, and then a trial."""
        self._idle()
        self._order(Order.STOP)

    def _order(self, kind: int, arguments: bytes = b"") -> Status:
        """Have the interrupt do something exactly once, and return the status after it."""
        ticket = (self._wait(lambda status: status.served == status.asked).asked + 1) % 2**32
        self._ticket = None  # until it is known whether the order arrived
        (body,) = self._ask([Request(Ask.ORDER, words(ticket, kind) + arguments)])
        self._ticket = ticket
        status = self._parsed(body)
        return status if status.served == ticket else self._wait(lambda status: status.served == status.asked)

    def _wait(self, done: Callable[[Status], bool]) -> Status:
        """Ask until something holds. That also renews the lease."""
        clock, moved = None, time.monotonic()
        while not done(status := self._status()):
            if status.clock != clock:
                clock, moved = status.clock, time.monotonic()
            elif time.monotonic() - moved > self._wire.timeout_s:
                raise CavlockError(
                    f"The firmware at {self._wire.address} answers, but takes no samples. Close the loop, "
                    "and check that the board calls tunable_step."
                )
        return status

    def _status(self) -> Status:
        return self._parsed(*self._ask([Request(Ask.STATUS)]))

    def _parsed(self, body: bytes) -> Status:
        status = Status(*struct.unpack(f"<{len(Status._fields)}I", body))
        if self._ticket not in (None, status.asked):
            self._wave, self._restarted = b"", True
        self._ticket = status.asked
        return status

    def _ask(self, requests: Sequence[Request]) -> list[bytes]:
        replies = self._wire.ask(requests)
        for request, reply in zip(requests, replies, strict=True):
            if reply.code != _DONE:
                what = Order(request.body[4]) if request.code == Ask.ORDER else Ask(request.code)
                raise CavlockError(
                    f"The firmware at {self._wire.address} refused to {what.name.lower().replace('_', ' ')}: "
                    f"{_REFUSALS.get(reply.code, f'code {reply.code}')}."
                )
        return [reply.body for reply in replies]

    def _report(self, status: Status) -> None:
        """Raise if the firmware has stepped in since the last `running`."""
        if self._restarted:
            cause = "The board was reset, or another host has given it orders."
        elif status.fault == Fault.NOT_LINEAR:
            cause = f"{self._existing.sensors[status.culprit].name!r} left its linear range."
        elif status.fault == Fault.OSCILLATING:
            cause = f"{self._existing.sensors[status.culprit].name!r} began to oscillate."
        elif status.fault == Fault.AT_RAIL:
            cause = f"{self._existing.actuators[status.culprit].name!r} reached a limit."
        elif status.fault == Fault.HOST_SILENT:
            cause = "The host was silent for too long."
        elif status.fault:
            cause = "The loop was opened and closed again."
        else:
            return
        kept = "built-in" if status.good == _BUILT_IN else "last good"
        raise LockDisturbedError(
            f"{cause} The firmware stopped any excitation, and took its {kept} controller."
        )
