"""The three accuracy targets of identification, with their data and scores. The benchmark reads them too."""

from collections.abc import Callable
from dataclasses import dataclass

import control
import numpy as np

import cavlock
from support.plants import reference_plant, response_of


@dataclass(frozen=True)
class Target:
    """A fit to make. A model is given as a function from Hz to points x outputs x inputs."""

    fitted: cavlock.Response
    order: int
    bound: float
    """The highest score that meets the target."""
    score: Callable
    unseen: cavlock.Response
    """What the fit is judged against: other points, another measurement, or the truth."""

    def absolute_error(self, model):
        """The RMS error over the RMS response."""
        error = model(self.unseen.frequency_hz) - self.unseen.values
        return np.linalg.norm(error) / np.linalg.norm(self.unseen.values)


def relative_score(unseen):
    """The RMS of each error over the response's size, or over a thousandth of its peak if that is more."""
    size = np.maximum(np.abs(unseen.values), 1e-3 * np.abs(unseen.values).max())
    return lambda model: np.sqrt(np.mean(np.abs((model(unseen.frequency_hz) - unseen.values) / size) ** 2))


def with_noise(hz, truth, share=0.01):
    real, imag = np.random.default_rng(0).normal(size=(2, *truth.shape))
    return cavlock.Response(hz, truth * (1 + share * (real + 1j * imag) / np.sqrt(2)))


def mirror_score(data, level):
    """Its authors' score: RMS error over the output's spread, for the test input in periodic steady state."""
    drive, measured = (np.load(data / "mirror" / f"{side}_{level}_test.npy") for side in "uy")
    hz = np.maximum(np.fft.rfftfreq(len(drive), 1 / 6400), 1e-6)

    def score(model):
        predicted = np.fft.irfft(np.einsum("kij,kjrp->kirp", model(hz), np.fft.rfft(drive, axis=0)), axis=0)
        return np.mean(np.sqrt(np.mean((measured - predicted) ** 2, axis=0)) / measured.std(axis=0))

    return score


def mirror(data):
    train, test = (cavlock.read(data / "mirror" / f"response_100mV_{part}.npz") for part in ("train", "test"))
    return Target(train, 28, 0.051, mirror_score(data, "100mV"), test)


def cavity(data):
    """Up to 100 kHz: every other point is fitted, and the rest are scored."""
    measured = cavlock.read(data / "cavity" / "plant.csv").band(0, 1e5)
    fitted, unseen = (measured.select(slice(first, None, 2)) for first in (0, 1))
    return Target(fitted, 30, 0.11, relative_score(unseen), unseen)


def reference():
    """Simulated with 1% noise, and scored against the truth."""
    hz = np.geomspace(10, 1e4, 600)
    truth = cavlock.Response(hz, response_of(reference_plant(), hz))
    return Target(with_noise(hz, truth.values), 13, 0.002, relative_score(truth), truth)


def recorded_model(record):
    """The response of a system record, its delay included."""
    system = control.ss(*(record[key] for key in "ABCD"))
    return lambda hz: response_of(system, hz) * np.exp(-2j * np.pi * hz * record["delay_s"])[:, None, None]
