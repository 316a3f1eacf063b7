"""A bench's nonlinear readings, as arrays for the compiled loop."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cavlock.errors import CavlockError
from cavlock.systems.signals import indices, names

if TYPE_CHECKING:
    from cavlock.arrays import Array
    from cavlock.bench.assembly import Assembly

ABSENT = -1
"""Stands where a product has no further factor, or no denominator."""


class Products(NamedTuple):
    """Each sum of products is one more injection, which the loop works out for itself."""

    driven: Array
    """The positions of the signals that the sums add to."""
    read: Array
    """The positions of the signals that they read."""
    sums: Array
    """For each product, which of `driven` it adds to."""
    weights: Array
    factors: Array
    """For each product, which of `read` it multiplies."""
    over: Array
    poles: Array


def products_of(assembly: Assembly) -> Products:
    """Return the bench's products, or refuse them if one acts on what another reads."""
    known = names(assembly.signals)
    every = [(i, each) for i, terms in enumerate(assembly.nonlinear.values()) for each in terms]
    read = list(dict.fromkeys(name for _, each in every for name in each.signals))
    driven, rows = (np.array(indices(list(x), known, "signal"), np.int64) for x in (assembly.nonlinear, read))
    _check_one_way(assembly, driven, rows)
    factors = np.full(
        (len(every), max((len(each.factors) for _, each in every), default=0)), ABSENT, np.int64
    )
    for row, (_, each) in zip(factors, every, strict=True):
        row[: len(each.factors)] = [read.index(name) for name in each.factors]
    return Products(
        driven=driven,
        read=rows,
        sums=np.array([i for i, _ in every], np.int64),
        weights=np.array([each.weight for _, each in every], complex),
        factors=factors,
        over=np.array(
            [ABSENT if each.over is None else read.index(each.over) for _, each in every], np.int64
        ),
        poles=np.array([each.pole for _, each in every], complex),
    )


def reached_from(coupled: Array, reached: Array) -> Array:
    """Return which states those in `reached` act on, where `coupled` says which entries of A are not 0."""
    for _ in coupled:
        reached = reached | (coupled @ reached)
    return reached


def _check_one_way(assembly: Assembly, driven: Array, read: Array) -> None:
    system, known = assembly.system, names(assembly.signals)
    # The bilinear term is solved first, so its factors and its states must not wait for a sum either.
    needed = [*read, *indices(list(assembly.bilinear), known, "signal")]
    touched = sum((matrix != 0 for matrix in assembly.bilinear.values()), 0 * system.A).any(axis=0)
    for row in driven:
        column = system.ninputs - len(known) + row
        reached = reached_from(system.A != 0, system.B[:, column] != 0)
        if system.D[needed, column].any() or system.C[needed][:, reached].any() or touched[reached].any():
            raise CavlockError(
                f"The nonlinear reading {known[row]!r} acts on the bench's nonlinear part without passing "
                "the controller, which cannot be simulated. Close that loop through the controller."
            )
