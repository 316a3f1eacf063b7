"""The highest lock bandwidth that meets the requirements, by optimisation straight on the measurements."""

from pydantic import Field

from cavlock import Controller, Outcome, Problem
from cavlock.search import LockBandwidth, Search, SearchSettings


class Fastest(SearchSettings):
    """The highest lock bandwidth that meets the requirements, optimised straight on the measurements.

    The controller is a digital filter of integrators, a proportional term and stable filter sections.
    Sections are added for as long as they help.
    The search is local, so a faster design may exist. One machine always gives the same result.
    """

    effort: float = Field(default=1.0, gt=0, le=100)
    """The length of the search. More takes longer, and may find a better design."""
    max_gain: float = Field(default=LockBandwidth.max_gain, ge=2, le=1e6)
    """The controller's greatest gain above the lock bandwidth, as a multiple of the gain that it needs there.
    Less passes less sensor noise to the actuators."""
    starts: tuple[str, ...] = ()
    """Other synthesizers whose designs to start from as well, such as `tuned-lqg` or `convex`. The existing
    controller is always a start."""

    def synthesize(self, problem: Problem) -> Outcome[Controller]:
        """Return the fastest verified design, or the nearest stable one if none meets the requirements."""
        search = Search(problem, LockBandwidth(self.max_gain), integrate=self.integrate)
        starts = [found.controller for method in self.starts if (found := search.design_of(method))]
        existing = [] if problem.existing is None else [problem.existing]
        best = search.grow([*existing, *starts], effort=self.effort)
        # The report quotes the best plain PI, and the answer must never be worse than that.
        plain = search.design_of("cavlock:pi")
        return (plain if plain and plain < best else best).outcome(best.diagnostics)
