"""The `[report]` table of a study."""

from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from cavlock.analysis.verdict.figures import SUMMARY
from cavlock.settings import Settings

_ORDERS = ("model_order", "controller_order", "reduced_order")
_COMPARED = (*(key for figure in SUMMARY for key in (figure.key, figure.hz_key) if key), *_ORDERS)


class Comparison(Settings):
    """A row of a table that sets this run beside a published design."""

    quantity: str
    """The row's label."""
    published: float | tuple[float, ...] | str
    """The published value, or text such as "not given"."""
    figure: Literal[_COMPARED] | None = None  # type: ignore[valid-type]
    """Which of this run's figures to show."""
    setting: str | None = None
    """In place of a figure, a key of this study, such as "reduce.order". The row shows that key's value."""
    value: float | str | None = None
    """In place of either, a fixed value."""
    unit: str = ""
    """The unit of both values."""
    status: Literal["stated", "assumed", "calibrated", "unmatched", "computed"]
    """Where this study's value comes from. "unmatched" marks one that disagrees with the published value."""
    note: str = ""
    """What a reader should know."""

    @model_validator(mode="after")
    def _has_one_value(self) -> Self:
        if [self.figure, self.setting, self.value].count(None) != 2:
            raise ValueError("give one of figure, setting and value")
        return self


class ReportTable(Settings):
    """What the report says besides the results."""

    title: str = ""
    """Its heading."""
    description: str = ""
    """A paragraph under the heading."""
    step: float | None = Field(default=None, gt=0)
    """The size of the disturbance in the plot of the step response, in each sensor's unit. By default it is
    1.
    """
    limit_band_hz: tuple[NonNegativeFloat, PositiveFloat] | None = None
    """The band over which the shot-noise limit is taken. By default it runs from 0 Hz to half the sample
    rate.
    """
    best_pi: bool = False
    """Also search for the best plain PI under the same requirements, and show it beside the result."""
    drift_survived: bool = False
    """Also find how far the resonances can drift before the loop is unstable."""
    compare: tuple[Comparison, ...] = ()
    """The rows of a comparison with a published design."""
