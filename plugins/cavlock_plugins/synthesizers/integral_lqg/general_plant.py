"""The plant that an optimal design works on: with its noises and its weighted errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cavlock.numerics import Array, pade_delay


@dataclass(frozen=True, eq=False)
class GeneralPlant:
    """A plant driven by actuators u and unit white noises w, with sensors y and weighted errors z.

    x' = a x  + b u   + bw w
    y  = c x  + d u   + dyw w
    z  = cz x + dzu u
    """

    a: Array
    b: Array
    bw: Array
    c: Array
    d: Array
    dyw: Array
    cz: Array
    dzu: Array

    def delayed(self, delay_s: float, order: int) -> GeneralPlant:
        """Return this plant behind an all-pass approximation of a delay on each actuator."""
        each = np.eye(self.b.shape[1])
        a, b, c, d = (np.kron(each, matrix) for matrix in pade_delay(delay_s, order))
        return GeneralPlant(
            a=np.block([[self.a, self.b @ c], [np.zeros((len(a), len(self.a))), a]]),
            b=np.vstack([self.b @ d, b]),
            bw=np.vstack([self.bw, np.zeros((len(a), self.bw.shape[1]))]),
            c=np.hstack([self.c, self.d @ c]),
            d=self.d @ d,
            dyw=self.dyw,
            cz=np.hstack([self.cz, self.dzu @ c]),
            dzu=self.dzu @ d,
        )
