"""A second opinion on whether a plant is stable, for the identifiers that cannot tell by themselves."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from cavlock import CavlockError, Outcome, Plant, Response
from cavlock_plugins.identifiers.likelihood.identifier import MaximumLikelihood
from cavlock_plugins.identifiers.quality import LOOKS_UNSTABLE
from cavlock_plugins.identifiers.samples import Samples
from cavlock_plugins.identifiers.subspace_fit import fit_subspace

_WORTH_ASKING = 0.8  # the error with unstable poles, over that without, below which the slow fit is made


def with_instability_checked(outcome: Outcome[Plant], response: Response, order: int) -> Outcome[Plant]:
    """Flag the outcome if unstable poles fit far better. Quick fits decide whether to ask a careful one."""
    samples, order = Samples.of(response, "relative"), min(order, len(response.frequency_hz) - 2)
    free = fit_subspace(samples, order, stable=False)
    poles = np.linalg.eigvals(free.system.A)
    if not ((poles.real > 0) & (np.abs(poles) < abs(samples.s[-1]))).any():
        return outcome
    if free.error > _WORTH_ASKING * fit_subspace(samples, order).error:
        return outcome
    with suppress(CavlockError):  # too large for the careful fit, so the quick fits decide
        if "looks_unstable" not in MaximumLikelihood(order=order).identify(response).diagnostics:
            return outcome
    diagnostics = {**outcome.diagnostics, "looks_unstable": True}
    return replace(outcome, diagnostics=diagnostics, warnings=(*outcome.warnings, LOOKS_UNSTABLE))
