"""Orthonormal rational functions, which take the place of powers of s."""

import numpy as np
from scipy.linalg import block_diag

from cavlock.numerics import Array


class RationalBasis:
    """The constant 1, then the Takenaka-Malmquist functions (sI - `shift`)^-1 `drive`.

    Their poles mirror the given ones into the right half-plane, away from those of a stable plant.
    Of each complex pair, only the pole above the real axis is read.
    """

    def __init__(self, poles: Array) -> None:
        self._sections = [(abs(pole.real), abs(pole), pole.imag > 0) for pole in poles if pole.imag >= 0]
        blocks = [[[2 * rate, -size], [size, 0]] if pair else [[rate]] for rate, size, pair in self._sections]
        self.drive: Array = np.concatenate(
            [[2 * np.sqrt(rate), 0] if pair else [np.sqrt(2 * rate)] for rate, _, pair in self._sections]
        )
        self.shift: Array = block_diag(*blocks) + np.tril(np.outer(self.drive, self.drive), -1)

    def __len__(self) -> int:
        return len(self.drive) + 1

    def __call__(self, s: Array) -> Array:
        """Return the functions' values, as points x functions."""
        all_pass = np.ones_like(s)
        functions = [all_pass]
        for rate, size, pair in self._sections:
            if pair:
                common = 2 * np.sqrt(rate) * all_pass / (s * (s - 2 * rate) + size**2)
                functions += [s * common, size * common]
                all_pass = all_pass + 2 * np.sqrt(rate) * functions[-2]
            else:
                functions.append(np.sqrt(2 * rate) * all_pass / (s - rate))
                all_pass = all_pass + np.sqrt(2 * rate) * functions[-1]
        return np.array(functions).T
