"""The cases for a device. They connect only with the settings that the author's `mock` gives."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError, LockDisturbedError
from cavlock.interfaces import Export
from cavlock.numerics.statespace import state_space
from cavlock.plugin_host.calls import Chosen
from cavlock.plugin_host.registry import Registry
from cavlock.study.targeting import targeted
from cavlock.systems.controller import Controller
from cavlock.testing import oracles, specimens
from cavlock.testing.assertions import require_response
from cavlock.testing.rig import Rig
from cavlock.testing.specimens import ONE_LOOP, Shape
from cavlock.testing.subject import Check, Subject, require

if TYPE_CHECKING:
    from control import StateSpace

# In a signal's range, which is its factor in the shape.
_LINEAR, _WORKING_POINT, _TONE, _NOISE = 0.25, 0.05, 0.02, 1e-3
_LENGTH = 256  # which every device can capture
_SLOW, _FAST = (1 / 1024, 1 / 512), (1 / 128, 1 / 32)  # tones, in sample rates
_LONG_HOLD = 32


def _pi(shape: Shape, rate_hz: float, proportional: float, corner: float) -> Controller:
    """Return a PI that undoes the plant at DC. `corner` is its integrator's unity gain, in sample rates."""
    like = specimens.controller(shape, rate_hz, discrete=True, only_pi=True)
    held, plant = np.eye(shape.rank, len(shape.sensors)), specimens.plain_plant(shape, rate_hz)
    drives = np.linalg.pinv(held @ _dc_gain(plant)) * np.array(shape.actuator_factors)[:, None]
    reads = held / shape.sensor_factors
    parts = np.eye(shape.rank), 2 * np.pi * corner * reads, drives, proportional * drives @ reads
    return like.with_system(state_space(*parts, like.dt))


def _dc_gain(plant: StateSpace) -> Array:
    return np.asarray(oracles.response(plant, np.zeros(1))[0].real)


def _rig(shape: Shape, rate_hz: float, delay_s: float) -> Rig:
    given, plant = _pi(shape, rate_hz, 0.3, 1e-3), specimens.plain_plant(shape, rate_hz)
    ranges = np.abs(shape.sensor_factors)
    sensors = [
        replace(each, range=size, linear_range=_LINEAR * size)
        for each, size in zip(shape.sensors, ranges.tolist(), strict=True)
    ]
    actuators = [
        replace(each, range=abs(size))
        for each, size in zip(shape.actuators, shape.actuator_factors, strict=True)
    ]
    existing = replace(given, sensors=tuple(sensors), actuators=tuple(actuators), delay_s=delay_s)
    # The actuators can cancel this on every sensor at once.
    offset = _WORKING_POINT * _dc_gain(plant)[:, 0] * shape.sensor_factors
    scaled = specimens.plant(replace(shape, state_decades=0), plant).system
    return Rig(existing, scaled, offset, _NOISE * ranges)


@dataclass(frozen=True)
class _Line:
    """A connection to a rig. It takes and gives signals without the shape's factors."""

    shape: Shape
    rig: Rig
    device: Subject
    backend: Chosen
    connection: Any

    def call(self, method: str, *arguments: Any) -> Any:
        return replace(self.device, plugin=self.connection).quietly(method, *arguments)

    @property
    def tolerance(self) -> float:
        return self.device.tolerance or 0.05

    @property
    def plant(self) -> StateSpace:
        return specimens.plain_plant(self.shape, self.device.sample_rate_hz)

    def running(self) -> Export:
        export: Export = self.call("running")
        require(
            isinstance(export, Export) and isinstance(export.realized, Controller),
            f"`running` must return an Export with the controller in `realized`; found {export!r:.60}.",
        )
        return export

    def export(self, controller: Controller) -> Export:
        """Return the backend's export with `realized` filled in, as `tune` loads it."""
        given = self.rig.existing.with_system(controller.system)
        export = self.backend.call(lambda backend: backend.export(given), Export).value
        return replace(export, realized=export.realized or given)

    def record(self, hold: int, samples: int = _LENGTH) -> tuple[Array, Array]:
        return self._signals("record", samples, self.call("record", samples, hold))

    def respond(self, actuator: int, wave: Array, hold: int, periods: int) -> tuple[Array, Array]:
        scaled = wave * self.shape.actuator_factors[actuator]
        return self._signals("respond", len(wave), self.call("respond", actuator, scaled, hold, periods))

    def _signals(self, method: str, samples: int, capture: Any) -> tuple[Array, Array]:
        factors = [*self.shape.sensor_factors, *self.shape.actuator_factors]
        require(
            isinstance(capture, np.ndarray)
            and capture.shape == (samples, len(factors))
            and np.isrealobj(capture)
            and np.isfinite(capture).all(),
            f"`{method}` must return a real, finite array of {samples} samples x {len(factors)} signals; "
            f"found {type(capture).__name__} of shape {np.shape(capture)}.",
        )
        y, u = np.split(capture / factors, [len(self.shape.sensors)], axis=1)
        return y, u


@contextmanager
def _mocked(shape: Shape, subject: Subject) -> Iterator[Callable[[], AbstractContextManager[_Line]]]:
    """Start the author's stand-in, and yield a function that connects to it."""
    registry = Registry.discover()
    name = getattr(subject.plugin, "backend", None) or registry.for_role("backend")
    backend = Chosen("backend", name, registry.create("backend", name, {}))
    aim = targeted(backend, subject.sample_rate_hz)
    rig = _rig(shape, aim.sample_rate_hz, aim.usual_delay_s)
    standing_in = subject.aid(rig)
    require(isinstance(standing_in, AbstractContextManager), "`mock` must return a context manager.")
    with standing_in as settings:
        # A misspelt address would leave the real one in force.
        require(
            isinstance(settings, Mapping) and all(map(subject.has, settings)),
            f"`mock` must yield a dict of the plugin's own settings; found {settings!r:.60}.",
        )
        device = replace(subject.having(**settings), sample_rate_hz=aim.sample_rate_hz)
        yield partial(_connected, shape, rig, device, backend)


@contextmanager
def _connected(shape: Shape, rig: Rig, device: Subject, backend: Chosen) -> Iterator[_Line]:
    line = _Line(shape, rig, device, backend, device.quietly("connect", rig.existing))
    try:
        samples, order = (getattr(line.connection, key, 0) for key in ("samples", "max_order"))
        require(
            samples >= _LENGTH and not samples & (samples - 1) and order >= 1,
            f"The connection's `samples` must be a power of two and at least {_LENGTH}, and its `max_order` "
            f"at least 1; found {samples} and {order}.",
        )
        require(hasattr(line.connection, "sampled"), "The connection must say whether it is `sampled`.")
        line.running()
        # This only listens, so hardware that was reached by mistake is neither excited nor loaded.
        _require_lock(
            line,
            "Before any excitation",
            "A capture has the sensors and then the actuators, in their own units and with their means. If "
            "that is so, then `mock` does not lead to the rig.",
        )
        yield line
    finally:
        line.call("close")


@contextmanager
def _line(shape: Shape, subject: Subject) -> Iterator[_Line]:
    with _mocked(shape, subject) as connect, connect() as line:
        yield line


def _require_lock(line: _Line, when: str, advice: str) -> None:
    """Once it has settled, the actuators cancel the rig's offset, and the sensors read only noise."""
    y, u = (each[_LENGTH // 2 :] for each in line.record(_LONG_HOLD))
    offset = line.rig.offset / line.shape.sensor_factors
    left = np.abs(_dc_gain(line.plant) @ u.mean(axis=0) + offset).max() / np.abs(offset).max()
    require(
        left <= 0.2 and np.abs(y).max() <= 5 * _NOISE,
        f"{when}, the sensors reach {np.abs(y).max():.2g} of their range, and the actuators leave {left:.0%} "
        f"of the rig's offset. Both should be near 0. {advice}",
    )


def _tones(rates: tuple[float, ...], length: int, hold: int) -> tuple[Array, Array]:
    """Return a wave, and the places of its tones in its transform."""
    bins = np.rint(np.array(rates) * length * hold).astype(int)
    return _TONE * np.cos(2 * np.pi * np.outer(np.arange(length) / length, bins) + bins).sum(axis=1), bins


def _require_law(line: _Line, controller: Controller, which: str) -> None:
    """Excite each actuator. The captures must obey y = G u, and u = -K y + excitation."""
    trials = [(_SLOW, _LONG_HOLD), (_SLOW, 8)]
    if line.connection.sampled:  # only then does a lag of one sample between y and u count
        trials.append((_FAST, 1))
    law, count = line.shape.plain(controller), len(controller.actuators)
    for rates, hold in trials:
        (wave, bins), hz = _tones(rates, _LENGTH, hold), np.array(rates) / controller.dt
        captures = [line.respond(each, wave, hold, max(1, 32 // hold)) for each in range(count)]
        # Tones x signals x excited actuators, for an excitation of 1.
        y, u = (
            np.fft.rfft(np.stack(side, axis=-1), axis=0)[bins] / np.fft.rfft(wave)[bins, None, None]
            for side in zip(*captures, strict=True)
        )
        where = f"With a hold of {hold}"
        require(
            (np.linalg.cond(u) < 1e3).all() and y.any(axis=(1, 2)).all(),
            f"{where}, the captures do not show each actuator moving the sensors.",
        )
        feedback = oracles.response(law, hz) @ y
        error, unexcited = (
            (np.abs(each - u - feedback).max(axis=(1, 2)) / np.abs(feedback).max(axis=(1, 2))).max()
            for each in (np.eye(count), 0)
        )
        cause = "The wave, y and u must have their own signs, be aligned, and be means over the same samples."
        require(
            error <= line.tolerance,
            f"{where}, the captures miss u = -K y + excitation by {error:.3g} of K y, for {which}; "
            f"{line.tolerance:g} is allowed. "
            + ("The captured u must include the excitation." if unexcited <= line.tolerance else cause),
        )
        if rates is _SLOW:
            plant = partial(_with_delay, line)
            require_response(f"{where}, y over u", y @ np.linalg.inv(u), plant, hz, line.tolerance)


def _with_delay(line: _Line, hz: Array) -> Array:
    existing = line.rig.existing
    lag_s = (existing.delay_s + existing.dt / 2) * line.connection.sampled
    return np.asarray(oracles.response(line.plant, hz) * np.exp(-2j * np.pi * hz * lag_s)[:, None, None])


def _require_running(line: _Line, wanted: Controller, which: str) -> None:
    """That controller is the one that the device reports, and the one that it runs."""
    reported = line.running().realized
    assert reported
    hz = np.geomspace(1e-4, 0.1, 20) / wanted.dt
    found, truth = (partial(oracles.response, line.shape.plain(each)) for each in (reported, wanted))
    require_response(f"Beside {which}, the controller from `running`", found(hz), truth, hz, line.tolerance)
    _require_law(line, reported, which)


def _another(line: _Line) -> Export:
    """Return an export that differs clearly from the first controller, with more states if there is room."""
    rate_hz = line.device.sample_rate_hz
    usual = specimens.controller(line.shape, rate_hz, discrete=True)
    return line.export(
        usual if usual.order <= line.connection.max_order else _pi(line.shape, rate_hz, 0.5, 2e-3)
    )


def _measures_and_loads(shape: Shape, subject: Subject) -> None:
    with _line(shape, subject) as line:
        _require_running(line, line.rig.existing, "the existing controller")
        _require_lock(line, "After `respond`", "An excitation must end by itself.")
        line.call("load", export := _another(line))
        line.call("confirm")
        assert export.realized
        _require_running(line, export.realized, "the loaded controller")


def _averages(subject: Subject) -> None:
    """White noise falls in power by the number of samples in a mean. A quarter of that is asked for."""
    with _line(ONE_LOOP, subject) as line:
        wave, bins = _tones(_FAST, _LENGTH, 1)

        def noise(periods: int) -> float:
            spectrum = np.fft.rfft(line.respond(0, wave, 1, periods)[0][:, 0])
            return float(np.median(np.abs(np.delete(spectrum, bins)) ** 2))

        require(
            line.record(1)[0].var() > 4 * line.record(16)[0].var() > 0,
            "A hold of 16 does not lower the noise in `record`. Each sample must be the mean of that many.",
        )
        require(
            noise(1) > 4 * noise(16), "16 periods do not lower the noise in `respond`. Return their mean."
        )
        longest = line.connection.samples
        line.record(1, longest)
        line.respond(0, _tones(_FAST, longest, 1)[0], 1, 1)


def _no_kick(subject: Subject) -> None:
    """The new controller is so slow that a kick is still there, however late the capture begins."""
    with _line(ONE_LOOP, subject) as line:
        old = line.running()
        for export in (line.export(_pi(ONE_LOOP, line.device.sample_rate_hz, 0.3, 1e-6)), old):
            line.call("load", export)
            line.call("confirm")
            y, _ = line.record(8)
            require(
                np.abs(y).max() <= 5 * _NOISE,
                f"After `load` the sensor jumps to {np.abs(y).max():.2g} of its range. A new controller must "
                "start from the output that the old one left.",
            )


def _restores(subject: Subject) -> None:
    with _line(ONE_LOOP, subject) as line:
        old = line.running()
        line.call("load", _another(line))
        line.record(1)
        line.call("load", old)
        line.call("confirm")
        _require_running(line, line.rig.existing, "the restored controller")


def _protects(subject: Subject) -> None:
    with _line(ONE_LOOP, subject) as line:
        loud = 0.9 / _TONE * _tones(_SLOW[1:], _LENGTH, 8)[0]
        if not _is_disturbed(line, "respond", 0, loud, 8, 4):
            raise CavlockError("It says nothing when an excitation takes a sensor beyond its linear range.")
        require(
            _is_disturbed(line, "record", _LENGTH, 1) and _is_disturbed(line, "confirm"),
            "Until `running` is called, every capture and `confirm` must raise LockDisturbedError again.",
        )
        line.running()
        require(not _is_disturbed(line, "record", _LENGTH, _LONG_HOLD), "`running` must clear the fault.")
        _require_lock(line, "After a fault", "It must stop the excitation, and keep the lock.")


def _is_disturbed(line: _Line, method: str, *arguments: Any) -> bool:
    try:
        line.call(method, *arguments)
    except LockDisturbedError:
        return True
    return False


def _closes(subject: Subject) -> None:
    with _mocked(ONE_LOOP, subject) as connect:
        with connect() as line:
            line.respond(0, _tones(_SLOW, _LENGTH, 8)[0], 8, 1)
            line.call("close")  # and again at the end of this block
        with connect() as line:
            _require_running(line, line.rig.existing, "the controller after `close`")


def _bad_input(subject: Subject) -> None:
    with _line(ONE_LOOP, subject) as line:
        existing, order = line.rig.existing, line.connection.max_order + 1
        chain = state_space(np.eye(order, k=-1), np.eye(order, 1), np.full((1, order), 1e-3), 0, existing.dt)
        wrong: dict[str, tuple[Any, ...]] = {
            "an actuator that it does not have": ("respond", 1, _tones(_SLOW, _LENGTH, 8)[0], 8, 1),
            "a controller above its `max_order`": ("load", Export({}, existing.with_system(chain))),
        }
        for what, arguments in wrong.items():
            try:
                line.call(*arguments)
            except CavlockError:
                continue
            raise AssertionError(f"It accepted {what}. Raise cavlock.CavlockError, and change nothing.")
        _require_running(line, existing, "the controller after a refusal")


NEVER_REFUSED = {"averages", "no kick", "restores", "closes"}
CASES: dict[str, Check] = specimens.in_each_shape(_measures_and_loads) | {
    "averages": _averages,
    "no kick": _no_kick,
    "restores": _restores,
    "protects": _protects,
    "closes": _closes,
    "bad input": _bad_input,
}
