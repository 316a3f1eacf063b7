"""The table in which the kernels return inequalities."""

import math

NEAR = 0.5
"""A limit gets an inequality once it is within this logarithm, which is more than one step moves it."""
NEAR_SHARE = math.exp(-NEAR)
CLEARANCE = 0.1
"""Nearer than this to its line, one step could make a new crossing, and a margin would jump."""
EXCESS, W, ON_COST, KIND, LEFT = range(5)
"""The table's columns. `left` has one for each actuator, and `right` follows."""


class Kind:
    """The limit that an inequality stands for, under its name in a study.

    These are plain numbers, since numpy probes an enum's attributes, and may swallow a Ctrl-C as it does.
    """

    lock_bandwidth_hz = 0
    peak_sensitivity = 1
    gain_margin_db = 2
    phase_margin_deg = 3
    edge_gain = 4
    max_gain = 5
    clearance = 6
    disk_margin = 7
    handover = 8
    target_gain = 9
    target_integral = 10
    lowest_gain = 11
    goal = 12
    """That of the first named goal. The others follow."""
