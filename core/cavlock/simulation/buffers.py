"""The arrays that the compiled simulation reads and writes."""

from typing import NamedTuple

from cavlock.arrays import Array


class Converters(NamedTuple):
    """The signals that the ADCs read or the DACs drive, with their limits and steps. A step of 0 is ideal."""

    rows: Array
    low: Array
    high: Array
    step: Array


class Wiring(NamedTuple):
    """The converters, and the matrix from the controller's (state, y) to its (next state, u)."""

    adc: Converters
    dac: Converters
    controller: Array


class Memory(NamedTuple):
    """What one sample leaves for the next."""

    state: Array
    terms: Array
    controller: Array
    queue: Array
    held: Array


class Tally(NamedTuple):
    """What is kept of a run: every `stride`th sample, and statistics from sample `settled` on."""

    stride: int
    settled: int
    traces: Array
    mean: Array
    squares: Array
    saturated: Array
    pace: Array
    """One number: the most that a detuning changed in a step. Above 1, the step was too long."""


class Live(NamedTuple):
    """What makes the linear controller a `Limiter`'s law, excites it and watches it."""

    bias: Array
    low: Array
    high: Array
    gain: Array
    """The anti-windup, with a row for each actuator."""
    direct: Array
    mean: Array
    """The running mean of the output."""
    found: Array
    """The reading at the last hand-over, which the controller sees rise from zero."""
    fading: Array
    """One number: for how many more samples it rises."""
    excitation: Array
    """What is added to the actuators, with a row for each sample."""
    captured: Array
    """Receives y and u, with a row for each sample."""
    floor: Array
    ceiling: Array
    """The run stops after a sample in which y or u is not between these two."""
