"""The least residual noise that meets the requirements, by optimisation straight on the spectra."""

from pydantic import Field, NonNegativeFloat, PositiveFloat

from cavlock import Controller, Outcome, Problem
from cavlock.search import ResidualRms, Search, SearchSettings


class Quietest(SearchSettings):
    """The least RMS in one error that meets the requirements, from measured spectra or a bench's noises.

    The controller is discrete: exact integrators, a direct term and stable sections, added while they pay.
    The search is local, so a quieter design may exist. On one machine, it always ends the same way.
    """

    minimize: str | None = None
    """The error to make small. It may be left out if there is only one, or one named `detuning`."""
    band_hz: tuple[NonNegativeFloat, PositiveFloat] | None = None
    """The band over which its RMS is taken. By default from 0 Hz to Nyquist."""
    integrate: tuple[str, ...] | None = None
    """The sensors to hold at zero. By default the one that follows each error best. An empty list asks for a
    loop with no integrator."""
    effort: float = Field(default=1.0, gt=0, le=100)
    """Scales the number of steps that the search may take."""
    starts: tuple[str, ...] = ()
    """Other synthesizers whose designs to start from as well. The existing controller always is a start."""

    def synthesize(self, problem: Problem) -> Outcome[Controller]:
        """Return the quietest verified design, or the nearest stable one if none meets the requirements."""
        search = Search(problem, ResidualRms(self.minimize, self.band_hz), integrate=self.integrate)
        starts = [found.controller for method in self.starts if (found := search.design_of(method))]
        existing = [] if problem.existing is None else [problem.existing]
        return search.grow([*existing, *starts], effort=self.effort).outcome()
