"""One step of the descent: the least of a quadratic with a one-sided quadratic penalty."""

import math

import numpy as np

from cavlock.arrays import Array
from cavlock.search.kernels.compiling import REAL, REALS, REALS_2, kernel, part

_NEWTON_STEPS = 25
_SHORTER, _LENGTHS = 0.6, 25  # of the line search
_SETTLED = 1e-6  # a gain in the merit


@part
def _solve(matrix: Array, vector: Array) -> None:
    """Overwrite a vector with the solution, and a positive matrix's lower half with its Cholesky factor."""
    size = len(vector)
    for i in range(size):
        row = matrix[i]
        for j in range(i + 1):
            other, total = matrix[j], 0.0
            for n in range(j):
                total += row[n] * other[n]
            # Where rounding has eaten a pivot, that direction is left alone.
            left = row[j] - total
            row[j] = left * other[j] if j < i else 1 / math.sqrt(left) if left > 1e-14 * row[j] else 0.0
        total = 0.0
        for n in range(i):
            total += row[n] * vector[n]
        vector[i] = (vector[i] - total) * row[i]
    for i in range(size - 1, -1, -1):
        row = matrix[i]
        vector[i] = known = vector[i] * row[i]
        for n in range(i):
            vector[n] -= row[n] * known


@part
def _excess_squared(reached: Array, moves: Array, length: float) -> float:
    total = 0.0
    for k in range(len(reached)):
        total += max(reached[k] + length * moves[k], 0.0) ** 2
    return total


@part
def _minimise(
    slopes: Array, excess: Array, penalty: float, gradient: Array, metric: Array, free: Array, start: Array
) -> Array:
    """Take Newton's steps on the inequalities that are exceeded, until the merit settles."""
    rows, size = slopes.shape
    step, direction, smooth = start.copy(), np.empty(size), np.empty(size)
    reached, moves, active = np.empty(rows), np.empty(rows), np.empty((rows + 1, size))
    for k in range(rows):
        total = 0.0
        for i in range(size):
            total += slopes[k, i] * step[i]
        reached[k] = excess[k] + total
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += metric[i, j] * step[j]
        smooth[i] = gradient[i] / 2 + total
    for _ in range(_NEWTON_STEPS):
        count = 1
        for i in range(size):
            active[0, i], direction[i] = 0, -smooth[i]
        for k in range(rows):
            if reached[k] > 0:
                for i in range(size):
                    active[count, i] = slopes[k, i]
                    direction[i] -= penalty * reached[k] * slopes[k, i]
                count += 1
        hessian = np.dot(active[:count].T, active[:count])
        for i in range(size):
            for j in range(i + 1):
                hessian[i, j] = (penalty * hessian[i, j] + metric[i, j]) * free[i] * free[j]
        _solve(hessian, direction)
        slope = bend = 0.0
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += metric[i, j] * direction[j]
            hessian[0, i] = total
            slope, bend = slope + 2 * smooth[i] * direction[i], bend + total * direction[i]
        for k in range(rows):
            total = 0.0
            for i in range(size):
                total += slopes[k, i] * direction[i]
            moves[k] = total
        # The merit is convex along the line, so its first rise ends the search.
        first, least, length = penalty * _excess_squared(reached, moves, 0.0), math.inf, 1 / _SHORTER
        for _ in range(_LENGTHS):
            shorter = length * _SHORTER
            merit = penalty * _excess_squared(reached, moves, shorter) + shorter * (slope + shorter * bend)
            if not merit < least:
                break
            least, length = merit, shorter
        for i in range(size):
            step[i] += length * direction[i]
            smooth[i] += length * hessian[0, i]
        for k in range(rows):
            reached[k] += length * moves[k]
        if not first - least > _SETTLED:
            break
    return step


@kernel(REALS_2, REALS, REAL, REALS, REALS_2, REALS, REALS)
def bounded_step(
    slopes: Array, excess: Array, penalty: float, gradient: Array, metric: Array, down: Array, up: Array
) -> Array:
    """Minimise gradient d + penalty |max(0, excess + slopes d)|^2 + d' metric d, between `down` and `up`.

    A parameter that the answer would push through a bound is fixed there, and the rest solved again.
    Merely cutting it off would undo the cancellation that the others were chosen for.
    """
    free, step = np.empty(len(down)), np.zeros(len(down))
    for i in range(len(free)):
        free[i] = down[i] < up[i]
    for _ in range(len(free)):
        step, is_pushed = _minimise(slopes, excess, penalty, gradient, metric, free, step), False
        for i in range(len(free)):
            if free[i] and not down[i] <= step[i] <= up[i]:
                free[i], is_pushed, step[i] = 0, True, min(max(step[i], down[i]), up[i])
        if not is_pushed:
            break
    return step
