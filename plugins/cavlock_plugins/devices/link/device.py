"""The settings of the link."""

import re
from contextlib import ExitStack

from pydantic import Field, field_validator

from cavlock import Controller, Settings
from cavlock_plugins.devices.link.connection import LinkConnection
from cavlock_plugins.devices.link.wire import Wire


class Link(Settings):
    """A board that runs the code from `cavlock firmware`, on a serial port or a TCP socket."""

    address: str = Field(min_length=1)
    """A serial port, such as "/dev/ttyACM0" or "COM3"; or "socket://HOST:PORT". Nothing else is contacted."""
    baud: int = Field(default=115200, gt=0)
    """The serial port's bits per second, with 8 data bits, no parity and one stop bit."""
    timeout_s: float = Field(default=5.0, gt=0, le=3600)
    """How long the board may stay silent before the link counts as broken."""

    @field_validator("address")
    @classmethod
    def _port_or_socket(cls, address: str) -> str:
        # pyserial's other schemes search for ports, or write files.
        if "://" in address and not re.fullmatch(r"socket://([\w.-]+|\[[\da-fA-F:]+\]):\d{1,5}", address):
            raise ValueError('it should be a serial port, or "socket://HOST:PORT"')
        return address

    def connect(self, existing: Controller) -> LinkConnection:
        """Open the line, and check that the firmware is the study's."""
        with ExitStack() as undo:
            wire = Wire(self.address, self.baud, self.timeout_s)
            undo.callback(wire.close)
            connection = LinkConnection(wire, existing)
            undo.pop_all()
        return connection
