"""The `maximum-likelihood` plugin.

R. Pintelon and J. Schoukens, System Identification: A Frequency Domain Approach, 2nd edition, Wiley, 2012,
describe the estimator: errors weighted by their variance, minimised by Gauss-Newton steps.
"""

from pydantic import Field

from cavlock import Outcome, Plant, Response, Settings
from cavlock_plugins.identifiers.likelihood.findings import findings
from cavlock_plugins.identifiers.likelihood.fitting import estimate
from cavlock_plugins.identifiers.likelihood.instability import suspected_unstable_poles
from cavlock_plugins.identifiers.likelihood.limits import check_size
from cavlock_plugins.identifiers.likelihood.order import choose_order
from cavlock_plugins.identifiers.likelihood.refine import Freedom
from cavlock_plugins.identifiers.likelihood.uncertainty import uncertainty
from cavlock_plugins.identifiers.likelihood.weights import ErrorModel, Weighting
from cavlock_plugins.identifiers.quality import LOOKS_UNSTABLE
from cavlock_plugins.identifiers.samples import Samples, scaled_std


class MaximumLikelihood(Settings):
    """Fits the most accurate model, finds its order and delay, and estimates its uncertainty.

    The model is a sum of real poles and resonances, times one delay. The fit starts from `subspace` fits with
    a few guesses at the delay, and minimises the weighted squared error by Levenberg-Marquardt steps. To
    escape a local minimum, it adds modes where the error shows them and drops the least useful ones. It
    keeps feedthrough and delay only if they help by more than chance would.

    Poles normally stay between a thousandth of the lowest frequency and 20 times the highest, and no mode may
    be far narrower than the spacing of the points. An outlier is a value that stands far from its ten
    neighbours, and by over five times the noise. The uncertainty's `band` comes from the sandwich covariance,
    and its `bound` adds the local mean of the fit's error and that mean's noise.

    A response may have up to 256 entries (outputs x inputs) and 2,000,000 values (points x entries).
    """

    order: int | None = Field(default=None, ge=1)
    """The number of poles (states) in the model; a resonance takes two. By default it is the lowest order,
    up to 60, that predicts points left out of a trial fit. An order that you give may not exceed 200,
    2500 / (outputs + inputs + 1), or the number of points less two. Choosing one needs 6 points."""
    weighting: Weighting = "auto"
    """How to spread the error if the model cannot follow every detail: in proportion to the size of the
    response (`relative`), or evenly (`absolute`). `auto` is relative if an output spans over 40 dB, or if the
    noise grows with the response and that fit is close; otherwise it is absolute. `noise` weights each point
    only by the measurement's standard deviation, `std`."""
    floor: float = Field(default=1e-3, gt=0, le=1)
    """With relative weighting, a response smaller than this fraction of its peak within a decade is treated
    as being that large, so that deep notches do not rule the fit."""
    stable: bool = True
    """Make every fitted pole stable. Set it to false for a plant that is unstable without feedback.
    If you leave it out, a measurement that looks unstable stops the study with an error."""
    feedthrough: bool | None = None
    """Let the model level off to a constant (the direct term D) at high frequency, where it otherwise falls
    to zero. By default it does so only if the data needs it."""
    delay_s: float | None = Field(default=None, ge=0)
    """The plant's delay, if it is known. By default it is estimated."""

    def identify(self, response: Response) -> Outcome[Plant]:
        """Return the fitted plant, with its errors and uncertainty."""
        check_size(response.values.shape, self.order)
        samples = Samples.of(response, "absolute")
        std = scaled_std(response, samples.scales)
        errors = ErrorModel.of(samples.s, samples.values, std, self.weighting, self.floor)
        delay = None if self.delay_s is None else self.delay_s * samples.rate
        freedom = Freedom(samples.s.imag, self.stable, self.feedthrough is not False, delay)
        choice = None if self.order else choose_order(samples, errors, freedom)
        start = choice.model if choice else self.order
        assert start is not None
        found = estimate(samples, errors, start, freedom, keep_feedthrough=bool(self.feedthrough))
        looks_unstable = "stable" not in self.model_fields_set and suspected_unstable_poles(found, samples)
        chosen_for_its_noise = self.weighting == "auto" and errors.kind == "relative" and errors.is_narrow
        if chosen_for_its_noise and not looks_unstable and found.misfit_matters():
            # The noise's shape is a reason only for a model that reaches the noise. Distortion passes for
            # proportional noise, so the level of the drive would otherwise decide where the misfit goes.
            errors = ErrorModel.of(samples.s, samples.values, std, "absolute", self.floor)
            found = estimate(samples, errors, found.model, freedom, keep_feedthrough=bool(self.feedthrough))
        diagnostics, warnings = findings(found, samples)
        if looks_unstable:
            diagnostics["looks_unstable"] = True
            warnings.append(LOOKS_UNSTABLE)
        if choice:
            diagnostics["validation_error"] = choice.validation_error
            diagnostics |= {"order_choice": choice.table, "order_reason": choice.reason}
            warnings += choice.warnings
        plant = Plant(
            samples.in_plant_units(found.model.system()),
            delay_s=found.model.delay / samples.rate,
            actuators=response.inputs,
            sensors=response.outputs,
        )
        return Outcome(plant, diagnostics | uncertainty(found, samples), tuple(warnings))
