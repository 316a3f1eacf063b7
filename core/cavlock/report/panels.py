"""What a plot shows, apart from how it is drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from cavlock.arrays import Array

# After Okabe and Ito, so that they stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, GREY, INK = "#0072b2", "#d55e00", "#009e73", "#9aa3ad", "#1c2530"
PURPLE, AMBER, RED = "#a62bd1", "#e69f00", "#b3261e"
COLORS = (BLUE, GREEN, "#cc79a7", "#56b4e9", AMBER, PURPLE)
Style = Literal["solid", "dashed", "dotted", "dash-dot", "points", "scatter"]
EXISTING: tuple[str, str, Style] = "Existing controller", PURPLE, "dash-dot"
"""Its label, colour and style, in every plot. By colour alone, some readers cannot tell it from blue."""
FREQUENCY = "Frequency (Hz)"
_WIDE_RANGE = 7  # a ratio of values beyond which an axis is logarithmic


def spans_widely(values: Sequence[float] | Array) -> bool:
    """Return whether values are better shown along a logarithmic axis."""
    return bool(0 < _WIDE_RANGE * min(values) < max(values))


@dataclass(frozen=True, eq=False)
class Curve:
    """A line, with x increasing unless in a plane. Curves of one label share an entry in the legend."""

    x: Array
    y: Array
    label: str
    color: str
    style: Style = "solid"
    true_values: tuple[Array, Array] | None = None
    """What x and y stand for, where they are not drawn to scale."""


@dataclass(frozen=True)
class Mark:
    """A point, whose text goes in the legend. With `level`, a bar joins it to that height."""

    x: float
    y: float
    text: str
    level: float | None = None
    beside: bool = False
    """Put the text beside the point instead."""


@dataclass(frozen=True)
class Panel:
    """One pair of axes. Only a panel with an x label shows the numbers on its x axis."""

    curves: Sequence[Curve]
    ylabel: str
    xlabel: str = ""
    title: str = ""
    marks: Sequence[Mark] = ()
    level: float | None = None
    """The height of a line of reference."""
    xlog: bool = True
    ylog: bool = False
    ylim: tuple[float, float] | None = None
    degrees: bool = False
    plane: Mapping[int, str] | None = None
    """Makes the panel a square of the complex plane, with these labels by position along both axes."""
    categories: Sequence[str] = ()
    """Names for the heights 0, -1, -2 and so on, which then stand in place of numbers."""


Rows = Sequence[Sequence[Panel | None]]
"""Panels as they are set out. None leaves a gap."""
