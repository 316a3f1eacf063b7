"""The keys that several goals share."""

from collections.abc import Sequence

from pydantic import NonNegativeFloat, PositiveFloat, field_validator

from cavlock import CavlockError, Problem, Settings, Signal


class InBand(Settings):
    """A goal that looks at a band of frequencies."""

    band_hz: tuple[NonNegativeFloat, PositiveFloat] | None = None
    """The frequencies that count. By default from 0 Hz to half the sample rate."""

    @field_validator("band_hz")
    @classmethod
    def _rises(cls, band: tuple[float, float] | None) -> tuple[float, float] | None:
        if band and band[0] >= band[1]:
            raise ValueError("the lower frequency must come first")
        return band

    def labelled(self, text: str) -> str:
        """Add the band to a label."""
        return "{}, {:g} to {:g} Hz".format(text, *self.band_hz) if self.band_hz else text


class OfSignal(Settings):
    """A goal that reads one signal's noise in lock."""

    signal: str | None = None
    """The error or actuator. It may be left out if there is only one error."""

    def chosen(self, problem: Problem) -> Signal:
        """Return that signal."""
        if not (problem.noise or problem.model.noises):
            raise CavlockError(
                "It needs noises, and this plant has none. Add [noises] tables, or use a bench."
            )
        if self.signal is None and len(problem.errors) == 1:
            return problem.errors[0]
        return named(self.signal, [*problem.errors, *problem.model.actuators], "an error or an actuator")


def named(name: str | None, signals: Sequence[Signal], role: str) -> Signal:
    """Return the signal that the key `signal` names."""
    for signal in signals:
        if signal.name == name:
            return signal
    found = "" if name is None else f", and {name!r} is not one"
    known = ", ".join(signal.name for signal in signals)
    raise CavlockError(f"Its key signal must name {role}{found}. There are: {known}.")
