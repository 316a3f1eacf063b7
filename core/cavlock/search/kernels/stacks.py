"""Products, inverses and scalings of small matrices, one for each frequency."""

import math

import numpy as np

from cavlock.arrays import Array
from cavlock.search.kernels.compiling import COMPLEX_3, REAL, kernel, reciprocal, squared

_SINGULAR = 1e-100 + 0j  # stands for a pivot of zero, as in `numerics.matrices.inverse`
_LEAST_COUPLING = 1e-5  # too little to show in a disk margin, and enough to keep its slopes finite
_SWEEPS, _BALANCED = 12, 1e-4  # the most, and the share by which a weight may move in the last


@kernel(COMPLEX_3, COMPLEX_3)
def product(first: Array, second: Array) -> Array:
    """Return the matrix product at each point."""
    points, rows, inner = first.shape
    columns = second.shape[2]
    result = np.empty((points, rows, columns), np.complex128)
    if rows * inner * columns == 1:
        for k in range(points):
            result[k, 0, 0] = first[k, 0, 0] * second[k, 0, 0]
        return result
    for k in range(points):
        for i in range(rows):
            for j in range(columns):
                total = 0j
                for n in range(inner):
                    total += first[k, i, n] * second[k, n, j]
                result[k, i, j] = total
    return result


@kernel(COMPLEX_3)
def closed(loop: Array) -> tuple[Array, Array]:
    """Return the inverse of I + L and its determinant, by Gauss and Jordan's elimination with row pivots."""
    points, size, _ = loop.shape
    inverse, determinant = np.empty((points, size, size), np.complex128), np.empty(points, np.complex128)
    if size == 1:
        for k in range(points):
            determinant[k] = total = 1 + loop[k, 0, 0]
            inverse[k, 0, 0] = reciprocal(total if total else _SINGULAR)
        return inverse, determinant
    swaps = np.empty(size, np.int64)
    for k in range(points):
        for i in range(size):
            for j in range(size):
                inverse[k, i, j] = loop[k, i, j]
            inverse[k, i, i] += 1
        total = 1 + 0j
        for n in range(size):
            best = n
            for i in range(n + 1, size):
                if squared(inverse[k, i, n]) > squared(inverse[k, best, n]):
                    best = i
            swaps[n] = best
            if best != n:
                total = -total
                for j in range(size):
                    inverse[k, n, j], inverse[k, best, j] = inverse[k, best, j], inverse[k, n, j]
            pivot, inverse[k, n, n] = inverse[k, n, n], 1
            total, over = total * pivot, reciprocal(pivot if pivot else _SINGULAR)
            for j in range(size):
                inverse[k, n, j] *= over
            for i in range(size):
                if i != n:
                    factor, inverse[k, i, n] = inverse[k, i, n], 0
                    for j in range(size):
                        inverse[k, i, j] -= factor * inverse[k, n, j]
        for n in range(size - 1, -1, -1):
            if swaps[n] != n:
                for i in range(size):
                    inverse[k, i, n], inverse[k, i, swaps[n]] = inverse[k, i, swaps[n]], inverse[k, i, n]
        determinant[k] = total
    return inverse, determinant


@kernel(COMPLEX_3, REAL)
def disks(side: Array, least: float) -> tuple[Array, Array, Array]:
    """Return the points where the core's `disk_matrices` may exceed `least`, with those and their scales.

    Where signals couple only one way, the scales would run off to infinity, and the slopes with them. So
    they are taken to couple a little the other way.
    """
    points, size, _ = side.shape
    near, count = np.empty(points, np.int64), 0
    matrices, scales = np.empty((points, size, size), np.complex128), np.empty((points, size))
    power, weights = np.empty((size, size)), np.empty(size)
    for k in range(points):
        total = 0.0
        for i in range(size):
            for j in range(size):
                total += squared(side[k, i, j] - 0.5 * (i == j))
        if math.sqrt(total) < least:  # balancing only lowers the Frobenius norm
            continue
        for i in range(size):
            for j in range(size):
                power[i, j] = squared(side[k, i, j]) + _LEAST_COUPLING**2 / max(squared(side[k, j, i]), 1.0)
            power[i, i], weights[i] = 0, 1
        for _ in range(_SWEEPS):
            moved = 0.0
            for i in range(size):
                row = column = 1e-60
                for j in range(size):
                    row, column = row + power[i, j] / weights[j], column + power[j, i] * weights[j]
                weight = math.sqrt(column / row)
                moved, weights[i] = max(moved, abs(weight / weights[i] - 1)), weight
            if moved < _BALANCED:
                break
        for i in range(size):
            scales[count, i] = math.sqrt(weights[i])
        for i in range(size):
            for j in range(size):
                matrices[count, i, j] = (side[k, i, j] - 0.5 * (i == j)) * (
                    scales[count, i] / scales[count, j]
                )
        near[count] = k
        count += 1
    return near[:count], matrices[:count], scales[:count]
