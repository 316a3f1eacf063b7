"""What every sensor shares: the way from its voltage to its converter."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from cavlock import Block, Outcome, Port, Settings
from cavlock.numerics import low_pass, state_space
from cavlock_plugins.components.signals import TWO_SIDED, noise_ports


class Filter(Settings):
    """An anti-aliasing filter."""

    kind: Literal["butterworth", "bessel"] = "butterworth"
    """The type of low-pass filter."""
    order: int = Field(ge=1, le=24)
    """Its number of poles."""
    corner_hz: float = Field(gt=0)
    """The frequency at which it is 3 dB down."""


class Sensor(Settings):
    """A voltage that passes the sensor's own pole and a filter, and then meets a converter."""

    range_v: float = Field(default=10.0, gt=0)
    """The largest voltage, of either sign, that its analogue-to-digital converter reads."""
    bandwidth_hz: float | None = Field(default=None, gt=0)
    """The corner of the sensor's own first-order low-pass response. By default it has none."""
    filter: Filter | None = None
    """An anti-aliasing filter, as {kind, order, corner_hz}."""
    converter_noise_v_per_rthz: float = Field(default=1e-6, gt=0)
    """The one-sided density of the converter's white noise, after `filter`. The default is an RMS of half a
    step, for 16 bits over +-10 V sampled at 50 kHz."""

    def _reading(self, name: str, terms: Sequence[tuple[Port, float]]) -> Outcome[Block]:
        """Return the sensor whose voltage is the sum of these ports, each times its gain."""
        ports, gains = zip(*terms, strict=True)
        chain = state_space([], [], [], [gains])
        if self.bandwidth_hz:
            chain = low_pass(self.bandwidth_hz) * chain
        if self.filter:
            chain = low_pass(self.filter.corner_hz, self.filter.order, self.filter.kind) * chain
        system = state_space(
            chain.A,
            np.pad(chain.B, ((0, 0), (0, 1))),
            chain.C,
            np.append(chain.D, TWO_SIDED * self.converter_noise_v_per_rthz),
        )
        output = Port(name, "V", self.range_v, role="sensor")
        return Outcome(Block(system, [*ports, *noise_ports("converter")], [output]))
