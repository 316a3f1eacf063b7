"""The same optics in Finesse 3 and on a bench, in one set of conventions.

Every factor between the two is derived here, and `tests/plugins/components/oracle/test_conventions.py` checks
Finesse's side of each against a closed form.

- Both give a response at s = 2 pi j f, so a lag is negative.
- Finesse's fields turn as exp(+i w t) and the bench's as exp(-i w t), so an optical phase changes sign.
- Finesse's mirrors reflect with a real factor and transmit with i. A cavity's beams then have the bench's
  signs: the transmitted one is i * i times the pump.
- A mirror's z points out of its first port, which is into the cavity for a far mirror.
- A laser's `pwr` input is the relative change in its power, and `frq` the rise of its frequency in Hz.
- Finesse's mixer gives the mean of the power times a cosine of amplitude 1: half the beat's amplitude.
- Finesse's densities are one-sided. A bench's noise port is two-sided, hence a factor of sqrt(2).
"""

from dataclasses import dataclass

import numpy as np

import cavlock
from cavlock.numerics import frequency_response

LIGHT_SPEED = 299_792_458.0
WAVELENGTH_M = 1064e-9
PHOTON_J = 6.626_070_15e-34 * LIGHT_SPEED / WAVELENGTH_M

# A homodyne is one photodiode behind a splitter that loses this share of the beam, and lets in a local
# oscillator of this power. The beam's own carrier then counts for 1e-4 of the field at 0.1 W. More power
# would bring rounding errors.
_LEAK, _OSCILLATOR_W = 1e-9, 1e7
HOMODYNE_SHOT = np.sqrt(2 * PHOTON_J * _OSCILLATOR_W)
NO_CONVERTER = {"converter_noise_v_per_rthz": 1e-30}  # it must be above 0


@dataclass
class Spectra:
    """Responses, as points x sensors x causes, and one-sided quantum noises, as points x sensors."""

    response: np.ndarray
    noise: np.ndarray


def simulate(finesse, script, hz, causes, sensors):
    """Run a script whose laser is called `source`, for the responses of some readouts to some input nodes.

    The frequencies must be evenly spaced in their logarithm. A sensor NAME has a detector NAME_noise.
    """
    from finesse.analysis.actions import FrequencyResponse, Series, Xaxis

    model = finesse.Model()
    model.parse(f"{script}\nfsig(1)\nsgen probe source.pwr.i")
    # Each local oscillator is a part of the laser's own beam, so its frequency moves with the laser's.
    oscillators = [f"{name}_lo.frq.i" for name in sensors if f"{name}_lo" in model.elements]
    nodes = [f"{name}.I.o" if hasattr(model.get(name), "I") else f"{name}.DC.o" for name in sensors]
    found = model.run(
        Series(
            FrequencyResponse(hz, [*causes, *oscillators], nodes, name="response"),
            Xaxis(model.fsig.f, "log", hz[0], hz[-1], len(hz) - 1, name="noise"),
        )
    )
    assert np.allclose(found["noise"].x1, hz)
    response, following = np.split(found["response"].out, [len(causes)], axis=2)
    if "source.frq.i" in causes:
        response[:, :, causes.index("source.frq.i")] += following.sum(axis=2)
    noise = np.column_stack([found["noise"][f"{name}_noise"] for name in sensors])
    scale = np.array([1 / HOMODYNE_SHOT if f"{name}_lo" in model.elements else 1 for name in sensors])
    return Spectra(response * scale[:, None], noise * scale)


def on_bench(tables, hz, links, sensors):
    """The same for a bench, from some of its links. The noise is that of all its sources together."""
    drives = {
        f"drive_{link}": {"component": "generic-actuator", "output": link, "output_unit": unit, "gain": 1}
        for link, unit in links.items()
    }
    plant = cavlock.Bench(tables | drives).plant
    values = frequency_response(plant.system, hz)
    rows = [[signal.name for signal in plant.sensors].index(name) for name in sensors]
    columns = [[signal.name for signal in plant.actuators].index(name) for name in drives]
    noise = np.sqrt(2) * np.linalg.norm(values[:, rows, len(plant.actuators) :], axis=2)
    return Spectra(values[:, rows][:, :, columns], noise)


def homodyne_table(beam, phase_deg):
    """A bench's homodyne whose unit is its shot noise."""
    return {"component": "homodyne", "beam": beam, "phase_deg": phase_deg, "gain_v_per_rthz": 1}


def cavity(name, table, pump):
    """A bench's cavity table, fed from the port `pump`. Its loss is a share of what the far mirror reflects.

    A circulator sends the reflection to NAME_turn.p4, and the transmitted beam leaves NAME_far.p2.
    """
    # A free spectral range is half a wavelength, and moving in raises the resonance.
    tuning_deg = 180 * table.get("detuning_hz", 0) / (LIGHT_SPEED / (2 * table["length_m"]))
    passed = table.get("output_transmission", 0)
    far = f"T={passed} L={table.get('round_trip_loss', 0) * (1 - passed)} phi={tuning_deg}"
    return f"""
        dbs {name}_turn
        mirror {name}_in T={table["input_transmission"]} L=0
        mirror {name}_far {far}
        link({pump}, {name}_turn.p1)
        link({name}_turn.p3, {name}_in.p1)
        space {name}_gap {name}_in.p2 {name}_far.p1 L={table["length_m"]}
    """


def homodyne(name, port, phase_deg, path_m=0):
    """Read the beam that leaves `port`, in units of the shot noise.

    The oscillator travels `path_m` and gains 90 degrees in the splitter. Its phase changes sign.
    """
    return f"""
        laser {name}_lo P={_OSCILLATOR_W / _LEAK} phase={-phase_deg - 90}
        beamsplitter {name}_mix T={_LEAK} L=0
        link({port}, {name}_mix.p1)
        space {name}_path {name}_lo.p1 {name}_mix.p4 L={path_m}
        readout_dc {name} optical_node={name}_mix.p2.o
        qnoised {name}_noise {name}_mix.p2.o
    """


def pdh_table(beam, modulation_hz, depth_rad, phase_deg=0):
    """A bench's PDH readout with Finesse's gain, since the bench's reads the beat's whole amplitude."""
    modulation = {"modulation_hz": modulation_hz, "modulation_depth_rad": depth_rad}
    return {
        "component": "pdh",
        "beam": beam,
        "gain_v_per_w": 0.5,
        **NO_CONVERTER,
        "demodulation_phase_deg": phase_deg,
        **modulation,
    }


def pdh(name, table, pump, port):
    """Modulate the light from `pump`, which then leaves NAME_eom.p2, and demodulate what leaves `port`.

    The bench advances the light's phase by sin(W t), and mixes with -sin(W t + phase). Finesse has a cosine
    for both, and no minus sign: hence 180 degrees.
    """
    hz, phase_deg = table["modulation_hz"], table["demodulation_phase_deg"] + 180
    return f"""
        modulator {name}_eom f={hz} midx={table["modulation_depth_rad"]} order=4
        link({pump}, {name}_eom.p1)
        readout_rf {name} optical_node={port}.o f={hz} phase={phase_deg}
        qnoised1 {name}_noise {port}.o {hz} {phase_deg}
    """


def suspension(name, table):
    """Hang the mirror NAME as a bench's suspended mirror. Both damp viscously."""
    quality = 1 / (2 * table["damping"])
    return f"""
        pendulum {name}_wire {name}.mech mass={table["mass_kg"]} fz={table["frequency_hz"]} Qz={quality}
    """


def squeezer(name, table, port):
    """Send a bench's squeezer into `port`. Its loss is a splitter's. Finesse's angle is of the loud axis."""
    return f"""
        squeezer {name} db={table["squeezing_db"]} angle={90 - table["angle_deg"]}
        beamsplitter {name}_loss T={table.get("loss", 0)} L=0
        link({name}.p1, {name}_loss.p1)
        link({name}_loss.p2, {port})
    """


def worst(found, true):
    """The largest relative complex error. It bounds the gain's error, and the phase's in rad."""
    assert np.shape(found) == np.shape(true)
    # Where a sensor has no path from a cause, the bench must have none either, but for rounding.
    floor = 1e-9 * abs(true).max(axis=1, keepdims=True)
    return float(np.max(abs(found - true) / np.maximum(abs(true), floor)))
