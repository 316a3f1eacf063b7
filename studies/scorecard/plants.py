"""The scorecard's simulated plants, and the noisy measurements that are all a method sees of them.

Every signal is in volts. The first sensors, one for each actuator at most, are to be held at zero.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import control
import numpy as np
from judge import response, sampled, true_figures

import cavlock
from cavlock.numerics import low_pass, resonance, state_space

STUDY = cavlock.Study.load(Path(__file__).with_name("study.toml"))
FIRST = STUDY.plant.simulate
DISK_MARGIN = 0.3  # required where there are several sensors or actuators
SPECTRUM_POINTS = 500
SPECTRUM_SCATTER = 0.05  # of an amplitude density, after about 100 averages
FIRST_SPECTRUM_HZ = 0.5


@dataclass(frozen=True)
class Noise:
    """One independent source, which adds to some sensors and perhaps to the error, `length`."""

    density: float | Callable
    """In V/sqrt(Hz): a number, or a function of the frequency."""
    to: dict
    """By signal, a factor or the system that it passes through."""


@dataclass(frozen=True)
class Case:
    """A true plant, how it is measured, and the rate to design for."""

    system: control.StateSpace
    delay_s: float
    sweep_hz: np.ndarray
    sample_rate_hz: float
    actuator_range: float | None = None
    noises: dict | None = None

    @property
    def sensors(self):
        return [f"y{number + 1}" for number in range(self.system.noutputs)]

    def study(self, seed, folder):
        """Write the measurements into `folder`, and return the study of them."""
        rng, dt = np.random.default_rng(seed), 1 / self.sample_rate_hz
        tables = {
            "plant": {"file": swept(self.system, self.delay_s, self.sweep_hz, rng, folder / "plant.npz")},
            "discretize": {"sample_rate_hz": self.sample_rate_hz, "delay_s": dt},
            "require": {"disk_margin": DISK_MARGIN} if self.system.D.size > 1 else {},
        }
        if self.actuator_range:
            limited = {"unit": "V", "range": self.actuator_range}
            tables["signals"] = {f"u{number + 1}": limited for number in range(self.system.ninputs)}
        if self.noises:
            hz = np.geomspace(FIRST_SPECTRUM_HZ, self.sample_rate_hz / 2, SPECTRUM_POINTS)
            tables["errors"] = {"length": {"like": "y1", "unit": "V"}}
            tables["noises"] = {
                name: measured(noise, hz, rng, folder / name) for name, noise in self.noises.items()
            }
            tables["require"]["range_used"] = 1
        # Whatever method the file names, none of its settings may reach the one that is scored.
        return STUDY.updated(plant=None, synthesize={"method": "none"}).updated(**tables)

    def judged(self, controller):
        """Return the true figures of a discrete `cavlock.Controller`, at this case's rate and delay."""
        g, k, dt = self.system, controller.system, 1 / self.sample_rate_hz
        plant, held = sampled(g.A, g.B, g.C, self.delay_s + dt, dt), list(range(min(g.D.shape)))
        figures = true_figures(plant, (k.A, k.B, k.C, k.D), dt, held, self.noises and self.densities)
        if "actuator_rms" in figures:
            figures["rms_over_range"] = max(figures.pop("actuator_rms")) / self.actuator_range
        return figures

    def densities(self, hz):
        """Return what each noise truly adds to the sensors, and to the error."""
        signals = [*self.sensors, "length"]
        added = np.zeros((len(hz), len(signals), len(self.noises)), complex)
        for column, noise in enumerate(self.noises.values()):
            density = noise.density(hz) if callable(noise.density) else noise.density
            for name, path in noise.to.items():
                gain = exact(path, hz)[:, 0, 0] if isinstance(path, control.StateSpace) else path
                added[:, signals.index(name), column] = density * gain
        return added[:, :-1], added[:, -1]


def exact(system, hz):
    """Return a system's response, as frequencies x outputs x inputs."""
    return response(system.A, system.B, system.C, 2j * np.pi * hz)


def swept(system, delay_s, hz, rng, file):
    """Write the sweep that an analyser would record, and return its file."""
    values = exact(system, hz) * np.exp(-2j * np.pi * hz * delay_s)[:, None, None]
    error = rng.normal(size=(*values.shape, 2)) @ [1, 1j] / np.sqrt(2)
    np.savez(file, frequency_hz=hz, response=values * (1 + FIRST.noise * error))
    return file


def measured(noise, hz, rng, stem):
    """Write a noise's spectrum and the sweeps of its paths, and return its table in a study."""
    paths = {id(path): path for path in noise.to.values() if isinstance(path, control.StateSpace)}
    files = {
        key: {"file": swept(path, 0, hz, rng, stem.with_name(f"{stem.name}_path{number}.npz"))}
        for number, (key, path) in enumerate(paths.items())
    }
    table = {"to": {name: files.get(id(path), path) for name, path in noise.to.items()}}
    if not callable(noise.density):
        return table | {"density": noise.density}
    density, file = noise.density(hz) * rng.lognormal(0, SPECTRUM_SCATTER, len(hz)), stem.with_suffix(".csv")
    np.savetxt(file, np.c_[hz, density], delimiter=",", header="frequency_hz,density", comments="")
    return table | {"file": file}


def modes(*each):
    """Return a sum of resonances, each given by its frequency, its damping and its share of the DC gain."""
    return control.parallel(*(resonance(hz, damping) * share for hz, damping, share in each))


def mixed(matrix, *paths):
    """Return the plant with one actuator for each path, whose sensors read these sums of the paths."""
    return state_space([], [], [], matrix) * control.append(*paths)


def hump(hz, centre_hz, quality):
    """Return the size of a band-pass filter, which is 1 at its centre."""
    return 1 / np.hypot(1, quality * (hz / centre_hz - centre_hz / hz))


def acoustic(hz):
    """Return a slow drift, and the sound that two resonances of the mounts pick up."""
    return np.hypot(2e-2 / np.hypot(1, hz / 4), 3e-3 * hump(hz, 310, 8) + 1e-3 * hump(hz, 870, 12))


def floor(hz):
    """Return the floor's motion, which is broad and reaches beyond any lock on the mirror."""
    return 2e-3 * hump(hz, 700, 0.7) / np.hypot(1, hz / 3000)


PIEZO = Case(
    FIRST.system(),
    FIRST.delay_s,
    np.geomspace(*FIRST.sweep_hz, FIRST.points),
    STUDY.discretize.sample_rate_hz,
)
MIRROR = low_pass(7e3) * modes((4200, 0.025, 0.7), (9800, 0.015, 0.3))
OTHER_MIRROR = low_pass(6e3) * modes((3300, 0.03, 1))
EOM = (1 - low_pass(250)) * low_pass(400e3)
TABLE = low_pass(1500) * modes((450, 0.08, 0.6))  # from the floor to the cavity's length
DETECTOR = Noise(1e-5, {"y1": 1})
SLOW = {"delay_s": 1e-5, "sweep_hz": np.geomspace(10, 40e3, 301), "sample_rate_hz": 50e3, "actuator_range": 1}

CASES = {
    "piezo": PIEZO,
    "piezo-coarse": replace(PIEZO, sweep_hz=np.geomspace(*FIRST.sweep_hz, 90)),
    "cavity-pole": Case(4 * low_pass(3500) * low_pass(150e3), 1.5e-6, np.geomspace(20, 300e3, 301), 400e3),
    "pendulum": Case(low_pass(3000) * modes((0.8, 0.01, 2000)), 2e-4, np.geomspace(0.2, 4000, 401), 8192),
    "piezo-and-eom": Case(mixed([[60, 1]], MIRROR, EOM), 4e-7, np.geomspace(20, 1e6, 401), 1e6, 10),
    "ill-conditioned": Case(
        mixed([[1, 0.9], [1.05, 1]], MIRROR, OTHER_MIRROR), 5e-6, np.geomspace(20, 50e3, 301), 100e3
    ),
    "acoustic": Case(
        MIRROR, **SLOW, noises={"sound": Noise(acoustic, {"y1": 1, "length": 1}), "detector": DETECTOR}
    ),
    "witness": Case(
        mixed([[1], [0]], MIRROR),
        **SLOW,
        noises={
            "floor": Noise(floor, {"y1": TABLE, "length": TABLE, "y2": 1}),
            "drift": Noise(lambda hz: 3e-3 / np.hypot(1, hz / 4), {"y1": 1, "length": 1}),
            "detector": DETECTOR,
            "accelerometer": Noise(3e-5, {"y2": 1}),
        },
    ),
}
