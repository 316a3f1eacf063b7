"""One condition of a plant with its noises, from a model or from spectra, and its spectra in lock."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from cavlock.analysis.loop.points import Loop, Points
from cavlock.analysis.loop.sampled_measurement import MAX_ALIASES, SampledMeasurement
from cavlock.analysis.loop.sampled_model import SampledModel
from cavlock.analysis.noise.instants import AT_SAMPLES, Instants
from cavlock.analysis.noise.open_loop import MIXED, OpenLoopNoise, model_noise
from cavlock.analysis.noise.rounding import Rounding
from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.numerics.matrices import inverse
from cavlock.numerics.sampling import folded
from cavlock.numerics.statespace import state_space
from cavlock.systems.controller import Controller
from cavlock.systems.measured_noise import MeasuredNoise, NoiseSource, Spectrum, error_shares
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response, straight_lines
from cavlock.systems.signals import names
from cavlock.systems.specification import Timing

_PER_DECADE = 150  # The trapezoid rule is then within 0.2% on a power that goes as f^8.
_BELOW = 1e-4  # The grid starts this far below anything known, where every spectrum has long been flat.
_HAIR = 1e-9


@dataclass(frozen=True, eq=False)
class NoisyPlant:
    """A plant with measured noise; or with none, a model that has noises of its own."""

    plant: Plant | Response
    noise: MeasuredNoise | None
    timing: Timing
    unstable_poles: int = 0
    roundings: tuple[Rounding, ...] = ()
    between_samples: bool = True

    @cached_property
    def instants(self) -> Instants:
        """Where the errors are read between the samples."""
        return Instants.of(self.plant, self.timing) if self.between_samples else AT_SAMPLES

    @cached_property
    def sampled(self) -> SampledModel | SampledMeasurement:
        """The path from the actuators to the sensors, as the controller sees it."""
        return self._sampled(self.plant)

    @cached_property
    def _tables(self) -> list[Array]:
        """The frequencies of each spectrum and path."""
        sources = self.noise.sources.values() if self.noise else ()
        given = [each for source in sources for each in (source.spectrum, *source.to.values())]
        given += (
            [like for like in self.noise.errors.values() if isinstance(like, Response)] if self.noise else []
        )
        return [each.frequency_hz for each in given if isinstance(each, Spectrum | Response)]

    @cached_property
    def ends_hz(self) -> Array:
        """Where a spectrum or a path drops to zero, folded below Nyquist."""
        return folded(np.array([hz[-1] for hz in self._tables]), self.timing.dt)

    @cached_property
    def lowest_hz(self) -> float:
        """The frequency below which the noises have no feature: their first point, or slowest pole."""
        known = [hz[0] for hz in self._tables]
        if isinstance(self.sampled, SampledModel):
            rates = np.abs(self.sampled.poles - 1) / (2 * np.pi * self.timing.dt)
            known += rates[rates > _HAIR * self.timing.sample_rate_hz].tolist()
        return float(min([*known, self.timing.sample_rate_hz / 200]))

    @cached_property
    def knots_hz(self) -> Array:
        """Frequencies on which the trapezoid rule integrates the open loop's spectra."""
        low, nyquist = self.lowest_hz / 30, self.timing.sample_rate_hz / 2
        parts = [
            np.geomspace(low, nyquist, int(_PER_DECADE * np.log10(nyquist / low))),
            straddling(self.ends_hz),
        ]
        parts += [folded(hz, self.timing.dt) for hz in self._tables]
        if isinstance(self.sampled, SampledModel):
            parts.append(across_poles(self.sampled.poles, self.timing.dt))
        else:
            parts.append(self.sampled.knots_hz)
        hz = np.unique(np.concatenate(parts))
        return np.asarray(hz[(hz > _BELOW * self.lowest_hz) & (hz < nyquist)])

    def open_loop(self, hz: Array) -> OpenLoopNoise:
        """Return the noise with no controller, with what lies above Nyquist folded in."""
        noise = self.analogue(hz)
        return noise.rounded(self.roundings, self.sampled(hz), self.timing.dt) if self.roundings else noise

    def analogue(self, hz: Array) -> OpenLoopNoise:
        """Return the same without the converters' rounding."""
        roots = self.instants.roots
        each_path = {path: path(hz) for path in set(self._to_errors)}
        paths = np.concatenate([each_path[path] for path in self._to_errors], 1)
        paths *= roots[:, None]
        if self.noise is None:
            assert isinstance(self.plant, Plant)
            read, moved = model_noise(self.plant, self.timing.dt, self.instants, hz)
            return OpenLoopNoise(read, moved, paths[:, : moved.shape[1]], (MIXED,) * read.shape[2])
        if self.noise.actuators:
            paths *= error_shares(self.noise, self._names[1])[:, None]
        columns = {name: self._folded_source(source, hz) for name, source in self.noise.sources.items()}
        read, moved = np.split(np.concatenate(list(columns.values()), axis=2), [len(self._names[0])], axis=1)
        return OpenLoopNoise(
            read,
            moved.reshape(len(hz), -1, len(roots), read.shape[2]) * roots[:, None],
            paths,
            tuple(name for name, each in columns.items() for _ in range(each.shape[2])),
        )

    def swept(self, controller: Controller, also_hz: Array) -> tuple[Loop, Points]:
        """Return a stable loop on a grid that resolves it and the noises."""
        loop = Loop(self.sampled, controller)
        knots = np.r_[self.knots_hz, also_hz, across_poles(loop.gain.poles, controller.dt)]
        return loop, loop.sweep(loop.grid(_BELOW * self.lowest_hz, knots))

    def densities(self, points: Points, *, varied: bool = False) -> Array:
        """Return the power densities in lock, as points x the errors followed by the actuators.

        If the points are of a `varied` plant, its change is put at the actuators, so that the errors
        change with the sensors.
        """
        noise, sensitivity = self.open_loop(points.hz), points.sensitivity
        if varied:
            own = self.sampled(points.hz)
            change = np.eye(own.shape[2]) + np.linalg.pinv(own) @ (points.plant - own)
            noise = replace(noise, error_plant=noise.error_plant @ change[:, None])
            sensitivity = inverse(np.eye(own.shape[1]) + own @ change @ points.gain)
        return np.asarray((noise.in_lock(sensitivity, points.gain)[1] ** 2).sum(axis=2))

    def in_lock(self, controller: Controller, also_hz: Array) -> tuple[Array, OpenLoopNoise, Array]:
        """Return the grid of `swept`, the open loop's noise, and its `in_lock` signals."""
        points = self.swept(controller, also_hz)[1]
        noise = self.open_loop(points.hz)
        return points.hz, noise, noise.in_lock(points.sensitivity, points.gain)[1]

    @property
    def _names(self) -> tuple[list[str], list[str]]:
        if isinstance(self.plant, Plant):
            return names(self.plant.sensors), names(self.plant.actuators)
        return list(self.plant.outputs), list(self.plant.inputs)

    def _sampled(self, plant: Plant | Response, later_s: float = 0.0) -> SampledModel | SampledMeasurement:
        dt, delay_s = self.timing.dt, self.timing.delay_s + later_s
        if isinstance(plant, Plant):
            return SampledModel(plant, dt, delay_s)
        return SampledMeasurement(plant, dt, delay_s, self.unstable_poles)

    @cached_property
    def _to_errors(self) -> list[Callable[[Array], Array]]:
        """The paths from the actuators to the errors, each at every instant."""
        plant, (sensors, actuators) = self.plant, self._names

        def to_outputs(rows: list[int]) -> Plant | Response:
            if isinstance(plant, Response):
                return plant.part(rows, range(len(actuators)))
            whole, driven = plant.system, slice(len(actuators))
            path = state_space(whole.A, whole.B[:, driven], whole.C[rows], whole.D[rows, driven])
            return Plant(path, delay_s=plant.delay_s)

        if not self.noise:
            assert isinstance(plant, Plant)
            return [self._at_instants(to_outputs(list(range(len(sensors), plant.system.noutputs)) or [0]))]
        like_sensor = cache(lambda name: self._at_instants(to_outputs([sensors.index(name)])))
        likes = self.noise.errors.values() or sensors
        return [like_sensor(each) if isinstance(each, str) else self._at_instants(each) for each in likes]

    def _at_instants(self, path: Plant | Response) -> Callable[[Array], Array]:
        if isinstance(first := self._sampled(path), SampledMeasurement):
            return partial(first.later, delays_s=self.instants.before_s)
        models = [self._sampled(path, each) for each in self.instants.before_s]
        return lambda hz: np.stack([one(hz) for one in models], axis=2)

    def _folded_source(self, source: NoiseSource, hz: Array) -> Array:
        """Each alias is independent of the others; together they need no more columns than signals."""
        top_hz = source.spectrum.frequency_hz[-1] if isinstance(source.spectrum, Spectrum) else 0
        if (count := int(top_hz * self.timing.dt + 0.5 - _HAIR)) > MAX_ALIASES:
            raise CavlockError(
                f"A noise spectrum reaches {top_hz:g} Hz, more than {MAX_ALIASES} times the sample rate of "
                f"{self.timing.sample_rate_hz:g} Hz. Check that both are in Hz, or cut off the top of the "
                "spectrum."
            )
        sensors = len(self._names[0])

        def alias(at: Array) -> Array:
            added = self._source(source, np.abs(at))
            added.imag *= np.sign(at)[:, None]
            errors = added[:, sensors:] if added.shape[1] > sensors else added
            earlier = errors[:, :, None] * np.exp(-2j * np.pi * at[:, None, None] * self.instants.before_s)
            return np.hstack([added[:, :sensors], earlier.reshape(len(at), -1)])[:, None]

        columns = alias(hz)
        for shift in np.arange(1, count + 1) * self.timing.sample_rate_hz:
            stacked = np.concatenate([columns, alias(hz + shift), alias(hz - shift)], axis=1)
            columns = np.asarray(np.linalg.qr(stacked, mode="r"))
        return columns.transpose(0, 2, 1)

    def _source(self, source: NoiseSource, hz: Array) -> Array:
        """Return what one source adds to the sensors and then to the errors, in continuous time."""
        assert self.noise
        (sensors, actuators), errors = self._names, self.noise.errors
        added = np.zeros((len(hz), len(sensors) + len(errors) + len(actuators)), complex)
        for name, path in source.to.items():
            factor = straight_lines(path, hz)[:, 0, 0] if isinstance(path, Response) else path
            added[:, [*sensors, *errors, *actuators].index(name)] = factor
        direct, pushed = np.split(added, [-len(actuators)], axis=1)
        if pushed.any():  # It enters the plant where the actuator does.
            plant = (
                self.plant.response(hz) if isinstance(self.plant, Plant) else straight_lines(self.plant, hz)
            )
            rows = [
                plant[:, [sensors.index(like)]] if isinstance(like, str) else straight_lines(like, hz)
                for like in errors.values()
            ]
            rows = [row * own for row, own in zip(rows, error_shares(self.noise, actuators), strict=True)]
            direct = direct + (np.concatenate([plant, *rows], axis=1) @ pushed[..., None])[..., 0]
        size = (
            source.spectrum(hz)
            if isinstance(source.spectrum, Spectrum)
            else np.full(len(hz), source.spectrum)
        )
        return np.asarray(direct * size[:, None])


def straddling(hz: Array) -> Array:
    """Return a point on each side of each frequency, so that a step there integrates exactly."""
    return np.outer(hz[(hz > 0) & np.isfinite(hz)], [1 - _HAIR, 1 + _HAIR]).ravel()


def across_poles(poles: Array, dt: float) -> Array:
    """Return frequencies on which the trapezoid rule integrates each discrete pole's peak."""
    poles = np.log(poles[(np.abs(poles) > 0.1) & (poles.imag > 0)].astype(complex)) / (2 * np.pi * dt)
    parts = [np.zeros(0)]
    for pole in poles[np.abs(poles.real) < 0.3 * poles.imag]:
        width = max(abs(pole.real), _HAIR * pole.imag)
        reach = np.arcsinh(0.4 * pole.imag / width)
        parts.append(pole.imag + width * np.sinh(np.arange(-reach, reach, 0.12)))
    return np.concatenate(parts)
