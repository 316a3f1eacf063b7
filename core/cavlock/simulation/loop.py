"""A bench and a controller, discretised once for any number of runs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from cavlock.analysis.noise.rounding import converter_steps
from cavlock.errors import CavlockError
from cavlock.numerics.sampling import split_delay
from cavlock.simulation.buffers import Converters, Live, Memory, Tally, Wiring
from cavlock.simulation.stepping import NODES, TERMS, make_stepper
from cavlock.systems.signals import indices, names

if TYPE_CHECKING:
    from control import StateSpace
    from numpy.typing import ArrayLike

    from cavlock.arrays import Array
    from cavlock.bench.assembly import Assembly
    from cavlock.systems.controller import Controller
    from cavlock.systems.signals import Signal

    Injection = float | Callable[[Array], ArrayLike]
    Bits = int | Literal["auto"] | None

CHUNK_VALUES = 2**17
"""About how many random numbers and injected values are in memory at once."""


class CompiledLaw(NamedTuple):
    """C code to run in the linear controller's place, with that controller's signals, rate and delay."""

    step: Any
    """A ctypes function of three `c_void_p`, (state, y, u), that returns nothing. It gives u its sign."""
    state: int
    """The address of its state, which the caller owns and resets."""


class SimulatedLoop:
    """A bench under a controller. The arguments are those of `simulate`; `injected` names the signals."""

    def __init__(
        self,
        controller: Controller,
        assembly: Assembly,
        injected: Sequence[str] = (),
        *,
        noise: float = 1.0,
        bits: Bits = "auto",
        limits: bool = True,
        substeps: int = 1,
    ) -> None:
        self._dt, self._injected = controller.dt, list(injected)
        plant, known = assembly.plant, names(assembly.signals)
        sensors = _matched(controller.sensors, plant.sensors, "sensor")
        actuators = _matched(controller.actuators, plant.actuators, "actuator")
        rounding = _steps(sensors, actuators, bits)
        self._wiring = Wiring(
            _converters(sensors, known, rounding[: len(sensors)], limits),
            _converters(actuators, known, rounding[len(sensors) :], limits),
            _law_matrix(controller.system),
        )
        whole, early = split_delay(controller.delay_s, self._dt)
        parts = (
            [(early, whole + 1), (self._dt - early, whole)]
            if early > 1e-9 * self._dt
            else [(self._dt, whole)]
        )
        steps = [(duration / substeps, lag) for duration, lag in parts for _ in range(substeps)]
        rows = indices(self._injected, known, "signal")
        self._plant = make_stepper(assembly, list(self._wiring.dac.rows), rows, noise, steps)
        durations = np.array([duration for duration, _ in steps])[:, None]
        self._nodes_s = np.cumsum(durations, axis=0) + (NODES - 1) * durations

    @property
    def adc(self) -> Converters:
        """The sensors' converters."""
        return self._wiring.adc

    def run(
        self,
        samples: int,
        injections: Sequence[Injection] = (),
        *,
        seed: int = 0,
        stride: int = 1,
        settled: int = 0,
        law: CompiledLaw | None = None,
    ) -> Tally:
        """Run from the working point, with an injection for each injected signal."""
        tally = self.new_tally(samples, stride, settled)
        self.advance(self.at_rest(), tally, range(samples), np.random.default_rng(seed), injections, law=law)
        return tally

    def new_tally(self, samples: int, stride: int, settled: int) -> Tally:
        """Return the room for what is kept of a run."""
        signals = self._plant.readout.shape[1]
        traces = np.empty((-(-samples // stride), signals))
        mean, squares = np.zeros((2, signals))
        return Tally(stride, settled, traces, mean, squares, np.zeros(signals, np.int64), np.zeros(1))

    def advance(
        self,
        memory: Memory,
        tally: Tally,
        samples: range,
        random: np.random.Generator,
        injections: Sequence[Injection] = (),
        *,
        law: CompiledLaw | None = None,
        live: Live | None = None,
    ) -> int:
        """Go on from `memory` over the samples of these numbers, and return the number of the next."""
        from cavlock.simulation.kernel import run_samples

        plant, (step, state) = self._plant, law or (None, 0)
        width = plant.linear.shape[1] - len(memory.state) - len(memory.held)
        chunk = max(CHUNK_VALUES // (width * len(plant.linear)), 1)
        for first in samples[::chunk]:
            time_s = np.arange(first, min(first + chunk, samples.stop)) * self._dt
            added, forcing = self._inputs(time_s, width, injections, random)
            rows = slice(first - samples.start, None)
            part = live and live._replace(excitation=live.excitation[rows], captured=live.captured[rows])
            taken = run_samples(first, added, forcing, plant, self._wiring, memory, tally, step, state, part)
            if not all(np.isfinite(values).all() for values in (*memory, tally.squares)):
                raise CavlockError(
                    f"The simulation overflowed before {time_s[-1] + self._dt:g} s: the loop or the bench is "
                    "unstable. Check it with cavlock.verify."
                )
            if part and not ((part.floor < (last := part.captured[taken - 1])) & (last < part.ceiling)).all():
                return first + taken
        return samples.stop

    def switch(self, system: StateSpace, memory: Memory) -> Memory:
        """Take another linear controller, and return the memory with its states at zero."""
        self._wiring = self._wiring._replace(controller=_law_matrix(system))
        return memory._replace(controller=np.zeros(system.nstates))

    def at_rest(self) -> Memory:
        """Return the memory at the working point."""
        plant, wiring = self._plant, self._wiring
        actuators = len(wiring.dac.rows)
        return Memory(
            state=np.zeros(
                len(plant.readout) - actuators - 1 - len(self._injected) - len(plant.nonlinear.driven)
            ),
            terms=np.zeros(plant.effect.shape[1]),
            controller=np.zeros(wiring.controller.shape[1] - actuators),
            queue=np.zeros((plant.lags.max() + 1, actuators)),
            held=np.zeros(actuators),
        )

    def _inputs(
        self, time_s: Array, width: int, injections: Sequence[Injection], random: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return what drives the readout at each sample, and what drives each step after it."""
        count = len(injections) + len(self._plant.nonlinear.driven)
        added = np.zeros((len(time_s), 1 + count))
        forcing = np.zeros((len(time_s), len(self._nodes_s), width))
        added[:, 0] = forcing[:, :, 0] = 1
        for i, (name, injection) in enumerate(zip(self._injected, injections, strict=True)):
            added[:, 1 + i] = _values(name, injection, time_s)
            at_nodes = _values(name, injection, time_s[:, None, None] + self._nodes_s)
            forcing[:, :, 1 + i * TERMS : 1 + (i + 1) * TERMS] = at_nodes
        deviates = forcing[:, :, 1 + count * TERMS :]
        deviates[:] = random.standard_normal(deviates.shape)
        return added, forcing


def _law_matrix(gain: StateSpace) -> Array:
    return np.ascontiguousarray(np.block([[gain.A, gain.B], [-gain.C, -gain.D]]).T, float)


def _values(name: str, injection: Injection, time_s: Array) -> Array:
    try:
        given = injection(time_s.flatten()) if callable(injection) else float(injection)
        values = np.broadcast_to(np.asarray(given).astype(float, casting="same_kind"), time_s.size)
    except (TypeError, ValueError) as error:
        raise CavlockError(
            f"The injection on {name!r} must be a number, or a function that takes an array of times and "
            f"gives a real value for each. Trying it gave: {error}"
        ) from error
    if not np.isfinite(values).all():
        raise CavlockError(f"The injection on {name!r} gives NaN or infinity.")
    return values.reshape(time_s.shape)


def _matched(wanted: Sequence[Signal], offered: Sequence[Signal], role: str) -> list[Signal]:
    """Return the bench's signals of these names. The controller's range counts, as it does in an export."""
    found = [offered[i] for i in indices(names(wanted), names(offered), f"{role} of the bench")]
    for ours, theirs in zip(wanted, found, strict=True):
        if ours.unit and theirs.unit and ours.unit != theirs.unit:
            raise CavlockError(
                f"The controller has {ours.name!r} in {ours.unit!r}, but the bench has it in {theirs.unit!r}."
            )
    return [ours if ours.range else theirs for ours, theirs in zip(wanted, found, strict=True)]


def _steps(sensors: list[Signal], actuators: list[Signal], bits: Bits) -> Array:
    if bits == "auto":
        return np.array([step or 0.0 for step in converter_steps(sensors, actuators)])
    return np.array([(each.range or 0) * 2.0 ** (1 - bits) if bits else 0.0 for each in sensors + actuators])


def _converters(signals: Sequence[Signal], known: list[str], step: Array, limits: bool) -> Converters:
    ranges = np.array([signal.range or np.inf for signal in signals], float)
    bound = ranges if limits else np.full(len(signals), np.inf)
    # In two's complement the highest code is one step short of the range.
    return Converters(
        np.array(indices(names(signals), known, "signal"), np.int64), -bound, bound - step, step
    )
