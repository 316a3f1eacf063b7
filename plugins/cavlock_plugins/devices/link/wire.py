"""Requests and replies over a line that may lose or damage them. tunable_link.c describes the frames."""

import secrets
import time
import zlib
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

from cavlock import CavlockError

_FIRST_REPLY_CODE = 128
_FRAMING_BYTES = 40  # at most, with a body's own head
_POLL_S, _SILENCE_S = 0.002, 0.1
_LONGEST_FRAME = 1024


class Request(NamedTuple):
    """What to ask, and about how many bytes the reply will have."""

    code: int
    body: bytes = b""
    reply_bytes: int = 0


class Reply(NamedTuple):
    """What the firmware said."""

    code: int
    body: bytes


def framed(tag: int, code: int, body: bytes) -> bytes:
    """Return a frame. Its first zero ends whatever an interrupted host left unfinished."""
    from cobs import cobs

    content = tag.to_bytes(4, "little") + bytes([code]) + body
    return b"\0%b\0" % cobs.encode(content + zlib.crc32(content).to_bytes(4, "little"))


class Wire:
    """An open serial port or socket."""

    def __init__(self, address: str, baud: int, timeout_s: float) -> None:
        import serial

        self.address, self.timeout_s = address, timeout_s
        self.window = 0
        """The bytes that may be under way at once. With none, one request is."""
        self._silence_s = _SILENCE_S + 10 * _LONGEST_FRAME / baud
        self._tag, self._unfinished = secrets.randbits(32), b""
        with self._errors("Cannot open the link to"):
            self._port = serial.serial_for_url(
                address, baud, timeout=_POLL_S, write_timeout=timeout_s, exclusive=True
            )

    def ask(self, requests: Sequence[Request]) -> list[Reply]:
        """Return each request's reply. Several are under way at once, and lost ones are sent again."""
        replies: dict[int, Reply] = {}
        waiting = deque(range(len(requests)))
        sent: dict[int, int] = {}  # each tag's request, for as long as a reply may come
        flying: deque[int] = deque()
        costs = [max(len(each.body), each.reply_bytes) + _FRAMING_BYTES for each in requests]
        answered = stirred = time.monotonic()
        while len(replies) < len(requests):
            frames, room = [], self.window - sum(costs[sent[tag]] for tag in flying)
            while waiting and (not flying or costs[waiting[0]] <= room):
                index, self._tag = waiting.popleft(), (self._tag + 1) % 2**32
                sent[self._tag], room = index, room - costs[index]
                flying.append(self._tag)
                frames.append(framed(self._tag, requests[index].code, requests[index].body))
            arrived, now = self._exchange(b"".join(frames)), time.monotonic()
            for tag, reply in arrived:
                if tag in sent:
                    replies[sent[tag]], answered, stirred = reply, now, now
                # Replies come in order, so those before this one are lost.
                while tag in flying:
                    waiting.append(sent[flying.popleft()])
            if now - answered > self.timeout_s:
                raise CavlockError(
                    f"Nothing has answered at {self.address} for {self.timeout_s:g} s. Check the cable and "
                    "the baud rate, and that the board runs the code from `cavlock firmware`."
                )
            if now - stirred > self._silence_s:
                waiting.extend(sent[tag] for tag in flying)
                flying, stirred = deque(), now
            waiting = deque(index for index in waiting if index not in replies)
        return [replies[index] for index in range(len(requests))]

    def close(self) -> None:
        """Let go of the port."""
        with suppress(OSError):
            self._port.close()

    def _exchange(self, frames: bytes) -> list[tuple[int, Reply]]:
        """Send, and return the sound replies that have come, with their tags."""
        from cobs import cobs

        with self._errors("Lost the link to"):
            if frames:
                self._port.write(frames)
            *whole, rest = (self._unfinished + self._port.read(2**16)).split(b"\0")
        self._unfinished, replies = rest[-_LONGEST_FRAME:], []
        for frame in whole:
            with suppress(cobs.DecodeError):
                decoded = cobs.decode(frame)
                content, crc = decoded[:-4], int.from_bytes(decoded[-4:], "little")
                if len(content) > 4 and zlib.crc32(content) == crc and content[4] >= _FIRST_REPLY_CODE:
                    replies.append((int.from_bytes(content[:4], "little"), Reply(content[4], content[5:])))
        return replies

    @contextmanager
    def _errors(self, what: str) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError) as error:
            raise CavlockError(f"{what} {self.address}: {str(error).rstrip('.')}.") from None
