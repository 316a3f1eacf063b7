"""Lining up a plant's signals with a controller's: by name, or by position where either side has none."""

from collections.abc import Sequence
from dataclasses import replace

from cavlock.errors import CavlockError
from cavlock.systems.controller import Controller
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response
from cavlock.systems.signals import are_placeholders, names


def matched(wanted: Sequence[str], offered: Sequence[str], prefixes: str) -> list[int] | None:
    """Return where each wanted signal is among those offered, or None if that cannot be told."""
    nameless, same_size = are_placeholders(wanted, prefixes), len(wanted) == len(offered)
    # "y2" alone was chosen from among several; "y1" alone may be any one loop.
    if set(wanted) <= set(offered) and (same_size or not nameless):
        return [list(offered).index(name) for name in wanted]
    if same_size and (nameless or are_placeholders(offered, prefixes)):
        return list(range(len(wanted)))
    return None


def positions(wanted: Sequence[str], offered: Sequence[str], prefix: str, role: str, owner: str) -> list[int]:
    """Return where each wanted signal is among those that `owner` offers."""
    if (found := matched(wanted, offered, prefix)) is not None:
        return found
    if len(wanted) != len(offered):
        raise CavlockError(
            f"Mismatched sizes: {len(wanted)} {role} {list(wanted)} are needed, but {owner} has "
            f"{len(offered)}: {list(offered)}."
        )
    raise CavlockError(
        f"The {role} {list(wanted)} are needed, but {owner} has {list(offered)}. Give the signals the "
        "same names in both."
    )


def aligned(response: Response, inputs: Sequence[str], outputs: Sequence[str], owner: str) -> Response:
    """Return the response with exactly these inputs and outputs, in this order."""
    if (response.inputs, response.outputs) == (tuple(inputs), tuple(outputs)):
        return response
    rows = positions(outputs, response.outputs, "y", "sensors", owner)
    columns = positions(inputs, response.inputs, "u", "actuators", owner)
    return replace(response.part(rows, columns), inputs=tuple(inputs), outputs=tuple(outputs))


def matched_response(response: Response, controller: Controller) -> Response:
    """Return the part of a measurement that the controller closes its loop around."""
    return aligned(response, names(controller.actuators), names(controller.sensors), "the measurement")


def matched_model(model: Plant, controller: Controller) -> Plant:
    """Return the part of a model that the controller closes its loop around, with every noise and error."""
    rows = positions(names(controller.sensors), names(model.sensors), "y", "sensors", "the model")
    columns = positions(names(controller.actuators), names(model.actuators), "u", "actuators", "the model")
    return model.select(
        sensors=[model.sensors[i].name for i in rows], actuators=[model.actuators[i].name for i in columns]
    )
