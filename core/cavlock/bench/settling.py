"""Building a bench's components until they agree on the working point."""

import cmath
from collections.abc import Mapping
from dataclasses import astuple
from operator import methodcaller

from cavlock.errors import CavlockError
from cavlock.interfaces import Component, Outcome
from cavlock.plugin_host.calls import Chosen
from cavlock.systems.block import Block
from cavlock.systems.working_point import Beam, UnknownBeamError, WorkingPoint

# A chain settles in a round for each component. These are for light that returns to where it has been.
EXTRA_ROUNDS = 200
TOLERANCE = 1e-12


def settled(components: Mapping[str, Component]) -> dict[str, Outcome[Block]]:
    """Build each component, and again whenever the working point that it was built at has changed."""
    built: dict[str, Outcome[Block]] = {}
    seen: dict[str, WorkingPoint] = {}
    faults: dict[str, CavlockError] = {}
    for name, component in components.items():
        if not hasattr(component, "build_at"):
            built[name] = Chosen("component", name, component).call(methodcaller("build", name), Block)
    dependent = {
        name: Chosen("component", name, components[name]) for name in components if name not in built
    }
    for _ in range(2 * len(components) + EXTRA_ROUNDS):
        moved = []
        for name, chosen in dependent.items():
            point = _point({other: each.value for other, each in built.items() if other != name})
            if name in seen and _same_point(point, seen[name]):
                continue
            moved.append(name)
            seen[name] = point
            faults.pop(name, None)
            try:
                built[name] = chosen.call(methodcaller("build_at", name, point), Block)
            except CavlockError as error:  # what it lacks may yet be published
                faults[name] = error
        if not moved:
            if faults:
                raise _first_cause(faults)
            return {name: built[name] for name in components}
    raise CavlockError(
        f"The components {moved} find no working point: what each publishes keeps changing the others. "
        "Look for a beam that returns to a component that it has left."
    )


def _first_cause(faults: Mapping[str, CavlockError]) -> CavlockError:
    """A component that is not built makes no beam, and so all those after it fail too."""
    for fault in faults.values():
        if not isinstance(fault.__cause__, UnknownBeamError):
            return fault
    # Nothing says which of them is upstream.
    return CavlockError("\n".join(map(str, faults.values())))


def _point(blocks: Mapping[str, Block]) -> WorkingPoint:
    owners: dict[str, str] = {}
    for owner, block in blocks.items():
        for key in block.published:
            if owners.setdefault(key, owner) != owner:
                raise CavlockError(
                    f"The components {owners[key]!r} and {owner!r} both make {key!r}. "
                    "Give one of them a prefix, or another name."
                )
    return WorkingPoint(
        {key: blocks[owner].published[key] for key, owner in owners.items()},
        read=frozenset(
            port.name for block in blocks.values() for port in block.inputs if port.role != "noise"
        ),
    )


def _same_point(new: WorkingPoint, old: WorkingPoint) -> bool:
    if new.read != old.read or new.published.keys() != old.published.keys():
        return False
    return all(_same(value, old.published[key]) for key, value in new.published.items())


def _same(new: object, old: object) -> bool:
    if isinstance(new, Beam) and isinstance(old, Beam):
        return _same(astuple(new), astuple(old))
    if isinstance(new, tuple) and isinstance(old, tuple):
        return len(new) == len(old) and all(map(_same, new, old))
    if isinstance(new, float | complex) and isinstance(old, float | complex):
        return cmath.isclose(new, old, rel_tol=TOLERANCE)
    return new == old
