"""A lossless beam splitter."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from cavlock import Beam, Block, CavlockError, Outcome, Port, Settings, WorkingPoint
from cavlock.numerics import Array, state_space
from cavlock_plugins.components.cavity_mode import product
from cavlock_plugins.components.signals import beam_ports, classical_ports, noise_ports, optional, turned

_DARK = 1e-12  # of the fields that interfere: what is left below this is rounding


class BeamSplitter(Settings):
    """A beam splitter, which makes the beams NAME_transmitted and NAME_reflected.

    NAME is this component's name. With t^2 the transmission and r^2 the rest, their fields are
    t beam - r second_beam and r beam + t second_beam.
    """

    beam: str = Field(default="reflected", min_length=1)
    """The name of the beam that enters it."""
    transmission: float = Field(default=0.5, ge=0, le=1)
    """The fraction of the power that it passes."""
    second_beam: str | None = Field(default=None, min_length=1)
    """What enters its other port: squeezed vacuum, or light of the same laser. By default plain vacuum."""
    second_phase_deg: float = 0.0
    """A phase shift of the second beam: its field is multiplied by exp(i angle)."""

    @model_validator(mode="after")
    def _takes_two_beams_or_one(self) -> Self:
        if self.second_beam == self.beam:
            raise ValueError(f"the beam {self.beam!r} cannot enter by both ports")
        if self.second_phase_deg and not self.second_beam:
            raise ValueError("second_phase_deg needs a second_beam")
        return self

    def build(self, name: str) -> Outcome[Block]:
        """Return the splitter as it is with no mean field to pass on."""
        return self.build_at(name, WorkingPoint())

    def build_at(self, name: str, point: WorkingPoint) -> Outcome[Block]:
        """Return the splitter, from its two ports to two beams. It publishes them if it knows what enters."""
        t, r = math.sqrt(self.transmission), math.sqrt(1 - self.transmission)
        turn = turned(self.second_phase_deg)
        shares = {f"{name}_transmitted": (t, -r * turn), f"{name}_reflected": (r, t * turn)}
        second = beam_ports(self.second_beam) if self.second_beam else noise_ports("q", "p", unit="vacuum")
        gains: dict[Port, dict[Port, float]] = {}
        for beam, factors in shares.items():
            rows = np.hstack([product(factor) for factor in factors])
            for port, row in zip(beam_ports(beam), rows, strict=True):
                gains[optional(port)] = dict(zip(beam_ports(self.beam) + second, row, strict=True))

        entering = [point.published.get(beam) for beam in (self.beam, self.second_beam) if beam]
        known = [beam for beam in entering if isinstance(beam, Beam)]
        published = {}
        for beam, factors in shares.items() if len(known) == len(entering) else ():
            parts = [part.times(factor) for part, factor in zip(known, factors, strict=False)]
            mixed, links = _mixed(beam, parts)
            published[beam] = replace(mixed, squeezed=any(part.squeezed and part.gain for part in parts))
            gains |= links if any(port.name in point.read for port in links) else {}
        inputs = list(dict.fromkeys(port for row in gains.values() for port in row))
        system = state_space([], [], [], [[row.get(port, 0) for port in inputs] for row in gains.values()])
        return Outcome(Block(system, inputs, list(gains), published=published))


def _mixed(name: str, parts: Sequence[Beam]) -> tuple[Beam, dict[Port, dict[Port, float]]]:
    """Return the sum of the fields; and if it needs links of its own, each one's gains from theirs."""
    bright = [part for part in parts if part.amplitude]
    if len(bright) < 2:
        return (bright or parts)[0], {}
    first, second = bright
    if (first.frequency, first.wavelength_m) != (second.frequency, second.wavelength_m):
        raise CavlockError(
            "Its two beams come from different lasers, whose beat has no steady working point. "
            "Give it light of one laser, or squeezed vacuum."
        )
    total = first.amplitude + second.amplitude
    if abs(total) < _DARK * abs(first.amplitude):
        return first.times(0), {}
    if (first.power, first.phase) == (second.power, second.phase):
        return first.times(total / first.amplitude), {}
    power, phase = classical_ports(name)
    links: dict[Port, dict[Port, float]] = {power: {}, phase: {}}
    for part in bright:
        # A field's relative change is power / 2 + i phase.
        weights: Array = np.diag([2, 1]) @ product(part.amplitude / total) @ np.diag([0.5, 1])
        sources = [Port(part.power, "1", optional=True), *([Port(part.phase, "rad")] if part.phase else [])]
        for row, weight in zip(links.values(), weights, strict=True):
            for source, gain in zip(sources, weight, strict=False):
                row[source] = row.get(source, 0) + gain
    mixed = Beam(total, first.wavelength_m, frequency=first.frequency, power=power.name, phase=phase.name)
    return mixed, links
