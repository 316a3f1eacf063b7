"""A loop that relies on a bench's model at frequencies where a sensor says that it is wrong."""

import numpy as np

from cavlock.analysis.loop.traces import loop_and_response
from cavlock.bench.bench import Bench
from cavlock.bench.settling import settled
from cavlock.systems.controller import Controller
from cavlock.systems.plant import Plant
from cavlock.systems.signals import names

_NOTICEABLE = 0.05  # of the sensitivity


def beyond_the_model(controller: Controller, model: Plant, bench: Bench) -> list[str]:
    """Return a warning for each sensor whose published NAME.model_error would change the loop.

    A relative error e in a sensor multiplies det(I + L) by 1 + e T, where T is that sensor's closed loop.
    """
    published = {
        key: value
        for each in settled(bench.components).values()
        for key, value in each.value.published.items()
    }
    warnings = []
    for row, name in enumerate(names(model.sensors)):
        if not (table := published.get(f"{name}.model_error")):
            continue
        known_hz, errors = np.array(table)
        loop, points = loop_and_response(controller, model, known_hz[1])
        hz = np.union1d(known_hz[1:], points.hz)
        # The analogue plant, since above Nyquist each of its frequencies reaches the loop as an alias.
        at, held = loop.at(hz), model.response(hz) * np.sinc(hz * controller.dt)[:, None, None]
        change = np.abs((held @ at.gain @ at.sensitivity)[:, row, row]) * np.interp(hz, known_hz, errors)
        if (worst := change.max()) > _NOTICEABLE:
            effect = "make the loop unstable" if worst >= 1 else f"change the sensitivity by {worst:.0%}"
            warnings.append(
                f"The loop has gain at {hz[change.argmax()]:.4g} Hz, where the bench's model of {name!r} "
                f"does not hold. That can {effect}, so do not rely on these figures. Design for a slower "
                "lock, or from a measurement of the plant."
            )
    return warnings
