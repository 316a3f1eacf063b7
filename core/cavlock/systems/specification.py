"""How a controller is sampled, and what its loop must meet."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator

from cavlock.settings import Settings


class Timing(Settings):
    """How the controller is sampled."""

    sample_rate_hz: float = Field(gt=0)
    """How many times a second the controller reads its sensors and updates its actuators."""
    delay_s: float = Field(default=0.0, ge=0)
    """The time from an ADC sample to the DAC update that it causes. Holding each output for a sample adds
    half a sample more, which cavlock counts for you.
    """

    @property
    def dt(self) -> float:
        """The sample period in seconds."""
        return 1 / self.sample_rate_hz


class RmsBand(Settings):
    """The RMS of an error or an actuator, over a band."""

    signal: str
    """The name of the error or actuator."""
    band_hz: tuple[NonNegativeFloat, PositiveFloat] | None = None
    """The band of the RMS. By default it runs from 0 Hz to half the sample rate."""

    @field_validator("band_hz")
    @classmethod
    def _rises(cls, band: tuple[float, float] | None) -> tuple[float, float] | None:
        if band and band[0] >= band[1]:
            raise ValueError("the lower frequency must come first")
        return band


class RmsLimit(RmsBand):
    """A limit on the RMS of an error or an actuator, over a band."""

    at_most: float = Field(gt=0)
    """The greatest RMS allowed, in the signal's unit."""


class Requirements(Settings):
    """What a loop must meet to be exported. Stability is always required."""

    gain_margin_db: float | None = Field(default=None, ge=0)
    """The least gain margin: how far the gain can rise or fall before the loop is unstable."""
    phase_margin_deg: float | None = Field(default=None, ge=0, lt=180)
    """The least phase margin: how much more lag or lead the loop can take before it is unstable."""
    peak_sensitivity: float | None = Field(default=None, gt=0)
    """The greatest factor by which the lock may amplify a disturbance, at any frequency."""
    lock_bandwidth_hz: float | None = Field(default=None, ge=0)
    """The least lock bandwidth. A disturbance at a tenth of it is suppressed at least tenfold."""
    edge_gain: float | None = Field(default=None, gt=0)
    """The greatest loop gain allowed above the last measured frequency."""
    range_used: float | None = Field(default=None, gt=0)
    """Where the noise is known, the greatest share of an actuator's range that its offset and 4 times its RMS
    may take. A search assumes 1."""
    rms: tuple[RmsLimit, ...] = ()
    """Limits on the noise in errors or actuators. They need a study with noises."""
    max_order: int | None = Field(default=None, ge=1)
    """The greatest order (number of poles) of the discrete controller, integrators included."""
    drift: float = Field(default=0.0, ge=0, le=0.5)
    """The fraction by which the plant's resonances may move either way, such as 0.05. The other requirements
    must hold over that whole range. All frequencies move together: for a drift d, the plants from
    G(f / (1 + d)) to G(f / (1 - d)) are checked in up to 8 steps each way. If a resonance is too sharp for
    those steps, the finished design's stability is checked in steps as fine as 0.1%.
    """
    stable_controller: bool | None = None
    """Whether the controller must be stable by itself, out of lock, apart from its integrators. A search
    assumes true.
    """
    disk_margin: float | None = Field(default=None, ge=0)
    """The least disk margin, which measures how far gains and phases can change together. With several
    sensors or actuators a search assumes 0.3, and 0 turns that off.
    """
    paths: dict[str, tuple[str, ...]] | None = None
    """For each actuator, the only sensors that it may act on, as in separate or nested loops. An actuator
    that is left out stays still. By default every path is allowed."""


class Variation(Settings):
    """How the lab may differ from its measurement. All of these act together.

    Every design must stay stable under them, and a search must also keep `peak_sensitivity` and
    `disk_margin`.

    Examples
    --------
    >>> from cavlock import Requirements, Variation
    >>> Variation(resonances=0.03).limited(Requirements(peak_sensitivity=1.5)).peak_sensitivity
    2.0
    """

    resonances: float = Field(default=0.01, ge=0, le=0.5)
    """The share by which each resonance may move either way, on its own. A resonance is a mode with a
    damping under 0.15. It keeps its share of the DC gain as it moves, so the zeros move too. The features of
    a measurement that the fit leaves out move as well, all together."""
    damping: float = Field(default=0.0, ge=0, lt=1)
    """The share by which each resonance's damping may change either way."""
    gain: float = Field(default=0.2, ge=0, lt=1)
    """The share by which the gain of the whole loop may change either way."""
    gains: dict[str, Annotated[float, Field(ge=0, lt=1)]] = Field(default_factory=dict)
    """The same for single sensors and actuators, by name, as in ``{ piezo = 0.1 }``."""
    delay_samples: float = Field(default=0.25, ge=0, le=100)
    """By how many samples the delay may change either way, but never to less than no delay."""
    lowest_gain: Annotated[float, Field(ge=0, le=1)] | Literal["auto"] = "auto"
    """The loop must be stable from this factor on its gain up to 1, so that it can be turned up gently.
    "auto" is 0 for a search on a plant that is stable and flat at its low end, unless the existing controller
    is itself unstable at a lower gain. Elsewhere it is 1, which asks for nothing."""
    lines: float = Field(default=0.0, ge=0, le=0.5)
    """The share by which the peaks of the noise spectra may move. A search minimises its objective on
    spectra that are widened by this."""
    noise_below: Literal["slope", "flat"] = "slope"
    """How a spectrum goes on below its first point, for a search's objective. With "slope", a density that
    rises towards that point keeps the slope of its first octave for two decades, but no steeper than 1/f. A
    sensor's own noise stays flat. Limits and reported figures always use the spectra as measured."""
    peak_sensitivity: float | None = Field(default=None, gt=0)
    """The greatest peak sensitivity allowed under the variation. A search takes 4/3 of the required one."""
    disk_margin: float | None = Field(default=None, ge=0)
    """The least disk margin allowed under the variation. A search takes half of the required one."""

    def limited(self, requirements: Requirements) -> "Variation":
        """Return it with the default for each of its two limits that is not stated.

        Parameters
        ----------
        requirements
            What the plant as measured must meet.

        Returns
        -------
        Variation
        """
        peak, disk = requirements.peak_sensitivity, requirements.disk_margin
        defaults = {"peak_sensitivity": peak and 4 * peak / 3, "disk_margin": disk and disk / 2}
        return self.model_copy(update={k: v for k, v in defaults.items() if v and getattr(self, k) is None})
