"""The `convex` synthesizer: fixed-order design on the measured response, by iterated convex problems."""

from pydantic import Field

from cavlock import CavlockError, Controller, Outcome, Problem
from cavlock.search import Search, SearchSettings


class Convex(SearchSettings):
    """Fixed-order design on the measured response, by iterated convex problems (Karimi and Kammer).

    It writes a controller of order `max_order` as K = X Y^-1, and replaces the limits on the sensitivity by
    constraints that are convex in X and Y. Unlike the paper, it builds X and Y from the previous controller's
    sections, linearises the margins, and imposes each constraint only where it is violated. The paper's proof
    of stability then no longer holds, so each step is shortened until the loop stays stable on every point.
    """

    start: str = "pi"
    """The synthesizer that gives the first stabilising controller, such as `pi` or `tuned-lqg`. Unless this
    is given, `tuned-lqg` is tried too when no PI meets the requirements."""
    iterations: int = Field(default=40, ge=1, le=10_000)
    """The greatest number of convex problems to solve, each around the answer to the last."""
    polish: bool = True
    """Finish with local optimisation, and keep its result if that is better."""

    def synthesize(self, problem: Problem) -> Outcome[Controller]:
        """Return the fastest verified design, or the nearest stable one if none meets the requirements."""
        if self.start == "convex":
            raise CavlockError('convex cannot start from itself. Set start to "pi" or "tuned-lqg".')
        search = Search(problem, integrate=self.integrate)
        problem.progress(0.0, f"starting from {self.start}")
        first = search.design_of(self.start)
        if (not first or first.shortfall) and "start" not in self.model_fields_set:  # no PI suits this plant
            first = min(filter(None, [first, search.design_of("cavlock:tuned-lqg")]), default=None)
        best = first and search.polish(first.controller, method="convex", steps=self.iterations, until=0.9)
        if not (first and best and best.diagnostics):
            raise CavlockError(
                f"convex needs a stabilising start, which is a controller with integrators whose loop is "
                f"stable, and {self.start!r} found none. Name another method in start."
            )
        diagnostics = {
            "start_bandwidth_hz": first.value,
            **best.diagnostics,
            "convex_bandwidth_hz": best.value,
        }
        return (search.polish(best.controller) if self.polish else best).outcome(diagnostics)
