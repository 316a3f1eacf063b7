"""Algebra on stacks of small matrices, one for each frequency."""

import numpy as np

from cavlock.arrays import Array


def product(first: Array, second: Array) -> Array:
    """Return the matrix product at each point. For small matrices this beats matmul."""
    return np.asarray(sum(first[:, :, k, None] * second[:, None, k] for k in range(first.shape[2])))


def determinant(matrices: Array) -> Array:
    """Return each matrix's determinant."""
    return np.asarray(matrices[:, 0, 0] if matrices.shape[1] == 1 else np.linalg.det(matrices))


def inverse(matrices: Array) -> Array:
    """Return each matrix's inverse. One that is exactly singular raises no error."""
    if matrices.shape[1] == 1:
        return np.asarray(1 / np.where(matrices == 0, 1e-100, matrices))
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return np.linalg.inv(
            np.where(determinant(matrices)[:, None, None], matrices, 1e-100 * np.eye(len(matrices[0])))
        )


def largest_singular_value(matrices: Array) -> Array:
    """Return the greatest gain, over all directions, of each matrix in a stack (its 2-norm).

    Parameters
    ----------
    matrices
        Points x rows x columns, real or complex, such as a frequency response.

    Returns
    -------
    Array
        One value for each point. For 1 x 1 matrices it is the magnitude.

    Examples
    --------
    >>> import numpy as np
    >>> from cavlock.numerics import largest_singular_value
    >>> largest_singular_value(np.array([[[3, 0], [0, 4j]]])).tolist()
    [4.0]
    """
    if matrices.shape[1:] == (1, 1):
        return np.asarray(np.abs(matrices[:, 0, 0]))
    if 1 in matrices.shape[1:]:
        return np.asarray(np.linalg.norm(matrices, axis=(1, 2)))
    return np.asarray(
        np.sqrt(np.linalg.eigvalsh(product(matrices, matrices.conj().transpose(0, 2, 1)))[:, -1])
    )
