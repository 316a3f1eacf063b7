"""The largest problems that are attempted, and the fewest points."""

from cavlock import CavlockError
from cavlock_plugins.identifiers.samples import check_points

_MOST_STATES = 200
_MOST_PARAMETERS = 2500
_MOST_ENTRIES = 256
_MOST_VALUES = 2_000_000
_LEAST_POINTS_TO_VALIDATE = 6


def highest_order(shape: tuple[int, ...]) -> int:
    """Return the most states that may be fitted to points x outputs x inputs."""
    points, outputs, inputs = shape
    return min(_MOST_STATES, _MOST_PARAMETERS // (outputs + inputs + 1), points - 2)


def check_size(shape: tuple[int, ...], order: int | None) -> None:
    """Refuse a fit that is too large, or that has too few points."""
    points, outputs, inputs = shape
    if outputs * inputs > _MOST_ENTRIES:
        raise CavlockError(
            f"The response has {outputs} outputs and {inputs} inputs, and the limit is {_MOST_ENTRIES} "
            "entries (outputs x inputs). Fit fewer signals."
        )
    if points * outputs * inputs > _MOST_VALUES:
        raise CavlockError(
            f"The response has {points * outputs * inputs:,} values (points x outputs x inputs), and the "
            f"limit is {_MOST_VALUES:,}. Narrow the band or average neighbouring points."
        )
    if order is None:
        if points < _LEAST_POINTS_TO_VALIDATE:
            raise CavlockError(
                f"Too few points to choose an order: it needs at least {_LEAST_POINTS_TO_VALIDATE}, and the "
                f"band holds {points}. Give an order, widen the band or measure more points."
            )
    elif order > (limit := highest_order((_MOST_VALUES, outputs, inputs))):
        raise CavlockError(
            f"Order {order} is past the limit of {limit} for a {outputs}x{inputs} response. "
            "Lower the order, or fit a narrower band."
        )
    else:
        check_points(points, order)
