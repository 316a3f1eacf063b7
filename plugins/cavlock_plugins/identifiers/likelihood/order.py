"""Choosing the order: fit two points in three, and score each order on the third."""

from dataclasses import dataclass, field

import numpy as np

from cavlock_plugins.identifiers.likelihood.data import CLOSE, Data
from cavlock_plugins.identifiers.likelihood.exchange import grown, pruned
from cavlock_plugins.identifiers.likelihood.limits import highest_order
from cavlock_plugins.identifiers.likelihood.modal import ModalModel
from cavlock_plugins.identifiers.likelihood.refine import ROUGH, Freedom, refine, widened
from cavlock_plugins.identifiers.likelihood.start import delay_guesses, first_fit, typical_group_delay
from cavlock_plugins.identifiers.likelihood.weights import ErrorModel
from cavlock_plugins.identifiers.samples import Samples

_ORDERS = (2, 4, 6, 8, 12, 16, 22, 28, 36, 46, 60)
_CLEAN = 0.005  # a relative error so small that the bounds on the poles may be what is left of it
# Fits up to the small order are cheap enough to try every guess; past the large one, shortcuts are taken.
_SMALL_ORDER, _LARGE_ORDER = 12, 28
_RESOLVED = 1e-6  # below this relative error, rounding in the normal equations decides which order wins
_UNEXPLAINED = 0.1  # the share of the response's power that may be left when the climb stops
_NEAR_THE_NOISE = 2  # times the cost of the noise alone
_QUICK_STEPS, _NEIGHBOUR_STEPS = 10, 15  # enough to compare orders; the chosen one is refined later
# What a higher order must gain: shares of the squared error beyond the noise, and of the whole.
_WORTH_OF_MISFIT, _WORTH_OF_ERROR = 0.2, 0.01
# And so many times one value's squared error, which chance alone seldom gives.
_WORTH_IN_VALUES = 8


@dataclass(frozen=True, eq=False)
class OrderChoice:
    """The chosen order's model, with the errors of every order that was tried."""

    model: ModalModel
    validation_error: float
    table: list[dict[str, float]]
    reason: str
    warnings: list[str]


def choose_order(samples: Samples, errors: ErrorModel, freedom: Freedom) -> OrderChoice:
    """Return the lowest order that predicts the held-out points about as well as any order tried."""
    data = errors.data()
    held_out = np.arange(len(data.s)) % 3 == 1
    noise = data.at(held_out).noise_cost(errors.noise[held_out])
    group_delay = typical_group_delay(data) if freedom.delay is None else freedom.delay
    search = _Search(samples, data.at(~held_out), data.at(held_out), noise, freedom, group_delay)
    highest = min(_ORDERS[-1], highest_order(search.fitted.values.shape))
    search.climb(highest)
    search.descend()

    order, best = search.choice(), min(search.costs, key=search.costs.__getitem__)
    table = [
        {
            "order": tried,
            "fit_error": search.fitted.error(model),
            "validation_error": search.held_out.error(model),
        }
        for tried, model in sorted(search.models.items())
    ]
    percent = {row["order"]: f"{100 * row['validation_error']:.3g}%" for row in table}
    reason = (
        f"Order {order} is the lowest that does about as well as any that was tried. Each was fitted to two "
        f"thirds of the points and tested on the rest. This one's weighted error there is {percent[order]}, "
        f"and the least was {percent[best]}, at order {best}."
    )
    warnings = []
    if order == highest:
        warnings.append(
            f"The search for an order stopped at its limit of {highest}, with the fit still improving. "
            "Give a higher order, or fit a narrower band."
        )
    model = search.models[order]
    return OrderChoice(model, search.held_out.error(model), table, reason, warnings)


@dataclass(eq=False)
class _Search:
    """The best model of each order so far, and its cost on the held-out points."""

    samples: Samples
    fitted: Data
    held_out: Data
    noise: float
    """The cost that noise alone gives the held-out points."""
    freedom: Freedom
    group_delay: float
    models: dict[int, ModalModel] = field(default_factory=dict)
    costs: dict[int, float] = field(default_factory=dict)

    def choice(self) -> int:
        best = min(self.costs.values())
        slack = max(
            _WORTH_OF_MISFIT * (best - self.noise),
            best * max(_WORTH_OF_ERROR, min(_WORTH_IN_VALUES / self.held_out.values.size, 1)),
            _RESOLVED**2 * self.held_out.power,
        )
        return min(order for order, cost in self.costs.items() if cost <= best + slack)

    def climb(self, highest: int) -> None:
        """Take ever longer steps up, until they gain nothing."""
        orders = sorted({min(order, highest) for order in _ORDERS})
        for step, order in enumerate(orders):
            self._fit(order, self.models[orders[step - 1]] if step else None)
            if self.costs[order] < _RESOLVED**2 * self.held_out.power:
                break
            # With many modes of like size, the first few explain little; that is no reason to stop.
            explained = min(self.costs.values()) < self.noise + _UNEXPLAINED * self.held_out.power
            patience = 2 if order <= _SMALL_ORDER else 1
            if explained and step >= patience and self.choice() <= orders[step - patience]:
                break

    def descend(self) -> None:
        """Bisect below the choice, until the order just under it has failed from a pruned start too."""
        failed = 0
        while (order := self.choice()) > failed + 1:
            below = max((tried for tried in self.models if tried < order), default=0)
            lower = (below + order) // 2
            if lower == 0 or (order > _LARGE_ORDER and order - below <= 2 and not self._reaches_noise(order)):
                break
            self._fit(lower, self.models[order])
            if self.choice() > lower:
                failed = lower

    def _reaches_noise(self, order: int) -> bool:
        return self.costs[order] < _NEAR_THE_NOISE * self.noise

    def _fit(self, order: int, neighbour: ModalModel | None) -> None:
        """Fit one order, both afresh and from a model of another order."""
        coarse = self.fitted.coarse(order, self.group_delay)
        guesses = delay_guesses(coarse, self.freedom, self.group_delay)
        fits = []
        if neighbour is not None:
            start = grown(neighbour, coarse, self.freedom, (order - neighbour.order + 1) // 2, [])
            start = pruned(start, coarse, self.freedom, order)
            fits.append(refine(start, coarse, self.freedom, _NEIGHBOUR_STEPS, ROUGH))
            if order > _SMALL_ORDER:
                guesses = [fits[0].model.delay]
        # A large subspace fit is dear, and seldom wins unless the data is nearly exact.
        if order <= _LARGE_ORDER or not fits or coarse.error(fits[0].model) < CLOSE:
            fits.append(first_fit(self.samples, coarse, order, self.freedom, guesses, steps=_QUICK_STEPS))
        fit = min(fits, key=lambda fit: fit.cost)
        if coarse.error(fit.model) < _CLEAN and self.freedom.at_bounds(fit.model).any():
            afresh = first_fit(
                self.samples, coarse, order, self.freedom.wider(), guesses[:1], steps=_QUICK_STEPS
            )
            fit = widened(fit, coarse, self.freedom, afresh)[0]
        model = fit.model
        cost = self.held_out.cost(model)
        if cost < self.costs.get(order, np.inf):
            self.models[order], self.costs[order] = model, cost
