"""The `maximum-likelihood` plugin.

R. Pintelon and J. Schoukens, System Identification: A Frequency Domain Approach, 2nd edition, Wiley, 2012,
describe the estimator: errors weighted by their variance, minimised by Gauss-Newton steps.
"""

import numpy as np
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
from cavlock_plugins.identifiers.samples import Samples


class MaximumLikelihood(Settings):
    """A subspace start refined by maximum likelihood, with delay, order and uncertainty.

    It takes up to 256 entries (outputs x inputs) and 2,000,000 values (points x entries).
    """

    order: int | None = Field(default=None, ge=1)
    """The number of states. By default it is chosen by validation, up to 60. It can be at most 200,
    2500 / (outputs + inputs + 1), and two less than the number of points."""
    weighting: Weighting = "auto"
    """Where the error goes that is not noise: in proportion to the response (`relative`) or evenly
    (`absolute`). `auto` chooses between the two; `noise` weighs by the measurement's std alone."""
    floor: float = Field(default=1e-3, gt=0, le=1)
    """Relative error is judged against no less than this share of the response's peak."""
    stable: bool = True
    """Keep the poles in the left half-plane. Turn it off for a plant that is truly unstable.
    Unless it is given, a measurement that looks unstable stops a study."""
    feedthrough: bool | None = None
    """Fit a direct term D. By default it is kept if the data needs it."""
    delay_s: float | None = Field(default=None, ge=0)
    """The plant's delay, if it is known. By default it is estimated."""

    def identify(self, response: Response) -> Outcome[Plant]:
        """Return the fitted plant, with its errors and uncertainty."""
        check_size(response.values.shape, self.order)
        samples = Samples.of(response, "absolute")
        scales = np.outer(samples.output_scales, samples.input_scales)
        std = response.std / scales if response.std is not None and response.std.any() else None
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
