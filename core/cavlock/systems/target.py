"""What a backend's hardware can run."""

import math

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from cavlock.errors import CavlockError
from cavlock.settings import Settings

# Makers print their rates to four digits, and a rate within half of the last one means that rate.
_PRINTED_DIGITS = 4


class Target(Settings):
    """The limits of a backend's hardware at one sample rate. Whatever is left out is no limit.

    A backend returns it from its optional method ``target_at(sample_rate_hz)``. cavlock then refuses a
    study that cannot fit before any search, and keeps the search within these limits.

    Examples
    --------
    >>> from cavlock import Target
    >>> Target(name="My board", max_order=4, clock_hz=125e6).exact_rate(122.1e3)
    122070.3125
    """

    name: str = "The target"
    """What messages call it, at the start of a sentence: "A Moku:Go", say."""
    max_order: PositiveInt | None = None
    """The greatest order, integrators included. A single biquad with the integrator in it is 2."""
    rates_hz: tuple[PositiveFloat, ...] = ()
    """The only sample rates that it has."""
    clock_hz: PositiveFloat | None = None
    """In place of `rates_hz`: its rates are this, divided by a whole number within `divisors`."""
    divisors: tuple[PositiveInt, PositiveInt] | None = None
    """The least and the greatest divisor of `clock_hz`. By default any."""
    delay_s: float | None = Field(default=None, ge=0)
    """Its own delay at this rate, from ADC sample to DAC update, besides the hold. It is the default of
    `design`, and the export is verified with it whatever the study says."""
    least_delay_s: float | None = Field(default=None, ge=0)
    """If `delay_s` is only a cautious guess, the least that the delay may be. The loop must then meet its
    requirements over that whole range."""
    max_gain: PositiveFloat | None = None
    """The greatest gain of the controller without its integrators, at any frequency, in the plant's units.
    For a PI that is the proportional gain."""
    max_integral_hz: PositiveFloat | None = None
    """The greatest integral gain, as the frequency at which the integrator alone has a gain of 1."""
    sensor_step: PositiveFloat | dict[str, PositiveFloat] | None = None
    """The step of its ADC in the sensor's unit: one for all, or by name. Its rounding counts as noise."""
    actuator_step: PositiveFloat | dict[str, PositiveFloat] | None = None
    """The same for its DAC."""
    one_loop: bool = False
    """Whether it has only one sensor and one actuator."""
    stable_only: bool = False
    """Whether the controller must be stable apart from its integrators."""
    pi_only: bool = False
    """Whether it runs nothing but a PI or a PID. A search then keeps to a PI, and `design` takes `pi`."""

    @model_validator(mode="after")
    def _agrees(self) -> "Target":
        if self.rates_hz and self.clock_hz:
            raise ValueError("give rates_hz or clock_hz, and not both")
        if self.divisors and not (self.clock_hz and self.divisors[0] <= self.divisors[1]):
            raise ValueError("divisors need a clock_hz, and the least must come first")
        if self.least_delay_s is not None and not (self.delay_s or 0) >= self.least_delay_s:
            raise ValueError("least_delay_s needs a delay_s that is at least as long")
        return self

    def exact_rate(self, sample_rate_hz: float) -> float:
        """Return the target's own sample rate that a rounded one stands for.

        Parameters
        ----------
        sample_rate_hz
            The rate that was asked for. It may be rounded to four digits.

        Returns
        -------
        float

        Raises
        ------
        CavlockError
            If the target has no such rate. The message gives those that would do.
        """
        if not 0 < sample_rate_hz < math.inf:
            raise CavlockError(f"The sample rate must be a positive number of Hz; found {sample_rate_hz:g}.")
        rates, offer = sorted(self.rates_hz), "one of these"
        if self.clock_hz:
            least, most = self.divisors or (1, math.inf)
            ratio = min(max(self.clock_hz / sample_rate_hz, least), most, 2.0**53)
            rates = sorted({self.clock_hz / math.ceil(ratio), self.clock_hz / math.floor(ratio)})
            within = f" from {least} to {most}" if self.divisors else ""
            offer = f"{self.clock_hz / 1e6:g} MHz divided by a whole number{within}. The nearest"
        nearest = min(rates, key=lambda rate: abs(rate - sample_rate_hz), default=sample_rate_hz)
        last_digit = 10.0 ** (math.floor(math.log10(nearest)) + 1 - _PRINTED_DIGITS)
        if abs(nearest - sample_rate_hz) <= last_digit / 2:
            return nearest
        raise CavlockError(
            f"{self.name} cannot sample at {sample_rate_hz:.12g} Hz. Set sample_rate_hz or --sample-rate to "
            f"{offer}, in Hz: {', '.join(f'{rate:.12g}' for rate in rates)}."
        )
