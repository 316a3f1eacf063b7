"""A simulated lock that goes on from call to call."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

import numpy as np

from cavlock.bench.bench import assembly_of
from cavlock.errors import CavlockError
from cavlock.interfaces import Limiter
from cavlock.simulation.buffers import Live
from cavlock.simulation.loop import SimulatedLoop
from cavlock.simulation.run import check_loop

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from cavlock.arrays import Array
    from cavlock.bench.bench import Bench
    from cavlock.simulation.loop import Bits
    from cavlock.systems.controller import Controller


class LiveLoop:
    """The loop of `simulate`, to be run a piece at a time, excited, and handed to other controllers.

    Parameters
    ----------
    controller
        The first controller. Its signals, rate and delay hold for every later one.
    bench
        The components to simulate, with their noises.
    seed
        The same seed and the same calls give the same run.
    bits
        The converters' resolution, as for `simulate`.
    """

    def __init__(self, controller: Controller, bench: Bench, *, seed: int = 0, bits: Bits = "auto") -> None:
        check_loop(controller, bench, seed, bits)
        self._first, self._loop = controller, SimulatedLoop(controller, assembly_of(bench), bits=bits)
        self._memory, self._random = self._loop.at_rest(), np.random.default_rng(seed)
        self._tally = self._loop.new_tally(1, sys.maxsize, sys.maxsize)  # which keeps nothing
        self._sample, self._mean = 0, np.zeros(len(controller.actuators))
        self._reading = np.zeros(len(controller.sensors))
        self.hand_over(controller)

    def hand_over(self, law: Controller | Limiter) -> None:
        """Start another law, with its states at zero, from the output's mean over the last 64 samples or so.

        A strong controller would answer the error that it finds with a kick. So, as in the firmware, it sees
        that error rise from zero over 512 samples.

        Parameters
        ----------
        law
            An export's limiter, or a controller, whose output is then clipped to the actuators' ranges.
        """
        from cavlock.simulation.kernel import FADE_SAMPLES

        system, first = law.system, self._first.system
        if system.D.shape != first.D.shape or abs(system.dt / first.dt - 1) > 1e-9:
            raise CavlockError(
                f"The loop has {first.ninputs} sensors, {first.noutputs} actuators and a period of "
                f"{first.dt:g} s. The controller has {system.ninputs}, {system.noutputs} and {system.dt:g} s."
            )
        if not isinstance(law, Limiter):
            reach = np.array([each.range or np.inf for each in self._first.actuators])
            law = Limiter("plain clipping", system, -reach, reach, np.zeros(system.C.T.shape))
        self._law, self._bias = law, np.clip(self._mean, law.low, law.high)
        self._found, self._fading = self._reading, np.full(1, float(FADE_SAMPLES))
        self._memory = self._loop.switch(system, self._memory)

    def advance(self, excitation: ArrayLike, *, guarded: bool = False) -> tuple[Array, str | None]:
        """Run on, for a sample for each row of an excitation.

        Parameters
        ----------
        excitation
            What is added to the controller's output before its limits: samples x actuators.
        guarded
            Whether to stop once a sensor leaves its linear range, or an actuator reaches a limit.

        Returns
        -------
        tuple
            The controller's y and then its u, as samples x signals; and the name of the signal that stopped
            the run, or None.
        """
        law, sensors, count = self._law, self._first.sensors, len(self._mean)
        added = _floats(excitation)
        if added.shape[1:] != (count,) or not added.size or not np.isfinite(added).all():
            raise CavlockError(f"An excitation must be finite, and samples x {count}; found {added.shape}.")
        linear = np.array([each.linear_range or np.inf for each in sensors])
        # A converter that clips is no longer linear, and its highest code is short of its range.
        floor = np.concatenate([np.maximum(-linear, self._loop.adc.low), law.low])
        ceiling = np.concatenate([np.minimum(linear, self._loop.adc.high), law.high])
        if not guarded:
            floor[:], ceiling[:] = -np.inf, np.inf
        direct = np.zeros((count, count)) if law.direct is None else law.direct
        captured, first = np.empty((len(added), len(floor))), self._sample
        low, high, gain, direct = map(_floats, (law.low, law.high, law.gain.T, direct))
        kept = self._mean, self._found, self._fading
        live = Live(self._bias, low, high, gain, direct, *kept, added, captured, floor, ceiling)
        samples = range(first, first + len(added))
        self._sample = self._loop.advance(self._memory, self._tally, samples, self._random, live=live)
        captured = captured[: self._sample - first]
        self._reading = captured[-1, : len(sensors)].copy()
        beyond = np.flatnonzero((captured[-1] <= floor) | (captured[-1] >= ceiling))
        return captured, [*sensors, *self._first.actuators][beyond[0]].name if len(beyond) else None


def _floats(values: ArrayLike) -> Array:
    """Return a copy of the one type that the kernel is compiled for."""
    return np.array(values, float, order="C")
