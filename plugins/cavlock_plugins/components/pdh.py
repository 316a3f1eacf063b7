"""Pound-Drever-Hall readout: a phase modulator before a cavity, and a demodulated photodiode after it."""

import math
from collections.abc import Iterator
from dataclasses import replace

from pydantic import Field

from cavlock import Block, CavlockError, Outcome, Port, Product, WorkingPoint
from cavlock_plugins.components import beats, signals
from cavlock_plugins.components.cavity import MODEL_TOLERANCE
from cavlock_plugins.components.disturbances import Disturbance
from cavlock_plugins.components.photodiode import Detector
from cavlock_plugins.components.round_trips import model_error
from cavlock_plugins.components.sidebands import LineShape, Modulation, carrier_field, modulations
from cavlock_plugins.components.signals import turned

RAM = Port("ram", "1")
"""Residual amplitude modulation: the amplitude of the relative power at the modulation frequency."""
_NEAR_LINEWIDTHS = 5  # nearer to a resonance, a sideband gives over 1% of the slope
_ENGAGE_LEVEL = 0.5  # the supervisor's default: a sideband this bright engages it
_DARK_LEVEL = 0.25  # half of that: the most between two peaks that the supervisor is to tell apart
_BLIND = 0.1  # the share of the best slope below which the demodulation phase looks like a mistake


class Pdh(Detector):
    """A Pound-Drever-Hall (PDH) readout: a phase modulator before a cavity, and a demodulated photodiode.

    Its voltage is `gain_v_per_w` times the amplitude of the beat in the reflected power; a mixer that gives
    the mean of the power times a unit sine has half that gain.

    Only the carrier is stored in the cavity. So a sideband within 5 linewidths of a resonance gives a
    warning, and a first sideband within 1 linewidth is refused. A fast signal can reach another resonance
    too: the response is within 2% of the sum over all round trips up to the diagnostic `valid_below_hz`, and
    a run warns if the error beyond that can change its loop's sensitivity by over 5%.

    A cavity has one modulator, which a second `pdh` on the same beam shares. Its sidebands do not reach the
    next cavity or a homodyne, do not push on a mirror, and are never squeezed. For the cavity NAME it
    publishes `NAME.carrier.MODULATOR`, the factor by which it scales that cavity's carrier field.
    """

    modulation_hz: float = Field(gt=0)
    """The modulation frequency."""
    modulation_depth_rad: float = Field(default=1.08, ge=1e-6, le=2.3)
    """The amplitude of the phase modulation. The error signal is steepest at 1.08."""
    demodulation_phase_deg: float = 0.0
    """0 reads the detuning, 180 reverses its sign, and 90 reads the other quadrature."""
    beam: str = Field(default="reflected", min_length=1)
    """The beam that it detects: a cavity's reflection, or a part of it. The modulator stands before that
    cavity."""
    ram: float = Field(default=0.0, ge=-0.1, le=0.1)
    """Residual amplitude modulation (RAM): the amplitude with which the modulator also varies the power, as a
    fraction of the mean. It offsets the error signal."""
    ram_phase_deg: float = 0.0
    """The phase of `ram`, and of any `ram-noise`. At 0, the worst case, it is in phase with the error
    signal."""

    def build_at(self, name: str, point: WorkingPoint) -> Outcome[Block]:
        """Return the readout, from the reflected beam to its voltage."""
        beam = point.beam(self.beam)
        line = LineShape.of(beam, point)
        if not (line and line.direct):
            raise CavlockError(
                f"It needs light that a cavity has reflected, and the beam {self.beam!r} has none. "
                "Give a cavity's reflected beam, or a part of it, as beam."
            )
        modulation, volts = Modulation(self.modulation_hz, self.modulation_depth_rad), self._volts(beam)
        published, warnings = (
            self._published(name, point, line, modulation),
            list(self._sideband_warnings(line)),
        )
        phase = turned(self.demodulation_phase_deg)

        def fields(ram: float) -> dict[int, beats.Field]:
            phasor = ram * turned(self.ram_phase_deg)
            turn = modulation.amplitudes(phasor)[0] / modulation.amplitudes()[0]
            carrier = beats.times([Product(turn)], carrier_field(self.beam, beam))
            return line.fields(modulation, phasor) | {0: carrier}

        def demodulated(light: dict[int, beats.Field]) -> list[Product]:
            return beats.beat(light, 1, 2j * phase * volts)

        light = fields(self.ram)
        power = beats.mean(beats.beat(light, 0))
        # Shot noise follows the power, and the mixer weighs its beat at twice the modulation frequency.
        shot = 2 * volts**2 * (power - beats.mean(beats.beat(light, 2, phase**2)))
        with_ram = {ram: beats.mean(demodulated(fields(ram))) for ram in (-1, 0, 1, self.ram)}
        offset_v = with_ram[self.ram] - with_ram[0]
        block = self._detecting(
            name,
            self.beam,
            demodulated(light),
            shot_v2_per_hz=shot,
            offset_v=offset_v,
            links=line.ports,
            extra=[(signals.optional(signals.prefixed(line.prefix, RAM)), (with_ram[1] - with_ram[-1]) / 2)],
        )

        steady = line.fields(modulation, self.ram * turned(self.ram_phase_deg))
        slope, other = (
            beats.slopes(beats.beat(steady, 1, x * phase * volts))[line.ports[0].name] for x in (2j, 2)
        )
        diagnostics = {"power_w": power * volts / self.gain_v_per_w, "slope_v_per_hz": slope}
        if slope:
            diagnostics["shot_noise_hz_per_rthz"] = math.sqrt(2 * shot / self.efficiency) / abs(slope)
            diagnostics["ram_offset_hz"] = -offset_v / slope if offset_v else 0.0
        if abs(slope) < _BLIND * abs(other):
            warnings.append("At this demodulation_phase_deg it is nearly blind to the detuning. Try 0.")
        elif slope:
            hz, errors = model_error(line, modulation, 2j * phase)
            published[f"{name}.model_error"] = tuple(hz.tolist()), tuple(errors.round(6).tolist())
            diagnostics["valid_below_hz"] = float(hz[(errors > MODEL_TOLERANCE).argmax() - 1])
        return Outcome(replace(block, published=published), diagnostics, tuple(warnings))

    def _published(
        self, name: str, point: WorkingPoint, line: LineShape, modulation: Modulation
    ) -> dict[str, object]:
        """Tell the cavity of the modulator. Readouts of one cavity share it, and the first speaks for all."""
        others = modulations(point, line.cavity)
        for other, theirs in others.items():
            if theirs != modulation:
                raise CavlockError(
                    f"It and {other!r} both read the cavity {line.cavity!r}, which can have one modulator. "
                    "Give them the same modulation_hz and modulation_depth_rad."
                )
        published: dict[str, object] = {f"{line.cavity}.modulation.{name}": tuple(modulation)}
        if name == min([name, *others]):
            published[f"{line.cavity}.carrier.{name}"] = modulation.amplitudes()[0].real
        return published

    def _sideband_warnings(self, line: LineShape) -> Iterator[str]:
        def linewidths(order: int) -> float:
            distances = (line.distance_hz(sign * order * self.modulation_hz) for sign in (1, -1))
            return min(map(abs, distances)) / line.linewidth_hz

        cure = (
            f"Keep modulation_hz many linewidths ({line.linewidth_hz:.4g} Hz) from 0 and from each multiple "
            f"of the free spectral range ({line.free_range_hz:.6g} Hz)"
        )
        if linewidths(1) < 1:
            raise CavlockError(
                f"A sideband is {linewidths(1):.2g} linewidths from a resonance, so the cavity stores it, "
                f"which is not modelled. {cure}."
            )
        for order, which, more in ((1, "first", ""), (2, "second", ", and twice modulation_hz too")):
            if linewidths(order) < _NEAR_LINEWIDTHS:
                yield (
                    f"A {which} sideband is {linewidths(order):.2g} linewidths from a resonance. The slope "
                    "at DC is still right, but the model leaves out the time for which the cavity stores "
                    f"that sideband. {cure}{more}."
                )
                break
        amplitudes = Modulation(self.modulation_hz, self.modulation_depth_rad).amplitudes()
        level, second = (abs(amplitudes[order] / amplitudes[0]) ** 2 for order in (1, 2))
        between = (level + max(second, 1)) / (1 + linewidths(1) ** 2)
        if between > _DARK_LEVEL:
            yield (
                f"Between the resonances the power stays at {between:.2g} of the carrier's peak, so "
                "a supervisor may report a false lock there, even with pdh_linewidth. If you export one, "
                "lower modulation_depth_rad or raise modulation_hz."
            )
        elif level > _ENGAGE_LEVEL:
            yield (
                f"A sideband's resonance is {level:.2g} times as bright as the carrier's, so a power monitor "
                "can mistake it for a lock. If you export a supervisor, give it pdh_linewidth."
            )


class RamNoise(Disturbance):
    """Drift of the residual amplitude modulation, for the `pdh` of the cavity with the same prefix."""

    density_per_rthz: float | None = Field(default=None, gt=0)
    """The one-sided amplitude density of `ram` below the corner."""

    _density_key = "density_per_rthz"
    _outputs = (RAM,)
