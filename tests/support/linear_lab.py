"""A linear lab in its steady state, as a device for `tune`. It shares no numerics with cavlock."""

from dataclasses import dataclass, field

import numpy as np
from scipy import signal

import cavlock

RATE = 20e3


def mode(hz, damping, share=1.0):
    w = 2 * np.pi * hz
    return np.array([share * w**2]), np.array([1, 2 * damping * w, w**2])


def lag(hz, gain=1.0):
    return np.array([gain]), np.array([1 / (2 * np.pi * hz), 1])


def series(*parts):
    top, bottom = [1.0], [1.0]
    for each in parts:
        top, bottom = np.polymul(top, each[0]), np.polymul(bottom, each[1])
    return top, bottom


def piezo(hz=1200, gain=1.0):
    return series(mode(hz, 0.03, gain), lag(3000))


def room(hz):
    return 2e-3 / np.hypot(1, hz / 2) + 2e-5 / abs(1 - (hz / 90) ** 2 + 0.2j * hz / 90)


@dataclass
class Lab:
    """`entries` holds a transfer function for each sensor and actuator. `events` act before a named call."""

    entries: list
    delay_samples: int = 1
    detector: float = 1e-6
    pushes: tuple = (1.0,)
    linear_range: float = 0.1
    events: dict = field(default_factory=dict)
    samples, max_order, sampled = 2048, 8, True

    def __post_init__(self):
        self.random, self.calls, self.peak = np.random.default_rng(0), [], 0.0

    def plant(self, hz):
        z = np.exp(2j * np.pi * hz / RATE)
        held = [[signal.cont2discrete(each, 1 / RATE) for each in row] for row in self.entries]
        values = [[np.polyval(top[0], z) / np.polyval(bottom, z) for top, bottom, _ in row] for row in held]
        return np.moveaxis(values, 2, 0) / z[:, None, None] ** self.delay_samples

    def sensitivity(self, hz, controller):
        return np.linalg.inv(np.eye(len(self.entries)) + self.plant(hz) @ controller.response(hz))

    def true_figures(self, controller):
        """The first sensor's true RMS and its peak sensitivity, of a loop that must be stable."""
        hz = np.geomspace(1e-3, RATE / 2, 20000)
        left = self.sensitivity(hz, controller)
        turns = np.unwrap(np.angle(np.linalg.det(left)))
        assert abs(turns[-1]) < 0.1, "the loop is unstable"
        written = (abs(np.eye(len(self.entries)) - left)[:, 0] ** 2).sum(axis=1) * self.detector**2
        power = abs(left[:, 0] @ self.pushes * room(hz)) ** 2 + written
        return np.trapezoid(power, hz) ** 0.5, abs(left[:, 0, 0]).max()

    def running(self):
        self._call("running")
        return self.export

    def record(self, samples, hold):
        self._call("record")
        return self._capture(0, np.zeros(samples), hold, 1)

    def respond(self, actuator, wave, hold, periods):
        self._call("respond")
        return self._capture(actuator, wave, hold, periods)

    def load(self, export):
        self._call("load")
        self.export = export

    def confirm(self):
        self._call("confirm")
        self.confirmed = self.export

    def close(self):
        self.calls.append("close")

    def _call(self, name):
        self.calls.append(name)
        name += " on trial" * (self.export is not self.confirmed and name != "confirm")
        self.events.pop(name, lambda lab: None)(self)

    def _capture(self, actuator, wave, hold, periods):
        length, count = len(wave) * hold, len(self.entries)
        hz = np.maximum(np.fft.rfftfreq(length, 1 / RATE), 1e-6)
        white = np.fft.rfft(self.random.normal(size=(length, count + 1)), axis=0) * (RATE / 2) ** 0.5
        white[0] = 0
        noise = np.outer(white[:, 0] * room(hz), self.pushes) + white[:, 1:] * self.detector
        added = np.outer(np.fft.rfft(np.repeat(wave, hold)), np.eye(len(self.entries[0]))[actuator])[
            ..., None
        ]
        controller = self.export.realized
        closed = self.sensitivity(hz, controller)
        driven, noisy = closed @ self.plant(hz) @ added, closed @ noise[..., None]
        self.peak = max(self.peak, abs(np.fft.irfft(driven + noisy, axis=0)).max())
        y = driven + noisy / periods**0.5
        signals = np.fft.irfft(
            np.concatenate([y, added - controller.response(hz) @ y], axis=1)[..., 0], axis=0
        )
        return signals.reshape(len(wave), hold, -1).mean(axis=1)

    def study(self, integral=20, **tables):
        """Register this lab as a device, and return its study."""
        lab = self

        class Mocked(cavlock.Settings):
            def connect(self, existing):
                if not hasattr(lab, "export"):
                    lab.first = lab.export = lab.confirmed = cavlock.Export({}, existing)
                return lab

        cavlock.register("device", "mocked", Mocked)
        sensors, actuators = (
            ["error", "witness"][: len(self.entries)],
            ["piezo", "fast"][: len(self.entries[0])],
        )
        gains = np.zeros((len(actuators), len(sensors)))
        gains[0, 0] = integral
        signals = {name: {"unit": "V", "range": 1, "linear_range": self.linear_range} for name in sensors}
        return cavlock.Study(
            format=1,
            device={"method": "mocked", "sensors": sensors, "actuators": actuators},
            signals=signals | {name: {"unit": "V", "range": 10, "bits": 24} for name in actuators},
            existing={"pi": {"integral": gains.tolist()}},
            synthesize={"method": "quietest", "effort": 0.3},
            discretize={"sample_rate_hz": RATE},
        ).updated(**tables)
