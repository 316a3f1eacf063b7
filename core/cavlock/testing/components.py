"""The cases for a component. It has no input but its settings, so the shapes are those of its bench."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from cavlock.arrays import Array
from cavlock.bench.assembly import assemble
from cavlock.errors import CavlockError
from cavlock.interfaces import Outcome
from cavlock.numerics.filters import low_pass
from cavlock.systems.block import Block, Port
from cavlock.systems.working_point import Beam, WorkingPoint
from cavlock.testing import oracles
from cavlock.testing.assertions import require_response
from cavlock.testing.subject import Check, Subject, require

_HZ = np.geomspace(1e-2, 1e7, 91)

# About a milliwatt. Its phase is not 0, so that an optic cannot take the mean field to be real.
_BEAM = Beam(6e7 + 4e7j, 1064e-9)


class _Lit(WorkingPoint):
    """A bench on which every beam that is asked for is there."""

    def beam(self, name: str) -> Beam:
        return _BEAM


def _built(subject: Subject, name: str, *, twice: bool = False) -> Outcome[Block]:
    """Build it as a bench would. One that needs more than a beam is built as it stands alone."""
    if hasattr(subject.plugin, "build_at"):
        with suppress(CavlockError):
            return subject.call("build_at", Block, name, _Lit(), twice=twice)
    return subject.call("build", Block, name, twice=twice)


def _alone(subject: Subject) -> None:
    block = _built(subject, "part", twice=True).value
    for port in (*block.inputs, *block.outputs):
        require(
            port.unit or port.optional or port.role == "noise",
            f"The port {port.name!r} needs a unit, by which a bench checks its wiring. A ratio has '1'.",
        )
        require(
            port.range or port.role not in ("actuator", "sensor"),
            f"The {port.role} {port.name!r} needs a range, to be compared with signals in other units.",
        )
    require(
        oracles.is_stable(block.system) or any(port.role != "noise" for port in block.inputs),
        "It is driven by noise alone and is not stable, so its variance is infinite and no loop can hold it.",
    )
    found = oracles.response(block.system, _HZ)
    require(found.any() or any(port.offset for port in block.outputs), "Every one of its outputs is 0.")
    outputs, inputs = ([port.name for port in ports] for ports in (block.outputs, block.inputs))
    for key, value in block.published.items():
        require(
            not isinstance(value, Beam)
            or {f"{key}_q", f"{key}_p"} <= set(outputs)
            or "part" in key.split("."),
            f"It publishes the beam {key!r}, but has no outputs {key}_q and {key}_p that carry it.",
        )
    for (output, source), formula in (subject.aid or {}).items():
        require(
            output in outputs and source in inputs,
            f"`expected` names {(output, source)}, but the outputs are {outputs} and the inputs {inputs}.",
        )
        row, column = outputs.index(output), inputs.index(source)
        entry = found[:, row, column] * (2j * np.pi * _HZ) ** block.inputs[column].derivative
        what, truth = f"The response from {source!r} to {output!r}", partial(_as_matrix, formula)
        require_response(what, entry[:, None, None], truth, _HZ, subject.tolerance or 1e-6)
    _require_bench({"part": block})


def _as_matrix(formula: Callable[[Array], Array], hz: Array) -> Array:
    return np.broadcast_to(formula(hz), hz.shape)[:, None, None]


def _two_copies(subject: Subject, *, apart: Sequence[str]) -> None:
    """Two copies share a bench. Each has its own signals of the roles in `apart`."""
    blocks = {name: _built(subject, name).value for name in ("left", "right")}
    left, right = (oracles.response(block.system, _HZ) for block in blocks.values())
    require(left.shape == right.shape and np.allclose(left, right, 1e-9, 0), "Its name changes its dynamics.")
    for key in blocks["left"].published.keys() & blocks["right"].published.keys():
        require(
            isinstance(blocks["left"].published[key], Beam),
            f"Two copies both publish {key!r}. Put `name` in the key.",
        )
    _require_bench({name: _set_apart(block, name, apart) for name, block in blocks.items()})


def _set_apart(block: Block, owner: str, roles: Sequence[str]) -> Block:
    ports = (*block.inputs, *block.outputs)
    moved = {port.name: f"{owner}_{port.name}" for port in ports if port.role in roles}
    inputs, outputs = (
        [replace(port, name=moved[port.name]) if port.role in roles else port for port in side]
        for side in (block.inputs, block.outputs)
    )
    return Block(block.system, inputs, outputs)


def _require_bench(blocks: Mapping[str, Block]) -> None:
    """Assemble the blocks with an actuator for each link that they read, and a sensor for each they make."""
    made = _links(port for block in blocks.values() for port in block.outputs)
    read = _links(port for block in blocks.values() for port in block.inputs)
    # A bench needs an actuator and a sensor, and a source of noise has neither.
    spare = {"spare": Port("spare", "V")}
    bench = {}
    for name, port in ({key: read[key] for key in read.keys() - made.keys()} | spare).items():
        drive, link = Port(f"drive_{name}", "V", role="actuator"), Port(name, port.unit)
        bench[drive.name] = Block(low_pass(1e3, port.derivative + 1), [drive], [link])
    for name, port in ({key: made[key] for key in made.keys() - read.keys()} | spare).items():
        link, reading = Port(name, port.unit), Port(f"read_{name}", "V", role="sensor")
        bench[reading.name] = Block(low_pass(1e3), [link], [reading])
    for block in blocks.values():
        # Another component may make the signals of its nonlinear form.
        for name in block.bilinear.keys() - {port.name for port in (*block.inputs, *block.outputs)}:
            drive = Port(f"drive_{name}", "V", role="actuator")
            bench[drive.name] = Block(low_pass(1e3), [drive], [Port(name, optional=True)])
    try:
        assemble({**blocks, **bench})
    except CavlockError as error:
        raise AssertionError(
            f"It cannot be joined to a bench. {error} Name an actuator or a sensor after `name`."
        ) from None


def _links(ports: Iterable[Port]) -> dict[str, Port]:
    ordered = sorted(ports, key=lambda port: port.derivative)
    return {port.name: port for port in ordered if port.role in ("link", "beam")}


def _with_each_number(subject: Subject, *, factors: Sequence[float]) -> None:
    """Multiply one setting at a time. It may be refused, but must not crash or quietly turn unstable."""
    stable = oracles.is_stable(_built(subject, "part").value.system)
    numbers = {key: value for key, value in subject.plugin if type(value) in (int, float)}
    for key, value in numbers.items():
        for factor in factors if isinstance(value, float) else [each for each in factors if each <= 0]:
            changed = type(value)(value * factor)
            try:
                outcome = _built(subject.having(**{key: changed}), "part")
                require(
                    outcome.warnings or not stable or oracles.is_stable(outcome.value.system),
                    "It is no longer stable. Bound the setting, as with Field(gt=0), or warn.",
                )
            except CavlockError:
                continue
            except AssertionError as error:
                raise AssertionError(f"With {key} = {changed:g}: {error}") from error.__cause__


CASES: dict[str, Check] = {
    "one loop": _alone,
    "square": partial(_two_copies, apart=("link", "beam", "error")),
    # Two actuators add into one link, or two sensors read one.
    "non-square": partial(_two_copies, apart=("beam", "error")),
    "badly scaled": partial(_with_each_number, factors=(1e-9, 1e9)),
    "bad input": partial(_with_each_number, factors=(0, -1)),
}
