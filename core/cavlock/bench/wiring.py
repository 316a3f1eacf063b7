"""Checking that the ports of a bench's blocks fit together."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from cavlock.errors import CavlockError, suggestion
from cavlock.systems.block import Block, Port


class End(NamedTuple):
    """A port, and the name of the component that has it."""

    owner: str
    port: Port


def check_wiring(blocks: Mapping[str, Block]) -> None:
    """Raise an error that names the component, for any signal that dangles or does not fit."""
    sources: dict[str, list[End]] = defaultdict(list)
    readers: dict[str, list[End]] = defaultdict(list)
    for owner, block in blocks.items():
        for port in (*block.outputs, *block.inputs):
            if port.role != "noise":
                is_source = port.role == "actuator" or any(port is output for output in block.outputs)
                (sources if is_source else readers)[port.name].append(End(owner, port))
    made, read = list(sources), list(readers)
    for name in dict.fromkeys([*made, *read]):
        _check_units(name, sources[name] + readers[name])
        _check_sharing(name, sources[name], readers[name])
        for owner, port in () if sources[name] else readers[name]:
            if not port.optional:
                raise CavlockError(
                    f"Dangling signal: the component {owner!r} reads {name!r}, which no component makes. "
                    + suggestion(name, made)
                )
        for owner, port in () if readers[name] else sources[name]:
            if port.role in ("link", "beam") and not port.optional:
                raise CavlockError(
                    f"Dangling signal: the component {owner!r} makes {name!r}, which no component reads. "
                    + suggestion(name, read)
                )
    for owner, block in blocks.items():
        for name in (block.bilinear.keys() | block.quantum_limits.keys()) - set(made):
            raise CavlockError(f"The component {owner!r} refers to {name!r}, which no component makes.")


def _check_units(name: str, ends: list[End]) -> None:
    first = ends[0]
    for other in ends:
        if other.port.unit != first.port.unit:
            raise CavlockError(
                f"Unit mismatch: the component {other.owner!r} has {name!r} in {other.port.unit!r}, but "
                f"{first.owner!r} has it in {first.port.unit!r}."
            )


def _check_sharing(name: str, sources: list[End], readers: list[End]) -> None:
    if len(sources) > 1 and any(port.role != "link" for _, port in sources):
        raise CavlockError(
            f"The components {sources[0].owner!r} and {sources[1].owner!r} both make {name!r}. Only links "
            "(physical quantities such as a mirror's position) add up, so give one of them another name."
        )
    if len(readers) > 1 and any(port.role == "beam" for _, port in sources + readers):
        raise CavlockError(
            f"The components {readers[0].owner!r} and {readers[1].owner!r} both take the beam {name!r}. "
            "Light cannot be copied: put a beam splitter before them."
        )
