"""What a plugin is: a `Settings` class with the method of its kind.

A measurement goes one way:

    read -> identify -> synthesize -> reduce -> discretize -> (verify) -> export

Plugins neither print, plot nor write files. They return an `Outcome`, or raise `CavlockError`
for input that they cannot use. Controllers run from sensors to actuators, and u = -K y.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar, runtime_checkable

from cavlock.systems.notebook import ShownInNotebook

if TYPE_CHECKING:
    from pathlib import Path

    from control import StateSpace

    from cavlock.arrays import Array
    from cavlock.problem import Problem
    from cavlock.systems.block import Block
    from cavlock.systems.controller import Controller
    from cavlock.systems.metrics import Metric
    from cavlock.systems.plant import Plant
    from cavlock.systems.response import Response
    from cavlock.systems.specification import Timing

Value = TypeVar("Value")


@dataclass(frozen=True)
class Outcome(ShownInNotebook, Generic[Value]):
    """What a stage made, and how it went."""

    value: Value
    """What the stage made: a response, a model or a controller, say."""
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    """Numbers, text, real arrays and lists of rows, by name. They go into the result and the report."""
    warnings: tuple[str, ...] = ()
    """A sentence for each request that was adjusted, and for each doubt."""
    variation_limits: Mapping[str, float] = field(default_factory=dict, kw_only=True)
    """The limits under the variation that a search took, by key. The run holds the design to them."""

    def __repr__(self) -> str:
        found = f"diagnostics {list(self.diagnostics)}, warnings {list(self.warnings)}"
        return f"<Outcome of {short_repr(self.value)}, {found}>"


def short_repr(value: object) -> str:
    """Return what cavlock's own types say of themselves, in angle brackets. Others would list matrices."""
    told = repr(value)
    return told if told.startswith("<") and "\n" not in told else type(value).__name__


@dataclass(frozen=True, eq=False)
class Limiter:
    """How an export behaves at its output limits, so that the core can simulate that very law.

    With A, B, C and D from `system`, each sample computes ``v = -(C x + D y)``, limits it to give u, and
    then sets ``x = A x + B y + gain (v - u)``. The output at which the loop was switched on is added to v.

    An export with limiters gets every trial, and one without them gets only the switch-on. A trial's size is
    a share of how far the strongest actuators can move the sensors. The small steps are 2, 6 and 30 times the
    least that touches a limit, and the drift is slowed down until it touches none. If the sensors' linear
    range is known, each trial is made so small that, without limits, the error would use two thirds of it.
    The overload then starts with the actuators near a limit, and a trial that still leaves that range is
    halved until it stays within. With no such range, switching on is tried with the largest error that
    touches no limit.

    The core keeps the first law if it recovers from every trial with errors at most 10% larger than under
    plain clipping. If not, it takes the best law that does, or else the one whose failures matter least.
    """

    name: str
    """A few words for the report."""
    system: StateSpace
    """The discrete controller, in the states that `gain` acts on."""
    low: Array
    """Each actuator's least output, or minus infinity."""
    high: Array
    """Each actuator's greatest output, or infinity."""
    gain: Array
    """The anti-windup, which corrects the states while an output is limited: states x actuators. With
    zeros, the output is only clipped."""
    direct: Array | None = None
    """For actuators that follow one another, as in a cascade: actuators x actuators. Before v is limited,
    `direct` times what the limits would cut from it is subtracted. An actuator that others follow must
    itself follow none."""
    files: Callable[[], Mapping[str, str | bytes]] | None = None
    """For an alternative law, a function that makes its files. They replace those of the same names."""
    faded: Callable[[int], Mapping[str, str | bytes]] | None = None
    """Like `files`, for a start that lets the error which it finds rise evenly from zero, over the given
    number of samples. The core asks for that if the whole error at once would upset the loop."""


@dataclass(frozen=True)
class Export:
    """The files that a backend made. The core writes them, once the loop is verified."""

    files: Mapping[str, str | bytes]
    """Contents by path, relative to the export folder."""
    realized: Controller | None = None
    """The controller that the target will run, if rounding changed it. The core verifies this one too."""
    limiters: Sequence[Limiter] = ()
    """The law that `files` run at the limits, then any alternatives with the same limits. The core
    simulates them on the model, and the result's export has only the one that it took."""
    _: KW_ONLY
    timing: Timing | None = None
    """The rate and the delay of `realized`, if they are not the design's: for a PID that runs on every clock,
    say. The core verifies `realized` with exactly these, and a hold of one such sample."""
    fallbacks: Sequence[Outcome[Export]] = ()
    """Other roundings, best first. If this export's loop misses a requirement, the core takes the first of
    them whose loop does not."""


@dataclass(frozen=True, eq=False)
class Columns:
    """A file's real numbers as they stand, from which the core makes a spectrum or a record in time."""

    numbers: Array
    """Rows x columns."""
    labels: Sequence[str]
    """Each column's heading with its unit, as it is written, or empty."""
    axis: int | None = None
    """The column of frequencies or of times, counted from 0, if there is one."""
    frequency_hz: Array | None = None
    """Each row's frequency. None for a record in time."""
    preamble: Sequence[str] = ()
    """The lines of text above the numbers, which may state a unit or a resolution bandwidth."""
    faults: Mapping[int, str] = field(default_factory=dict)
    """Why a column cannot be used. It matters only if that column is chosen."""


@runtime_checkable
class ColumnReader(Protocol):
    """The optional part of a reader."""

    def read_columns(self, path: Path, is_record: bool) -> Outcome[Columns]:
        """Return the file's columns. `is_record` is true if the user says that its rows are instants."""


@runtime_checkable
class Reader(Protocol):
    """Reads a frequency response from a file.

    To read spectra and records too, it may have a method ``read_columns(path, is_record)`` that returns an
    `Outcome` of `Columns`. `is_record` is true if the user says that the rows are instants in time.
    """

    @classmethod
    def confidence(cls, path: Path, head: bytes) -> float:
        """Say how likely it is that a file has this reader's format.

        Parameters
        ----------
        path
            The file.
        head
            Its first bytes.

        Returns
        -------
        float
            From 0, for certainly not, to 1, for certainly.
        """

    def read(self, path: Path) -> Outcome[Response]:
        """Read the frequency response that a file holds.

        Parameters
        ----------
        path
            The file.

        Returns
        -------
        Outcome
            Its `value` is the `Response`.
        """


@runtime_checkable
class Identifier(Protocol):
    """Fits a model to a measurement."""

    def identify(self, response: Response) -> Outcome[Plant]:
        """Fit a continuous model.

        Verification takes the number of the plant's unstable poles from this model. If the model was forced
        to be stable and the data disagrees, set the diagnostic `looks_unstable`, which stops a study.

        Parameters
        ----------
        response
            The points to fit.

        Returns
        -------
        Outcome
            Its `value` is a `Plant`, with the response's inputs as actuators and outputs as sensors.
        """


@runtime_checkable
class Synthesizer(Protocol):
    """Designs a controller."""

    def synthesize(self, problem: Problem) -> Outcome[Controller]:
        """Design a controller whose integrators are exact, with poles at s = 0 or z = 1.

        Parameters
        ----------
        problem
            The model, the measurements, the timing and the requirements.

        Returns
        -------
        Outcome
            Its `value` is a `Controller`, either continuous or discrete at the problem's rate.
        """


@runtime_checkable
class Reducer(Protocol):
    """Lowers a controller's order."""

    def reduce(self, controller: Controller, problem: Problem) -> Outcome[Controller]:
        """Approximate a controller by one with fewer states.

        Parameters
        ----------
        controller
            The synthesizer's controller.
        problem
            What it was designed for.

        Returns
        -------
        Outcome
            Its `value` is a `Controller` with the same signals and the same `dt`.
        """


@runtime_checkable
class Discretizer(Protocol):
    """Turns a continuous controller into a sampled one."""

    def discretize(self, controller: Controller, timing: Timing) -> Outcome[Controller]:
        """Turn a continuous controller into a difference equation.

        Parameters
        ----------
        controller
            A continuous controller.
        timing
            The sample rate and the loop's delay.

        Returns
        -------
        Outcome
            Its `value` is the `Controller` at that rate.
        """


@runtime_checkable
class Backend(Protocol):
    """Turns a discrete controller into files for a target.

    If the target has limits, it also has a method ``target_at(sample_rate_hz)`` that returns a `Target`. The
    core calls it before any search, with the study's rate, and itself refuses a rate that the `Target` does
    not list. `export` must still refuse what it cannot run, because it may be called directly.

    For `cavlock firmware`, it has a method ``firmware(controller, max_order)`` that returns an `Outcome` of
    an `Export`. Those files start with the given discrete controller, and let a device replace it by any
    other up to that order.
    """

    def export(self, controller: Controller) -> Outcome[Export]:
        """Make the files that run a controller on the target.

        Parameters
        ----------
        controller
            A discrete controller.

        Returns
        -------
        Outcome
            Its `value` is an `Export`.

        Raises
        ------
        CavlockError
            If the target cannot run this controller.
        """


@runtime_checkable
class Component(Protocol):
    """A part of a physical bench, which stands in for reading and identifying.

    If it depends on the others, as an optic does on the light that reaches it, it also has a method
    ``build_at(name, point)``, which a bench calls in place of `build`. `point` is a `WorkingPoint` with what
    the other blocks have published. The bench calls it again whenever that changes, and a `CavlockError`
    counts only if it is still raised at the end.
    """

    def build(self, name: str) -> Outcome[Block]:
        """Describe the part's dynamics and ports.

        Parameters
        ----------
        name
            Its name on the bench. Name its own signals after that.

        Returns
        -------
        Outcome
            Its `value` is a `Block`.
        """


@runtime_checkable
class Goal(Protocol):
    """A figure of the closed loop, which a study can limit, minimise or only report."""

    def metric(self, problem: Problem) -> Metric:
        """Say how the figure follows from a loop.

        Parameters
        ----------
        problem
            For its signals and its timing.

        Returns
        -------
        Metric
            A `WeightedPeak`, a `WeightedRms` or a `LoopFunction`.
        """


class Connection(Protocol):
    """An open line to a device that holds a lock. It only measures, loads and reports: `tune` decides.

    A capture is an array of samples x signals: first the sensors, then the actuators as they are driven,
    excitation included, each in its own unit. If the device has had to protect the lock since the last
    `running`, a capture or `confirm` raises `LockDisturbedError`.
    """

    samples: int
    """The longest period and the longest record: a power of two, and at least 256."""
    max_order: int
    """The greatest order of a controller that it can run."""
    sampled: bool
    """Whether a capture holds the controller's own y and u, and so has the hold and the delay in it."""

    def running(self) -> Export:
        """Return the controller that holds the lock now, in `realized`, with all that `load` needs of it."""

    def record(self, samples: int, hold: int) -> Array:
        """Capture the signals with no excitation.

        Parameters
        ----------
        samples
            A power of two.
        hold
            Each captured sample is the mean of this many of the loop's. It is a power of two.
        """

    def respond(self, actuator: int, wave: Array, hold: int, periods: int) -> Array:
        """Add a periodic excitation to an actuator, and capture the mean period once the loop has settled.

        The excitation fades in and out, and ends by itself, whatever becomes of the host.

        Parameters
        ----------
        actuator
            Its position, counted from 0.
        wave
            One period, in the actuator's unit. Its length is a power of two.
        hold
            Each of its values is held for this many samples, and the capture is the mean over the same ones.
        periods
            How many are averaged.
        """

    def load(self, export: Export) -> None:
        """Let another controller take over, with no kick. A device that can, undoes that unless confirmed.

        Parameters
        ----------
        export
            What the study's backend made, or what `running` gave. Its `realized` is the controller.
        """

    def confirm(self) -> None:
        """Keep the controller that was loaded last."""

    def close(self) -> None:
        """End any excitation, and let go of the device. The lock goes on."""


@runtime_checkable
class Device(Protocol):
    """Hardware that can be measured and loaded while it holds a lock.

    If it needs the export of one backend, its class attribute `backend` names that. If it is no hardware, the
    class attribute `is_simulated` is true, and the report says so.
    """

    def connect(self, existing: Controller) -> Connection:
        """Reach the device, and change nothing on it.

        Parameters
        ----------
        existing
            The study's existing controller, at the study's rate. Its signals have the study's ranges.

        Returns
        -------
        Connection
        """


PROTOCOLS: dict[str, type] = {
    "reader": Reader,
    "identifier": Identifier,
    "synthesizer": Synthesizer,
    "reducer": Reducer,
    "discretizer": Discretizer,
    "backend": Backend,
    "component": Component,
    "goal": Goal,
    "device": Device,
}
