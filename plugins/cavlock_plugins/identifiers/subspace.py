"""The `subspace` plugin."""

from pydantic import Field

from cavlock import Outcome, Plant, Response, Settings
from cavlock_plugins.identifiers.instability import with_instability_checked
from cavlock_plugins.identifiers.poles import REACH
from cavlock_plugins.identifiers.quality import fit_errors, poor_fit_warnings
from cavlock_plugins.identifiers.samples import Samples, Weighting
from cavlock_plugins.identifiers.subspace_fit import ITERATIONS, SubspaceFit, fit_subspace


class Subspace(Settings):
    """Fits a model of a given order quickly, by linear algebra and with no starting guess.

    This is the frequency-domain subspace method of McKelvey, Akçay and Ljung. A singular value decomposition
    of the data gives A and C, and weighted least squares give B and D, with one weight for all outputs at
    each point. Orthonormal rational functions take the place of the original's powers of frequency. Unstable
    poles are mirrored to stable ones, and poles beyond 100 times the highest frequency are moved in.
    """

    order: int = Field(ge=1)
    """The number of poles (states) in the model. A resonance takes two. Include those of an
    anti-aliasing filter."""
    weighting: Weighting = "relative"
    """What the fit's error at each point is divided by: the size of the response there (`relative`), the
    measurement's standard deviation `std` (`noise`), or a constant (`absolute`). With `relative`, a point
    also counts less if its `std` is over 1% of its size."""
    stable: bool = True
    """Make every fitted pole stable. Set it to false for a plant that is unstable without feedback.
    If you leave it out, a measurement that looks unstable stops the study with an error."""
    feedthrough: bool = False
    """Let the model level off to a constant (the direct term D) at high frequency. Otherwise it falls to
    zero there, as the LQG design methods assume."""
    iterations: int = Field(default=ITERATIONS, ge=1, le=100)
    """The most times to fit. Each fit starts from the poles of the one before, and the best is kept."""

    def identify(self, response: Response) -> Outcome[Plant]:
        """Return the fitted plant, with its singular values and errors."""
        samples = Samples.of(response, self.weighting)
        fit = fit_subspace(
            samples, self.order, stable=self.stable, feedthrough=self.feedthrough, iterations=self.iterations
        )
        plant = Plant(samples.in_plant_units(fit.system), actuators=response.inputs, sensors=response.outputs)
        diagnostics = {"singular_values": fit.singular_values, "weighted_error": fit.error}
        diagnostics |= fit_errors(samples, samples.evaluate(fit.system))
        outcome = Outcome(plant, diagnostics, _warnings(fit))
        if fit.dynamics.reflected and "stable" not in self.model_fields_set:
            return with_instability_checked(outcome, response, self.order)
        return outcome


def _warnings(fit: SubspaceFit) -> tuple[str, ...]:
    warnings = []
    if fit.dynamics.reflected:
        warnings.append(
            f"{fit.dynamics.reflected} of the fitted poles were unstable or undamped, and were made "
            "stable. If the plant is unstable without feedback, set stable = false."
        )
    if fit.dynamics.slowed:
        warnings.append(
            f"{fit.dynamics.slowed} of the fitted poles lay beyond {REACH} times the highest fitted "
            "frequency, and were moved down to it. Try a lower order, or set feedthrough = true if the "
            "response levels off at high frequency."
        )
    return (*warnings, *poor_fit_warnings(fit.error))
