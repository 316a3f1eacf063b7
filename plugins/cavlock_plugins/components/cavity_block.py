"""A cavity's mode, joined to the signals of a bench."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cavlock import Beam, Block, Port
from cavlock.numerics import Array, state_space
from cavlock_plugins.components import signals
from cavlock_plugins.components.cavity_mode import ROTATION, OpticalMode, pair, product

BEAMS = ("reflected", "transmitted")
_ERROR_UNITS = {"detuning": "Hz", "power": "1"}


@dataclass(frozen=True, eq=False)
class CavityModel:
    """All that decides a cavity's block."""

    name: str
    prefix: str
    length_m: float
    rates: Array
    detuning_hz: float
    incident: Beam
    """The light on its way to the input mirror, before any modulator."""
    carrier: float
    """The factor by which modulators scale the carrier's field."""
    beam: str | None
    pump_vacuum: str | None
    open_port: str | None
    errors: Sequence[str]
    read: frozenset[str]
    """The signals that the rest of the bench reads."""

    @property
    def mode(self) -> OpticalMode:
        """The mode, driven by what is left of the carrier."""
        return OpticalMode(self.rates, self.detuning_hz, self.carrier * self.incident.amplitude)

    @property
    def force_n(self) -> float:
        """The mean force on a mirror. It points out of the cavity, and so is negative."""
        return -signals.PLANCK * self._hz_per_m * self.mode.photons

    @property
    def _hz_per_m(self) -> float:
        return signals.LIGHT_SPEED / self.incident.wavelength_m / self.length_m

    def block(self) -> Block:
        """Return the block. Its first states are the mode's (q, p); others exist only if they are read."""
        mode, own = self.mode, partial(signals.prefixed, self.prefix)
        has_force = own(signals.MIRROR_FORCE).name in self.read
        has_classical = any(port.name in self.read for beam in BEAMS for port in self._classical_ports(beam))
        states = 2 + has_force + 2 * has_classical
        hz_per_unit = self._hz_per_unit()
        light = self._light_ports()
        inputs = [*hz_per_unit, *(port for ports in light.values() for port in ports)]
        # Each quantity is a row of coefficients on the states and the inputs.
        basis = np.eye(states + len(inputs))
        field, zero = basis[:2], 0 * basis[0]
        rows = {key: basis[[states + inputs.index(port) for port in ports]] for key, ports in light.items()}
        from_laser = np.array(list(hz_per_unit.values())) @ basis[states : states + len(hz_per_unit)]
        (power,), (phase, phase_rate) = rows["power"], rows.get("phase", (zero, zero))
        incoming = self._incoming(rows)

        changes = [mode.change(field, from_laser, incoming)]
        coupling = np.zeros((states, states))
        coupling[:2, :2] = ROTATION
        outputs: dict[Port, Array] = {}
        for way, beam in enumerate(BEAMS):
            ports = map(signals.optional, signals.beam_ports(self.prefix + beam))
            outputs |= zip(ports, mode.leaving(way, field, incoming), strict=True)
        # A phase that falls is a frequency above the laser's.
        errors = {"detuning": from_laser + phase_rate / (2 * np.pi), "power": power}
        outputs |= {own(Port(key, _ERROR_UNITS[key], role="error")): errors[key] for key in self.errors}
        turning = self.prefix + ("laser_detuning" if self.incident.phase else "detuning")
        if self.incident.phase:
            outputs[Port(turning, "Hz", optional=True)] = from_laser
        if has_force:
            # The photon number is quadratic in the field. This state is the square of the field's departure,
            # which only the nonlinear form drives.
            square = basis[2]
            changes.append(-self.rates.sum() * square)
            coupling[2, :2] = 2 * ROTATION @ mode.direction
            force = self.force_n * (2 * mode.direction @ field + square)
            outputs[signals.optional(own(signals.MIRROR_FORCE))] = force
        if has_classical:
            # The field again, over its mean and without the vacuum, whose phase has no rate of change.
            inside, arriving = basis[states - 2 : states], np.array([power / 2, phase])
            changes.append(mode.decay @ (inside - arriving) + np.outer(ROTATION[:, 0], from_laser))
            outputs |= self._classical_outputs(inside, arriving)

        top, bottom = np.vstack(changes), np.array(list(outputs.values()))
        whole = replace(mode, carrier=self.incident.amplitude)
        limits: dict[str, Callable[[Array], Array]] = {
            "detuning": whole.detuning_limit,
            "power": partial(_power_limit, abs(whole.carrier) ** 2),
        }
        return Block(
            state_space(top[:, :states], top[:, states:], bottom[:, :states], bottom[:, states:]),
            inputs,
            list(outputs),
            bilinear={turning: coupling},
            quantum_limits={self.prefix + key: limits[key] for key in self.errors},
            published=self._published(),
        )

    def _hz_per_unit(self) -> dict[Port, float]:
        """Return the links that move the resonance against the laser."""
        own = partial(signals.prefixed, self.prefix)
        gains = {
            own(signals.MIRROR_POSITION): self._hz_per_m,
            own(signals.AIR_PATH): -self._hz_per_m,
            own(signals.ROUND_TRIP_PHASE): -signals.LIGHT_SPEED / (2 * self.length_m) / (2 * np.pi),
            Port(self.incident.frequency, "Hz"): -1.0,
            own(signals.EXTRA_DETUNING): 1.0,
        }
        return {signals.optional(port): gain for port, gain in gains.items()}

    def _light_ports(self) -> dict[str, list[Port]]:
        def entering(beam: str | None, way: str) -> list[Port]:
            return (
                signals.beam_ports(beam) if beam else signals.noise_ports(f"q{way}", f"p{way}", unit="vacuum")
            )

        ports = {
            "power": [Port(self.incident.power, "1", optional=True)],
            "input": entering(self.beam or self.pump_vacuum, "0"),
            "far": entering(self.open_port, "1"),
            "loss": entering(None, "L"),
        }
        if self.carrier != 1 and self.beam:  # pump_vacuum joins after the modulator
            ports["modulator"] = entering(None, "M")
        if self.incident.phase:
            ports["phase"] = [Port(self.incident.phase, "rad", derivative=order) for order in (0, 1)]
        return ports

    def _incoming(self, rows: dict[str, Array]) -> Array:
        first = rows["input"]
        if "modulator" in rows:
            first = self.carrier * first + math.sqrt(1 - self.carrier**2) * rows["modulator"]
        if not self.beam:
            first = first + np.outer(pair(self.mode.carrier), rows["power"])
        return np.array([first, rows["far"], rows["loss"]])

    def _classical_ports(self, beam: str) -> tuple[Port, Port]:
        return signals.classical_ports(self.prefix + beam)

    def _classical_outputs(self, inside: Array, arriving: Array) -> dict[Port, Array]:
        relative = {"transmitted": inside}
        if reflection := self.mode.reflection:  # a dark beam has no phase
            relative["reflected"] = inside + product(1 / reflection) @ (arriving - inside)
        return {
            port: row
            for beam, (amplitude, phase) in relative.items()
            for port, row in zip(self._classical_ports(beam), (2 * amplitude, phase), strict=True)
        }

    def _published(self) -> dict[str, object]:
        mode = self.mode
        values: dict[str, object] = {
            f"{self.name}.incident": self.incident,
            f"{self.name}.rates_hz": tuple(map(float, self.rates / (2 * np.pi))),
            f"{self.name}.detuning_hz": self.detuning_hz,
            f"{self.name}.free_range_hz": signals.LIGHT_SPEED / (2 * self.length_m),
            f"{self.name}.prefix": self.prefix,
            f"{self.name}.force_n": self.force_n,
        }
        for beam, factor in zip(BEAMS, (mode.reflection, mode.transmission), strict=True):
            power, phase = self._classical_ports(beam)
            values[self.prefix + beam] = Beam(
                factor * mode.carrier,
                self.incident.wavelength_m,
                frequency=self.incident.frequency,
                power=power.name,
                phase=phase.name,
                squeezed=bool(self.incident.squeezed or self.pump_vacuum or self.open_port),
            )
        return values


def _power_limit(flux: float, frequency_hz: Array) -> Array:
    """Return the two-sided relative shot noise of the whole incident beam, per Hz."""
    return np.full(np.shape(frequency_hz), 1 / flux)
