"""A controller with the core's verdict on it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CUT_SHORT
from cavlock.interfaces import Outcome
from cavlock.search.interruption import Interruption
from cavlock.systems.controller import Controller
from cavlock.systems.specification import Variation


@dataclass(frozen=True, eq=False)
class Candidate:
    """A discrete controller that the core has verified under every case. A `Search` makes it.

    Candidates compare by merit, so `min` gives the best: the nearest to the requirements, and among those
    that meet them, the one with the best objective.
    """

    controller: Controller
    figures: dict[str, Any]
    """As `Problem.verify` gives them."""
    shortfall: float
    """0 if it meets the requirements; else their summed logarithmic distance; infinite if it is unstable."""
    value: float
    """The objective's figure, such as the lock bandwidth in Hz."""
    _log_cost: float
    _interruption: Interruption
    _variation: Variation | None
    numbers: Array = field(default_factory=lambda: np.zeros(0))
    """The numbers that it was built from, if it was tuned."""
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    """How the search went."""
    warnings: tuple[str, ...] = ()
    """What to measure again, where it is the data that limits it."""

    def __lt__(self, other: Candidate) -> bool:
        return (self.shortfall, self._log_cost) < (other.shortfall, other._log_cost)

    def outcome(
        self, diagnostics: Mapping[str, Any] | None = None, warnings: tuple[str, ...] = ()
    ) -> Outcome[Controller]:
        """Return it as a synthesizer's answer.

        It warns if the design misses a requirement, or if Ctrl-C ended its search, which also sets the
        diagnostic `cut_short`.

        Parameters
        ----------
        diagnostics, warnings
            The synthesizer's own, which join those of the search.

        Returns
        -------
        Outcome
        """
        warnings += self.warnings
        diagnostics = {**self.diagnostics, **(diagnostics or {})}
        keys = {"peak_sensitivity", "disk_margin", "lowest_gain"}
        limits = self._variation.model_dump(include=keys, exclude_none=True) if self._variation else {}
        if self._interruption:
            diagnostics[CUT_SHORT] = True
            warnings += ("The search was cut short by Ctrl-C. This is the best design that it had verified.",)
        if self.shortfall:
            warnings += ("The search found no design that meets every requirement. This is the nearest.",)
        return Outcome(self.controller, diagnostics, warnings, variation_limits=limits)


def complete(found: Candidate) -> Candidate:
    """Return a design that is only a step of a longer task, which Ctrl-C must end as a whole."""
    if found._interruption:
        raise KeyboardInterrupt
    return found
