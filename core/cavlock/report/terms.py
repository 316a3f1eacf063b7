"""What a page's words mean, for a reader who knows a PI controller and no more."""

from collections.abc import Mapping
from typing import Any

from cavlock.analysis.verdict.figures import (
    BANDWIDTH,
    DISK_MARGIN,
    EDGE_GAIN,
    GAIN_MARGIN,
    ORDER,
    PEAK,
    RESIDUAL,
    UNITY_GAIN,
    WORST_PEAK,
)
from cavlock.analysis.verdict.leading import AIM

_ALWAYS = {
    "Plant": "everything between the controller's output and its input, such as the actuator, the cavity and "
    "the sensor. The model is its description by poles and zeros.",
    "Nyquist": "half the sample rate. Anything at a higher frequency appears below it, as an alias.",
}
# By the keys of the figures that call for them.
_OF_FIGURES = {
    (AIM, RESIDUAL.key): ("Residual", "the RMS of the error that is left in lock."),
    (BANDWIDTH.key,): (
        BANDWIDTH.label,
        "a disturbance at a tenth of this frequency is suppressed at least tenfold, and one at a hundredth "
        "at least a hundredfold. For a pure integrator it is the unity-gain frequency.",
    ),
    (PEAK.key,): (
        PEAK.label,
        "the largest factor by which the lock amplifies a disturbance, which is the height of the "
        "servo bump. The higher it is, the nearer the loop is to oscillating.",
    ),
    ("variation", WORST_PEAK.key): (
        "Variation",
        "how far the resonances, the gain and the delay may differ from their measurement, as they will "
        "next week. The peak under the variation is the highest peak sensitivity of any such plant.",
    ),
    (UNITY_GAIN.key,): (UNITY_GAIN.label, "where the gain once around the loop falls through 1."),
    (GAIN_MARGIN.key,): (
        "Gain and phase margins",
        "how far the gain alone, or the phase alone, can change before the loop becomes unstable.",
    ),
    (DISK_MARGIN.key,): (
        DISK_MARGIN.label,
        "how far gain and phase can change together, in all sensors or all actuators at once. A margin "
        "of 0.3 allows 2.6 dB, or 17 degrees, or a smaller part of each.",
    ),
    (EDGE_GAIN.key,): (
        EDGE_GAIN.label,
        "an estimate of the loop's gain above the last measured frequency. Near 1, stability depends on what "
        "was never measured.",
    ),
    (ORDER.key,): ("Order", "the number of poles of a controller or a model. A PI has order 1."),
}


def terms(*shown: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return each term with its meaning, but for the figures that none of these loops has."""
    present = {key for figures in shown for key, value in figures.items() if value}
    return [*_ALWAYS.items(), *(term for keys, term in _OF_FIGURES.items() if present.intersection(keys))]
