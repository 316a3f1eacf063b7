"""Searching for the best controller that meets a problem's requirements.

A synthesizer makes a `Search`, and then tunes a few numbers of its own, polishes a controller that it
already has, or grows one. Whichever it does, the answer is a `Candidate` that the core has verified.
"""

from cavlock.search.candidates import Candidate
from cavlock.search.goals.objectives import LockBandwidth, ResidualRms
from cavlock.search.posing.integration import sensors_to_integrate, tracking_sensors
from cavlock.search.search import Search, SearchSettings

__all__ = [
    "Candidate",
    "LockBandwidth",
    "ResidualRms",
    "Search",
    "SearchSettings",
    "sensors_to_integrate",
    "tracking_sensors",
]
