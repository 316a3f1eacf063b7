"""What a component contributes to a bench."""

from __future__ import annotations

import cmath
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.numerics.statespace import checked_system
from cavlock.systems.product import Product
from cavlock.systems.signals import Signal
from cavlock.systems.working_point import Beam

if TYPE_CHECKING:
    from control import StateSpace


@dataclass(frozen=True)
class Port(Signal):
    """An input or output of a block. Ports of one name are joined, and outputs of one name add up."""

    _: KW_ONLY
    role: Literal["link", "beam", "actuator", "noise", "sensor", "error"] = "link"
    """What the port is for:

    - link: a physical quantity between components.
    - beam: a link with one source and at most one reader, since light cannot be copied.
    - actuator: an input that the controller drives.
    - noise: an input of white noise with two-sided density 1, private to its component.
      With the unit "vacuum" it is quantum noise, which the noise budget lists apart.
    - sensor: an output that the controller reads.
    - error: an output that the lock should keep small.
    """
    optional: bool = False
    """The port may stay unconnected. Such an input is zero."""
    derivative: int = 0
    """An input reads this derivative of its signal. The unit is still the signal's own."""
    offset: float = 0.0
    """A constant that an output adds to its signal."""


@dataclass(frozen=True, eq=False)
class Block:
    """A component's dynamics about its working point, with a port for each input and output."""

    system: StateSpace
    """The continuous linear dynamics."""
    inputs: Sequence[Port]
    """A port for each input of `system`, in order."""
    outputs: Sequence[Port]
    """A port for each output of `system`, in order."""
    _: KW_ONLY
    bilinear: Mapping[str, Array] = field(default_factory=dict)
    """The nonlinear form, for time simulation: x' gains s N x for each signal name s and matrix N."""
    nonlinear: Mapping[str, Sequence[Product]] = field(default_factory=dict)
    """Also for time simulation: each input named here gains a sum of products of the block's inputs.
    The sum and its slopes must be 0 at the working point, since `system` holds the linear part."""
    quantum_limits: Mapping[str, Callable[[Array], Array]] = field(default_factory=dict)
    """For an error's name, its shot-noise-limited two-sided spectral density as a function of Hz."""
    published: Mapping[str, Any] = field(default_factory=dict)
    """What other components may know of its working point: numbers, text, a `Beam`, or tuples of these.
    A beam's key is its name. Any other key should hold the component's name, as no two may be alike.
    A sensor NAME may publish `NAME.model_error`, which is a tuple of frequencies from 0 Hz and a tuple of its
    model's relative errors there. A run then warns if its loop depends on them."""

    def __post_init__(self) -> None:
        system = checked_system(self.system, "A block's system")
        if system.dt:
            raise CavlockError(f"A block must be continuous, but this one has dt = {system.dt}.")
        sides = (
            ("input", self.inputs, system.ninputs, ("link", "beam", "actuator", "noise")),
            ("output", self.outputs, system.noutputs, ("link", "beam", "sensor", "error")),
        )
        for side, ports, count, roles in sides:
            if len(ports) != count or not all(isinstance(port, Port) for port in ports):
                raise CavlockError(f"The block's system has {count} {side}s, and needs one Port for each.")
            for port in ports:
                if port.role not in roles:
                    raise CavlockError(
                        f"The {side} {port.name!r} has the role {port.role!r}, not one of {roles}."
                    )
        for name, matrix in self.bilinear.items():
            if np.shape(matrix) != system.A.shape:
                raise CavlockError(
                    f"The bilinear matrix of {name!r} must have the shape of A, {system.A.shape}."
                )
        for name, products in self.nonlinear.items():
            used = {name, *(signal for each in products for signal in each.signals)}
            if unknown := used - {port.name for port in self.inputs if port.role != "noise"}:
                raise CavlockError(
                    f"The nonlinear form uses {sorted(unknown)}, which must be among the inputs."
                )
        for key, value in self.published.items():
            if not _is_plain(value):
                raise CavlockError(
                    f"The published value {key!r} must be a finite number, text, a Beam, or a tuple of "
                    f"these; found {value!r:.60}."
                )
        object.__setattr__(self, "system", system)


def _is_plain(value: object) -> bool:
    if isinstance(value, Beam):
        return _is_plain(tuple(vars(value).values()))
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    return isinstance(value, str) or (isinstance(value, int | float | complex) and cmath.isfinite(value))
