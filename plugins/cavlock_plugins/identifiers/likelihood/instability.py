"""Noticing that a plant which was taken to be stable is not.

Nyquist's criterion trusts the count of unstable poles, so a wrong count could make an unstable loop pass.
"""

from dataclasses import replace

from cavlock_plugins.identifiers.likelihood.fitting import Estimate
from cavlock_plugins.identifiers.likelihood.start import first_fit
from cavlock_plugins.identifiers.samples import Samples

_POOR = 0.15  # the relative error from which a stable fit is suspect
_FAR_BETTER = 0.25  # of the stable fit's cost, which is half of its error
_LEAST_ORDER = 8


def suspected_unstable_poles(found: Estimate, samples: Samples) -> int:
    """Count the unstable poles, within the band, of a free fit that is far better than this stable one."""
    model, freedom = found.model, replace(found.freedom, stable=False)
    data = found.errors.data().coarse(model.order, model.delay)
    if data.error(model) < _POOR and not (
        found.freedom.at_bounds(model).any() or found.errors.set_aside.any()
    ):
        return 0
    # With unstable poles forbidden, the order and the delay that were chosen may both be wrong.
    order = min(max(model.order, _LEAST_ORDER), len(data.s) - 2)
    delays = [freedom.delay] if freedom.delay is not None else sorted({0.0, model.delay})
    free = first_fit(samples, data, order, freedom, delays)
    # Points that the stable fit set aside were no outliers if the free fit predicts them unseen.
    whole = replace(found.errors, set_aside=found.errors.set_aside & False).data()
    if whole.cost(free.model) > _FAR_BETTER * whole.cost(model):
        return 0
    unstable = (free.model.rates < 0) & (-free.model.rates < freedom.omega[-1])
    if not unstable.any() or data.cost(free.model.keeping(~unstable)) < data.cost(model):
        return 0
    return int(free.model.sizes[unstable].sum())
