"""The table in which the kernels return inequalities."""

import math

NEAR = 0.5
"""A limit gets an inequality once it is within this logarithm, which is more than one step moves it."""
NEAR_SHARE = math.exp(-NEAR)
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
    disk_margin = 6
    handover = 7
    target_gain = 8
    target_integral = 9
    lowest_gain = 10
    goal = 11
    """That of the first named goal. The others follow."""
