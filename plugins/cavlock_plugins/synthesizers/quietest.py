"""The least residual noise that meets the requirements, by optimisation straight on the spectra."""

from pydantic import Field, NonNegativeFloat, PositiveFloat

from cavlock import CavlockError, Controller, Outcome, Problem
from cavlock.search import ResidualRms, Search, SearchSettings

_SEARCH_SHARE = 0.9  # of the progress bar
_NO_FLOOR = (
    "This design is quieter on the data than any controller can be on the fitted model, so the least "
    "possible residual is not given. Check the fit's delay and phase against the measurement."
)


class Quietest(SearchSettings):
    """The least RMS in one error that meets the requirements, from measured spectra or a bench's noises.

    The controller is a digital filter of integrators, a proportional term and stable filter sections.
    Sections are added for as long as they help.
    The search is local, so a quieter design may exist. One machine always gives the same result.

    With an integrator and no required `lock_bandwidth_hz`, it keeps that bandwidth above a tenth of the
    lowest frequency in the data, or on a bench of the slowest pole, but need not exceed 1/2000 of the sample
    rate.
    """

    minimize: str | None = None
    """The error whose RMS is to be small, or the name of a goal. It may be left out if there is only one
    error, or one named `detuning`."""
    band_hz: tuple[NonNegativeFloat, PositiveFloat] | None = None
    """The band over which its RMS is taken. By default from 0 Hz to Nyquist."""
    integrate: tuple[str, ...] | None = None
    """The sensors to hold at zero. By default the one that follows each error best. An empty list asks for a
    loop with no integrator."""
    effort: float = Field(default=1.0, gt=0, le=100)
    """The length of the search. More takes longer, and may find a better design."""
    starts: tuple[str, ...] = ()
    """Other synthesizers whose designs to start from as well. The existing controller is always a start."""

    def synthesize(self, problem: Problem) -> Outcome[Controller]:
        """Return the quietest verified design, or the nearest stable one if none meets the requirements."""
        is_goal = self.minimize in problem.goals
        if is_goal and self.band_hz:
            raise CavlockError(
                f"band_hz is for an error's RMS. Give the goal {self.minimize!r} a band of its own."
            )
        objective = self.minimize if is_goal else ResidualRms(self.minimize, self.band_hz)
        search = Search(problem, objective, integrate=self.integrate)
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
