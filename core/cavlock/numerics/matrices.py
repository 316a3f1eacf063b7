"""Algebra on stacks of small matrices, one for each frequency."""

import numpy as np

from cavlock.arrays import Array


def product(first: Array, second: Array) -> Array:
    """Return the matrix product at each point. For small matrices this beats matmul."""
    return np.asarray(sum(first[:, :, k, None] * second[:, None, k] for k in range(first.shape[2])))


def inverse(matrices: Array) -> tuple[Array, Array]:
    """Return each matrix's inverse and determinant."""
    if matrices.shape[1] == 1:
        return 1 / matrices, matrices[:, 0, 0]
    return np.linalg.inv(matrices), np.linalg.det(matrices)


def largest_singular_value(matrices: Array) -> Array:
    """Return the 2-norm of each matrix in a stack of points x rows x columns."""
    if matrices.shape[1:] == (1, 1):
        return np.asarray(np.abs(matrices[:, 0, 0]))
    if 1 in matrices.shape[1:]:
        return np.asarray(np.linalg.norm(matrices, axis=(1, 2)))
    return np.asarray(
        np.sqrt(np.linalg.eigvalsh(product(matrices, matrices.conj().transpose(0, 2, 1)))[:, -1])
    )
