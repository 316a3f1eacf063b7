"""The least residual noise that meets the requirements, by optimisation straight on the spectra."""

from pydantic import Field, NonNegativeFloat, PositiveFloat

from cavlock import Controller, Outcome, Problem
from cavlock.search import ResidualRms, Search, SearchSettings

_SEARCH_SHARE = 0.9  # of the progress bar
_NO_FLOOR = (
    "This design is quieter on the data than any causal controller can be on the fitted model, so no floor "
    "is given. The fit's delay or zeros may be wrong; compare the fit's phase with the measurement."
)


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
        best = search.grow([*existing, *starts], effort=self.effort, until=_SEARCH_SHARE)
        problem.progress(_SEARCH_SHARE, "estimating how much quieter a lock could be")
        floor, estimate = search.floor(), search.best_at_these_margins(best, effort=self.effort)
        warnings: tuple[str, ...] = ()
        if floor and floor > best.figures.get("residual_rms", floor):
            floor, warnings = None, (_NO_FLOOR,)
        yardsticks = {"floor_rms": floor, "best_at_these_margins_rms": estimate and max(estimate, floor or 0)}
        return best.outcome({key: value for key, value in yardsticks.items() if value}, warnings)
