"""How a controller is sampled, and what its loop must meet."""

from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator

from cavlock.settings import Settings


class Timing(Settings):
    """How the controller is sampled."""

    sample_rate_hz: float = Field(gt=0)
    """The controller's rate."""
    delay_s: float = Field(default=0.0, ge=0)
    """From ADC sample to DAC update. The hold is always counted besides."""

    @property
    def dt(self) -> float:
        """The sample period in seconds."""
        return 1 / self.sample_rate_hz


class RmsBand(Settings):
    """The RMS of an error or an actuator, over a band."""

    signal: str
    """Its name."""
    band_hz: tuple[NonNegativeFloat, PositiveFloat] | None = None
    """By default from 0 Hz to Nyquist."""

    @field_validator("band_hz")
    @classmethod
    def _rises(cls, band: tuple[float, float] | None) -> tuple[float, float] | None:
        if band and band[0] >= band[1]:
            raise ValueError("the lower frequency must come first")
        return band


class RmsLimit(RmsBand):
    """A limit on the RMS of an error or an actuator, over a band."""

    at_most: float = Field(gt=0)
    """In the signal's unit."""


class Requirements(Settings):
    """What a loop must meet to be exported. Stability is always required."""

    gain_margin_db: float | None = Field(default=None, ge=0)
    """The least gain margin."""
    phase_margin_deg: float | None = Field(default=None, ge=0, lt=180)
    """The least phase margin."""
    peak_sensitivity: float | None = Field(default=None, gt=0)
    """The greatest peak sensitivity."""
    lock_bandwidth_hz: float | None = Field(default=None, ge=0)
    """The least lock bandwidth."""
    edge_gain: float | None = Field(default=None, gt=0)
    """The greatest loop gain beyond the end of the measurement."""
    range_used: float | None = Field(default=None, gt=0)
    """Where the noise is known, the greatest share of an actuator's range that its offset and 4 times its RMS
    may take. A search assumes 1."""
    rms: tuple[RmsLimit, ...] = ()
    """Limits on the noise in errors or actuators. They need a study with noises."""
    max_order: int | None = Field(default=None, ge=1)
    """The greatest order of the discrete controller, integrators included."""
    drift: float = Field(default=0.0, ge=0, le=0.5)
    """The others must also hold with the plant's frequencies moved by up to this fraction, either way."""
    stable_controller: bool | None = None
    """Whether the controller must be stable apart from its integrators. A search assumes so by default."""
    disk_margin: float | None = Field(default=None, ge=0)
    """The least disk margin. With several sensors or actuators a search assumes 0.3, and 0 turns that off."""
    paths: dict[str, tuple[str, ...]] | None = None
    """For each actuator, the only sensors that it may act on, as in separate or nested loops. An actuator
    that is left out stays still. By default every path is allowed."""
