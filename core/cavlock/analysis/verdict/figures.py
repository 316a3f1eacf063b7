"""The table of a loop's figures. The verdict, the terminal, the report and the sweeps all read it.

A new figure needs the code that computes it and a row here; to limit it, also a field of `Requirements`.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

OF_MODEL, NOT_MEASURED = "model", "not measured"
"""The values of a figure's `basis_key`."""


@dataclass(frozen=True)
class Figure:
    """One number that describes a stable loop."""

    key: str
    label: str
    unit: str
    worse: Literal["higher", "lower"]
    """Where lower is worse, a value of None is `unbounded`. Where higher is, None is unknown."""
    _: KW_ONLY
    hz_key: str = ""
    """The key of the frequency that sets it."""
    at_key: str = ""
    """The key of the signal that sets it."""
    basis_key: str = ""
    """The key that is present if the measured band does not show it, and says what stands in its place."""
    requirement: str = ""
    """The field of `Requirements` that limits it."""
    flag: str = ""
    """The option of `cavlock design` that sets that limit."""
    shown: Literal["headline", "summary", "detail"] = "summary"
    """The report has all, and the headline ones at its top. The terminal and sweeps leave out details."""
    decimals: int | None = None
    """In the report. By default, three significant digits."""
    rms: bool = False
    """It is an RMS, which only a plant with noises has."""
    noun: str = ""
    """Its name in a sentence, if that is not the label."""
    goal: str | None = None
    """The name of the study's goal that it stands for."""

    def of(self, figures: Mapping[str, Any]) -> Any:
        """Return its value in a loop, or None."""
        return figures.get(self.key) if self.goal is None else figures.get("goals", {}).get(self.goal)

    @property
    def title(self) -> str:
        """Its heading in a report."""
        return f"{self.label} (RMS)" if self.rms else self.label

    @property
    def bound(self) -> str:
        """The words before a limit."""
        return "at most" if self.worse == "higher" else "at least"

    @property
    def sign(self) -> int:
        """The factor that makes a worse value a greater one."""
        return 1 if self.worse == "higher" else -1

    def unbounded(self, figures: Mapping[str, Any]) -> str:
        """Return the words for a margin that is None."""
        return NOT_MEASURED if figures.get(self.basis_key) == NOT_MEASURED else "infinite"

    def origin(self, figures: Mapping[str, Any]) -> str:
        """Return the words that follow its frequency, if the model stands in for the measurement."""
        return " on the model, as the measurement does not show it" * (
            figures.get(self.basis_key) == OF_MODEL
        )


# fmt: off
FIGURES = (
    BANDWIDTH := Figure("lock_bandwidth_hz", "Lock bandwidth", "Hz", "lower", shown="headline",
        hz_key="lock_bandwidth_set_at_hz", requirement="lock_bandwidth_hz", flag="--lock-bandwidth"),
    PEAK := Figure("peak_sensitivity", "Peak sensitivity", "", "higher", shown="headline", decimals=2,
        hz_key="peak_sensitivity_hz", requirement="peak_sensitivity", flag="--peak-sensitivity"),
    GAIN_MARGIN := Figure("gain_margin_db", "Gain margin", "dB", "lower", shown="headline", decimals=1,
        hz_key="gain_margin_hz", at_key="gain_margin_at", requirement="gain_margin_db", flag="--gain-margin",
        basis_key="gain_margin_basis"),
    PHASE_MARGIN := Figure("phase_margin_deg", "Phase margin", "deg", "lower", shown="headline", decimals=1,
        hz_key="phase_margin_hz", at_key="phase_margin_at", requirement="phase_margin_deg",
        flag="--phase-margin", basis_key="phase_margin_basis"),
    UNITY_GAIN := Figure("unity_gain_hz", "Unity-gain frequency", "Hz", "lower"),
    DISK_MARGIN := Figure("disk_margin", "Disk margin", "", "lower", decimals=2,
        hz_key="disk_margin_hz", requirement="disk_margin", flag="--disk-margin"),
    Figure("disk_gain_margin_db", "Disk gain margin", "dB", "lower", shown="detail", decimals=1),
    Figure("disk_phase_margin_deg", "Disk phase margin", "deg", "lower", shown="detail", decimals=1),
    EDGE_GAIN := Figure("edge_gain", "Edge gain", "", "higher",
        hz_key="edge_gain_hz", requirement="edge_gain"),
    RESIDUAL := Figure("residual_rms_hz", "Residual detuning", "Hz", "higher", shown="headline", rms=True),
    RESIDUAL_RMS := Figure("residual_rms", "Residual", "", "higher", shown="headline", rms=True),
    Figure("range_used", "Actuator range used", "", "higher", decimals=2, at_key="range_used_at",
        requirement="range_used", noun="share of an actuator's range that its offset and noise take"),
    ORDER := Figure("order", "Controller order", "", "higher", shown="detail", noun="controller's order",
        requirement="max_order", flag="--max-order"),
)
# These follow from others, and are not stored in a result: see `derived`.
WORST_PEAK = Figure("worst_peak_sensitivity", "Peak under the variation", "", "higher", decimals=2)
GAIN_UP = Figure("gain_margin_up_db", "Gain margin, up", "dB", "lower", decimals=1,
        basis_key="gain_margin_up_basis")
GAIN_DOWN = Figure("gain_margin_down_db", "Gain margin, down", "dB", "lower", decimals=1)
# fmt: on
STABLE_WHEN_VARIED = "stable_under_variation"
GOAL_KEYS = "goals", "goal_details", "minimized_goal"
HEADLINE = tuple(figure for figure in FIGURES if figure.shown == "headline")
SUMMARY = tuple(figure for figure in FIGURES if figure.shown != "detail")
UNBOUNDED = {figure.key: figure for figure in FIGURES if figure.worse == "lower"}
BASES = tuple(figure.basis_key for figure in FIGURES if figure.basis_key)
LIMITED_BY = {figure.requirement: figure for figure in FIGURES if figure.requirement}
