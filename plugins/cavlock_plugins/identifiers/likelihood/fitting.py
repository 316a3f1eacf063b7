"""A fit of one order, from start to finish."""

from dataclasses import dataclass, replace

from cavlock_plugins.identifiers.likelihood.data import CLOSE, EXACT, Data
from cavlock_plugins.identifiers.likelihood.exchange import exchange_modes
from cavlock_plugins.identifiers.likelihood.modal import ModalModel
from cavlock_plugins.identifiers.likelihood.refine import (
    FINE,
    ROUGH,
    Fit,
    Freedom,
    refine,
    widened,
    with_best_outputs,
)
from cavlock_plugins.identifiers.likelihood.start import delay_guesses, first_fit, typical_group_delay
from cavlock_plugins.identifiers.likelihood.weights import ErrorModel
from cavlock_plugins.identifiers.samples import Samples

_NEARLY_EXACT = 1e-3  # a relative error so small that averaging the points would add to it
_SMALL_MODEL = 50  # states x (outputs + inputs), up to which a careful search is cheap
_AT_THE_NOISE = 1.5  # times the cost of the noise alone
_MOST_EXACT_POINTS = 5000
# In variances of one real value. That is well past chance, since surplus states also gain by fitting noise.
_WORTH_OF_A_PARAMETER, _WORTH_OF_EACH_MORE = 16, 3
_EXCHANGES = 12
# How many times the allowed cost a simpler model may have, and still repay more steps, or other modes.
_NEAR_MISS, _FAR_MISS = 1.5, 30


@dataclass(frozen=True, eq=False)
class Estimate:
    """A finished fit, with the weights and the freedom that it was made under."""

    model: ModalModel
    errors: ErrorModel
    freedom: Freedom

    def misfit_matters(self) -> bool:
        """Whether the model is neither close nor at the noise, so that the weights decide what it misses."""
        data = self.errors.data()
        least = max(CLOSE**2 * data.power, _AT_THE_NOISE * data.noise_cost(self.errors.noise))
        return data.cost(self.model) > least


def estimate(
    samples: Samples,
    errors: ErrorModel,
    start: int | ModalModel,
    freedom: Freedom,
    *,
    keep_feedthrough: bool,
) -> Estimate:
    """Search on averaged points, then refine on all. `start` is an order, or a model to improve on."""
    order = start if isinstance(start, int) else start.order
    data = errors.data()
    group_delay = typical_group_delay(data) if freedom.delay is None else freedom.delay
    coarse = data.coarse(order, group_delay)
    if isinstance(start, int):
        fit = first_fit(samples, coarse, order, freedom, delay_guesses(coarse, freedom, group_delay))
    else:
        fit = refine(start, coarse, freedom, steps=30)
    if fit.cost > EXACT**2 * coarse.power:
        fit = exchange_modes(fit, coarse, freedom, _EXCHANGES)

    errors = errors.given(fit.model)
    data = errors.data()
    coarse = data.coarse(order, group_delay)
    fit = refine(fit.model, coarse, freedom, steps=30, tolerance=FINE)
    cost = data.cost(fit.model)
    error = (cost / data.power) ** 0.5
    if error < _NEARLY_EXACT:
        coarse = data.at(slice(None, None, 1 + len(data.s) // _MOST_EXACT_POINTS))
        fit = refine(fit.model, coarse, freedom, steps=30, tolerance=FINE)
    # A model that explains nearly everything repays more care: what is left may be the method's own doing.
    small = order * sum(fit.model.d.shape) <= _SMALL_MODEL
    close = error < CLOSE or (small and cost < _AT_THE_NOISE * data.noise_cost(errors.noise))
    finish = _Finish(samples, data, coarse, close)
    fit, freedom = finish.unbound(fit, freedom)
    fit, freedom = finish.simplified(fit, freedom, keep_feedthrough=keep_feedthrough)

    model = refine(fit.model, data, freedom, steps=4, tolerance=FINE).model
    errors = errors.given(model)
    return Estimate(refine(model, errors.data(), freedom, steps=10, tolerance=1e-4).model, errors, freedom)


@dataclass(frozen=True, eq=False)
class _Finish:
    """The last decisions on a fit's freedom."""

    samples: Samples
    data: Data
    coarse: Data
    thorough: bool

    def unbound(self, fit: Fit, freedom: Freedom) -> tuple[Fit, Freedom]:
        """Try wider bounds on the poles where they may be what limits the fit."""
        if not self.thorough or fit.cost < EXACT**2 * self.coarse.power:
            return fit, freedom
        nearly_exact = self.coarse.error(fit.model) < _NEARLY_EXACT
        if not (nearly_exact or freedom.at_bounds(fit.model).any()):
            return fit, freedom
        others = [self._afresh(fit.model, freedom.wider())] if nearly_exact else []
        return widened(fit, self.coarse, freedom, *others)

    def simplified(self, fit: Fit, freedom: Freedom, *, keep_feedthrough: bool) -> tuple[Fit, Freedom]:
        """Leave out a direct term or a delay that is not needed: either changes the loop above the band."""
        variance = self.data.cost(fit.model) / (2 * self.data.values.size)
        worth = _WORTH_OF_A_PARAMETER * variance + EXACT**2 * self.coarse.power
        options = []
        if freedom.feedthrough and not keep_feedthrough:
            allowance = worth + _WORTH_OF_EACH_MORE * variance * (fit.model.d.size - 1)
            options.append((replace(freedom, feedthrough=False), allowance))
        if freedom.delay is None:
            options.append((replace(freedom, delay=0.0), worth))
        if len(options) == 2 and self.thorough:
            options.insert(0, (replace(freedom, feedthrough=False, delay=0.0), options[0][1] + worth))
        for simpler, allowance in options:
            if trial := self._within(fit.model, simpler, fit.cost + allowance):
                return self._without_delay(trial, simpler, worth)
        return fit, freedom

    def _without_delay(self, fit: Fit, freedom: Freedom, worth: float) -> tuple[Fit, Freedom]:
        simpler = replace(freedom, delay=0.0)
        if freedom.delay is not None or self.thorough:  # a thorough search has tried that already
            return fit, freedom
        trial = self._within(fit.model, simpler, fit.cost + worth)
        return (trial, simpler) if trial else (fit, freedom)

    def _within(self, model: ModalModel, freedom: Freedom, allowed: float) -> Fit | None:
        """Return a fit under this freedom that costs no more than `allowed`, if one is found."""
        delay = model.delay if freedom.delay is None else freedom.delay
        start = replace(model, d=model.d * freedom.feedthrough, delay=delay)
        trial = refine(with_best_outputs(start, self.coarse, freedom), self.coarse, freedom, 10, ROUGH)
        if trial.cost > allowed and self.thorough:
            # Surplus zeros can trade against a delay, along a valley too flat to walk.
            trial = min(trial, self._afresh(start, freedom), key=lambda one: one.cost)
            if allowed < trial.cost < _NEAR_MISS * allowed:
                trial = refine(trial.model, self.coarse, freedom, steps=40, tolerance=2e-5)
            if allowed < trial.cost < _FAR_MISS * allowed:
                trial = exchange_modes(trial, self.coarse, freedom, rounds=_EXCHANGES // 2)
            if allowed < trial.cost < _NEAR_MISS * allowed:
                trial = refine(trial.model, self.coarse, freedom, steps=100, tolerance=2e-6)
        return trial if trial.cost <= allowed else None

    def _afresh(self, model: ModalModel, freedom: Freedom) -> Fit:
        guesses = [freedom.delay] if freedom.delay is not None else sorted({0.0, model.delay})
        return first_fit(self.samples, self.coarse, model.order, freedom, guesses)
