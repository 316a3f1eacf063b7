"""A response from the controller's own u to its own y, which holds the hold, the delay and the aliases."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cavlock.analysis.estimates.extrapolation import feedthrough
from cavlock.analysis.estimates.interpolation import scatter
from cavlock.errors import CavlockError
from cavlock.interfaces import Outcome
from cavlock.numerics.sampling import split_delay
from cavlock.study.loading import Loader
from cavlock.study.plant_table import PlantTable
from cavlock.systems.response import Response
from cavlock.systems.specification import Timing

# A response falls to zero over 1e-6 of its last frequency. With Nyquist halfway down that fall, the fall and
# its alias add up to the real value that a sampled response has there.
_LAST = 1 - 5e-7
_SAME_RATE = 1e-4
_MOST_ROUNDS = 20
_NOT_FLAT = 0.75
_END = 1.1


def analogue_conditions(
    table: PlantTable, timing: Timing, loader: Loader, given: Sequence[Response] = ()
) -> tuple[Response, ...]:
    """Return the plant under each condition as an analogue path. `given` stands in for the table's files."""
    conditions = tuple(given) or loader.plant(table)
    if table.sampled is None:
        loader.warnings += own_records_warning([each.records_rate_hz for each in conditions], timing)
    if not table.sampled:
        return conditions
    outcomes = [as_analogue(each, timing) for each in conditions]
    loader.warnings += [warning for each in outcomes for warning in each.warnings]
    return tuple(each.value for each in outcomes)


def own_records_warning(rates_hz: Sequence[float | None], timing: Timing) -> list[str]:
    """Return a sentence if a response comes from records that the controller itself may have taken."""
    if not any(rate and abs(rate * timing.dt - 1) < _SAME_RATE for rate in rates_hz):
        return []
    return [
        "The plant was estimated from records at the controller's own sample rate. If they are its own u and "
        "y, the hold and the delay are now counted twice: give --sampled, or sampled = true under [plant]. "
        "If they are analogue signals, give --analogue, or sampled = false."
    ]


def with_alias_doubt(response: Response, timing: Timing) -> Response:
    """Return what `as_analogue` gave, with the size of its aliases added to its noise.

    No analogue plant has them, so a close fit would imitate them with resonances beyond Nyquist, whose own
    aliases a design would then have to allow for. The plant beyond is taken to be no larger than its end.
    """
    hz, values = response.frequency_hz, response.values
    noise = (
        scatter(hz, values.reshape(len(hz), -1)).reshape(values.shape)
        if response.std is None
        else response.std
    )
    end = np.median(np.abs(values[hz >= hz[-1] / _END]), axis=0)
    share = hz / (timing.sample_rate_hz - hz)
    return replace(response, std=np.hypot(noise, end * share[:, None, None]))


def as_analogue(sampled: Response, timing: Timing) -> Outcome[Response]:
    """Return the analogue response that ends at Nyquist or below, and that sampling turns into this one."""
    nyquist, given_hz = timing.sample_rate_hz / 2, sampled.frequency_hz
    beyond = int((given_hz > nyquist * (1 + _SAME_RATE)).sum())
    hz, kept = np.unique(np.minimum(given_hz[: len(given_hz) - beyond], _LAST * nyquist), return_index=True)
    if len(hz) < 2:
        raise CavlockError(
            f"A sampled response ends at half the sample rate, {nyquist:g} Hz, and this one has {len(hz)} "
            "points up to there. Check that both are in Hz."
        )
    hold = (np.sinc(hz * timing.dt) * np.exp(-2j * np.pi * hz * (timing.dt / 2 + timing.delay_s)))[
        :, None, None
    ]
    values = plain = sampled.values[kept] / hold
    std = None if sampled.std is None else sampled.std[kept] / np.abs(hold)
    # A flat end is taken to go on for ever, and the aliases of that constant must not be added either.
    samples = split_delay(timing.delay_s, timing.dt)[0] + 1
    aliases = np.exp(-2j * np.pi * hz * timing.dt * samples)[:, None, None] / hold - 1
    for _ in range(_MOST_ROUNDS):
        level = feedthrough(hz, values)
        values = plain - level * aliases
        if np.allclose(feedthrough(hz, values), level, rtol=1e-9, atol=0):
            break
    else:
        # It is flat only with those aliases in it. So it gets the start of the fall that is assumed instead.
        last = np.where(feedthrough(hz, plain), _NOT_FLAT, 1) * plain[-1]
        hz, values = np.r_[hz, hz[-1] * (1 + 1e-7)], np.concatenate([plain, last[None]])
        std = None if std is None else np.concatenate([std, std[-1:] + np.abs(plain[-1] - last)])
    note = (
        f"A sampled response ends at half the sample rate, {nyquist:g} Hz, so the {beyond:,} points above "
        "that are set aside. Check that it was taken at this rate."
    )
    analogue = replace(sampled, frequency_hz=hz, values=values, std=std, records_rate_hz=None)
    return Outcome(analogue, warnings=(note,) * bool(beyond))
