"""How each of the loop's figures is shown."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cavlock.analysis.requirements import failures
from cavlock.report.blocks import DASH, Cell
from cavlock.report.wording import amount, number
from cavlock.results.result import Result
from cavlock.systems.specification import Requirements

# Further below the bandwidth than this, |S| / f is flat, and where it peaks is a matter of rounding.
_TELLING_SHARE = 0.01


@dataclass(frozen=True)
class Quantity:
    """One of the figures."""

    label: str
    key: str
    unit: str = ""
    hz_key: str = ""
    requirement: str = ""
    bound: str = "at least"
    decimals: int | None = None
    """By default, three significant digits."""

    def text(self, value: float) -> str:
        """Return a value of this figure, with its unit."""
        if isinstance(value, int) and not self.unit:
            return number(value)
        if self.decimals is None or not 0.1 <= abs(value) < 1000:
            return amount(value, self.unit).replace(" \N{DEGREE SIGN}", "\N{DEGREE SIGN}")
        return f"{value:.{self.decimals}f}{self._suffix}"

    @property
    def at_key(self) -> str:
        """The key of the signal at which a margin is least."""
        return self.hz_key.removesuffix("hz") + "at"

    @property
    def _suffix(self) -> str:
        return self.unit if self.unit in ("", "\N{DEGREE SIGN}") else f" {self.unit}"

    def cell(self, figures: Mapping[str, Any], name_signal: bool = False) -> Cell:
        """Return the figure with the frequency, and perhaps the signal, that sets it."""
        if (value := figures.get(self.key)) is None:
            return Cell("infinite") if self.key in figures and "margin" in self.key else DASH
        hz, signal = figures.get(self.hz_key), figures.get(self.at_key)
        remark = "" if hz is None else f"at {amount(hz, 'Hz')}"
        if hz is not None and self is BANDWIDTH:
            remark = f"set {remark}" if hz > _TELLING_SHARE * value else ""
        if signal and name_signal:
            remark += f", on {signal}"
        return Cell(self.text(value), remark)

    def required(self, result: Result) -> Cell:
        """Return the study's limit on this figure, and whether the stable loop keeps to it."""
        limit = getattr(result.study.require, self.requirement, None)
        if limit is None:
            return DASH
        text = f"{self.bound} {number(limit, digits=6)}{self._suffix}"
        if self.key == "edge_gain" and not result.measurements:
            return Cell(text, "(not checked)")
        alone = Requirements(**{self.requirement: limit})
        if failures({**result.figures, "drift": None}, alone):
            return Cell(text, "(missed)", "bad")
        if failures(result.figures, alone):
            return Cell(text, "(missed under drift)", "bad")
        return Cell(text, "(met)", "good")


BANDWIDTH = Quantity(
    "Lock bandwidth", "lock_bandwidth_hz", "Hz", "lock_bandwidth_set_at_hz", "lock_bandwidth_hz"
)
PEAK = Quantity(
    "Peak sensitivity", "peak_sensitivity", "", "peak_sensitivity_hz", "peak_sensitivity", "at most", 2
)
GAIN_MARGIN = Quantity("Gain margin", "gain_margin_db", "dB", "gain_margin_hz", "gain_margin_db", decimals=1)
PHASE_MARGIN = Quantity(
    "Phase margin", "phase_margin_deg", "\N{DEGREE SIGN}", "phase_margin_hz", "phase_margin_deg", decimals=1
)
RESIDUAL = Quantity("Residual detuning (RMS)", "residual_rms_hz", "Hz")
ORDER = Quantity("Controller order", "order", requirement="max_order", bound="at most")
MAIN = BANDWIDTH, PEAK, GAIN_MARGIN, PHASE_MARGIN
FURTHER = (
    Quantity("Disk margin", "disk_margin", "", "disk_margin_hz", decimals=2),
    Quantity("Disk gain margin", "disk_gain_margin_db", "dB", decimals=1),
    Quantity("Disk phase margin", "disk_phase_margin_deg", "\N{DEGREE SIGN}", decimals=1),
    Quantity("Edge gain", "edge_gain", "", "edge_gain_hz", "edge_gain", "at most"),
    ORDER,
)


def headline(result: Result) -> tuple[Quantity, ...]:
    """Return the main figures, which include the residual if the model has one."""
    judged = [result.figures, *(stage.figures or {} for stage in result.stages)]
    return (*MAIN, RESIDUAL) if any(RESIDUAL.key in each for each in judged) else MAIN
