"""Singular values of small matrices, and the inequalities that bound them."""

import math

import numpy as np

from cavlock.arrays import Array
from cavlock.search.kernels.compiling import COMPLEX, COMPLEX_3, INTEGERS, REAL, REALS, kernel, part, squared
from cavlock.search.kernels.table import EXCESS, LEFT, W

_SWEEPS = 20  # Jacobi's method converges quadratically, and seldom needs more than 6
_DIAGONAL = 1e-20  # the squared share that may be left off the diagonal


@part
def _gram(matrices: Array, k: int, gram: Array) -> None:
    """Write M M* of point k."""
    for i in range(len(gram)):
        for j in range(i + 1):
            total = 0j
            for n in range(matrices.shape[2]):
                total += matrices[k, i, n] * matrices[k, j, n].conjugate()
            gram[j, i], gram[i, j] = total.conjugate(), total


@part
def _diagonalise(gram: Array, vectors: Array) -> None:
    """Rotate a Hermitian matrix until its eigenvalues are on its diagonal, and write their vectors."""
    size, trace = len(gram), 0.0
    for i in range(size):
        trace += gram[i, i].real
        for j in range(size):
            vectors[i, j] = 1.0 if i == j else 0.0
    for _ in range(_SWEEPS):
        is_done = True
        for p in range(size):
            for q in range(p + 1, size):
                if not squared(gram[p, q]) > _DIAGONAL * trace * trace:
                    continue
                is_done, off = False, math.sqrt(squared(gram[p, q]))
                gap = (gram[q, q].real - gram[p, p].real) / (2 * off)
                tangent = math.copysign(1, gap) / (abs(gap) + math.sqrt(1 + gap * gap))
                cosine = 1 / math.sqrt(1 + tangent * tangent)
                sine = gram[p, q] * (tangent * cosine / off)
                back = sine.conjugate()
                for i in range(size):
                    x, y = gram[i, p], gram[i, q]
                    gram[i, p], gram[i, q] = cosine * x - back * y, sine * x + cosine * y
                    x, y = vectors[i, p], vectors[i, q]
                    vectors[i, p], vectors[i, q] = cosine * x - back * y, sine * x + cosine * y
                for i in range(size):
                    x, y = gram[p, i], gram[q, i]
                    gram[p, i], gram[q, i] = cosine * x - sine * y, back * x + cosine * y
        if is_done:
            return


@part
def _largest_of_three(gram: Array) -> float:
    """Return the greatest eigenvalue of a Hermitian 3x3 matrix, from its cubic's trigonometric solution."""
    mean = (gram[0, 0].real + gram[1, 1].real + gram[2, 2].real) / 3
    a, b, c = gram[0, 0].real - mean, gram[1, 1].real - mean, gram[2, 2].real - mean
    ab, ac, bc = squared(gram[0, 1]), squared(gram[0, 2]), squared(gram[1, 2])
    spread = math.sqrt((a * a + b * b + c * c + 2 * (ab + ac + bc)) / 6)
    determinant = a * b * c + 2 * (gram[0, 1] * gram[1, 2] * gram[2, 0]).real - a * bc - b * ac - c * ab
    cosine = min(max(determinant / (2 * spread * spread * spread + 1e-300), -1.0), 1.0)
    return float(mean + 2 * spread * math.cos(math.acos(cosine) / 3))


@kernel(COMPLEX_3, REALS)
def largest(matrices: Array, matters_above: Array) -> Array:
    """Return each matrix's 2-norm, or its Frobenius norm, which is never less, where that does not matter."""
    points, rows, columns = matrices.shape
    sizes = np.empty(points)
    if rows * columns == 1:
        for k in range(points):
            sizes[k] = math.sqrt(squared(matrices[k, 0, 0]))
        return sizes
    gram, vectors = np.empty((rows, rows), np.complex128), np.empty((rows, rows), np.complex128)
    for k in range(points):
        power = 0.0
        for i in range(rows):
            for j in range(columns):
                power += squared(matrices[k, i, j])
        if min(rows, columns) > 1 and power > matters_above[k] * matters_above[k]:
            _gram(matrices, k, gram)
            if rows == 2:
                gap = (gram[0, 0].real - gram[1, 1].real) / 2
                power = power / 2 + math.sqrt(gap * gap + squared(gram[0, 1]))
            elif rows == 3:
                power = _largest_of_three(gram)
            else:
                _diagonalise(gram, vectors)
                power = 0.0
                for i in range(rows):
                    power = max(power, gram[i, i].real)
        sizes[k] = math.sqrt(power)
    return sizes


@kernel(REALS, INTEGERS, REAL)
def worst_in_bins(values: Array, bins: Array, least: float) -> Array:
    """Return the point with the greatest value in each bin, where that is above `least`."""
    found, count = np.empty(len(bins), np.int64), 0
    for number in range(len(bins)):
        worst, at = least, -1
        for k in range(bins[number], bins[number + 1] if number + 1 < len(bins) else len(values)):
            if values[k] > worst:
                worst, at = values[k], k
        if at >= 0:
            found[count] = at
            count += 1
    return found[:count]


@kernel(COMPLEX_3, REALS, INTEGERS, REAL, COMPLEX, COMPLEX_3, COMPLEX_3)
def singular_rows(
    matrices: Array, bound: Array, at: Array, least: float, w: Array, before: Array, after: Array
) -> tuple[Array, Array]:
    """Return a table of `Rows` for the singular values above `least` times their bound, and each one's point.

    A matrix changes by -before dK after. Those two hold a matrix for each point, or one for all.
    """
    _, rows, columns = matrices.shape
    actuators, sensors = before.shape[2], after.shape[1]
    table = np.zeros((len(at) * rows, LEFT + actuators + sensors), np.complex128)
    points, count = np.empty(len(table), np.int64), 0
    gram, u = np.empty((rows, rows), np.complex128), np.empty((rows, rows), np.complex128)
    for k in at:
        if rows * columns == 1:
            gram[0, 0], u[0, 0] = squared(matrices[k, 0, 0]), 1
        else:
            _gram(matrices, k, gram)
            _diagonalise(gram, u)
        in_before, in_after = min(k, len(before) - 1), min(k, len(after) - 1)
        for which in range(rows):
            power = gram[which, which].real
            if not math.sqrt(power) > least * bound[k]:
                continue
            table[count, EXCESS], table[count, W] = math.log(math.sqrt(power) / bound[k]), w[k]
            # The value's logarithm changes by Re(u* dM M* u) over its square.
            for i in range(rows):
                for n in range(actuators):
                    table[count, LEFT + n] -= u[i, which].conjugate() * before[in_before, i, n]
            for j in range(columns):
                v = 0j
                for i in range(rows):
                    v += matrices[k, i, j].conjugate() * u[i, which] * (1 / power)
                for n in range(sensors):
                    table[count, LEFT + actuators + n] += after[in_after, n, j] * v
            points[count] = k
            count += 1
    return table[:count], points[:count]
