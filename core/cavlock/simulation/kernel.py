"""The compiled loop. Importing this imports numba.

Matrices are stored transposed, one row for each input. A product is then a sum of rows, which the compiler
vectorises without reordering any sum, so the result does not depend on how a run is cut into chunks.
"""

from __future__ import annotations

import math
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numba import njit, typeof

from cavlock.numerics.compiling import compiled
from cavlock.simulation.products import ABSENT
from cavlock.simulation.stepping import AT_NODES, TERMS

if TYPE_CHECKING:
    from cavlock.arrays import Array
    from cavlock.simulation.buffers import Converters, Live, Memory, Tally, Wiring
    from cavlock.simulation.products import Products
    from cavlock.simulation.stepping import Stepper

MEAN_SAMPLES = 64
"""The time constant of the output's running mean."""
FADE_SAMPLES = 512
"""How long a new controller takes to see all of the error that it found."""


def run_samples(*arguments: Any) -> int:
    """Call `_run_samples`, compiled for these arguments. Its cache holds the functions that it calls, too."""
    return int(_compiled_for(tuple(map(typeof, arguments)))(*arguments))


@cache
def _compiled_for(types: tuple[Any, ...]) -> Any:
    return compiled(_run_samples, types)


def _run_samples(
    first: int,
    added: Array,
    forcing: Array,
    plant: Stepper,
    wiring: Wiring,
    memory: Memory,
    tally: Tally,
    law: Any,
    law_state: int,
    live: Live | None,
) -> int:
    """Take a sample for each row of `added`, from number `first` on, and advance the plant after each.

    `law` is None for the linear controller, or a C function of (state, y, u). Return the number of
    samples taken, which is less only if `live` stops the run.
    """
    state, held, queue, terms = memory.state, memory.held, memory.queue, memory.terms
    signals, y, u = np.empty(len(tally.mean)), np.empty(len(wiring.adc.rows)), np.zeros(len(held))
    updated, excess = np.empty(wiring.controller.shape[1]), np.empty(len(held))
    result, equations = np.empty(plant.linear.shape[2]), np.empty((len(terms), len(terms) + 1))
    product = np.empty((len(terms), len(terms)))
    nonlinear = plant.nonlinear
    count = len(nonlinear.driven)
    read, sums, at_nodes = np.empty(len(nonlinear.read)), np.empty(count), np.empty(count * TERMS)
    first_sum = len(state) + len(held) + 1 + (added.shape[1] - 1 - count) * TERMS
    for row in range(len(added)):
        sample = first + row
        _multiply(signals, plant.readout, state, held, added[row])
        if count:
            for i in range(len(read)):
                read[i] = signals[nonlinear.read[i]]
            _sum_products(sums, nonlinear, read)
            _add_rows(signals, plant.readout, len(plant.readout) - count, sums)
        state[plant.states :] = 0
        _record(tally, sample, signals)
        for i in range(len(y)):
            y[i] = signals[wiring.adc.rows[i]]
        _convert(y, wiring.adc, tally.saturated)
        if live is not None:
            _capture_and_fade(live, row, y)
        if law is None:
            _linear_law(wiring.controller, memory.controller, y, u, updated)
        else:
            law(law_state, y.ctypes.data, u.ctypes.data)
        within = True
        if live is not None:
            within = _limit_and_capture(live, row, memory.controller, u, excess)
        _copy(queue[sample % len(queue)], u)
        _convert(queue[sample % len(queue)], wiring.dac, tally.saturated)
        for step in range(len(plant.linear)):
            _copy(held, queue[(sample - plant.lags[step]) % len(queue)])
            _multiply(result, plant.linear[step], state, held, forcing[row, step])
            if len(terms):
                _add_bilinear(
                    plant.effect[step], plant.products, plant.passes, result, terms, product, equations
                )
                tally.pace[0] = max(tally.pace[0], _pace(plant.strengths[step], result))
            if count:
                coefficients = result[len(state) :]
                tally.pace[0] = max(tally.pace[0], _pace_past_poles(nonlinear, coefficients))
                _sum_at_nodes(at_nodes, nonlinear, coefficients, read, sums)
                _add_rows(result, plant.linear[step], first_sum, at_nodes)
            _copy(state, result)
        if not within:
            return row + 1
    return len(added)


@njit(inline="always")
def _copy(target: Array, source: Array) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@njit(inline="always")
def _add_rows(total: Array, matrix: Array, start: int, weights: Array) -> None:
    for i in range(len(weights)):
        weight = weights[i]
        for j in range(len(total)):
            total[j] += weight * matrix[start + i, j]


@njit()
def _multiply(total: Array, matrix: Array, state: Array, held: Array, forcing: Array) -> None:
    total[:] = 0
    _add_rows(total, matrix, 0, state)
    _add_rows(total, matrix, len(state), held)
    _add_rows(total, matrix, len(state) + len(held), forcing)


@njit()
def _linear_law(matrix: Array, state: Array, y: Array, u: Array, updated: Array) -> None:
    _multiply(updated, matrix, state, y, y[:0])
    _copy(state, updated)
    _copy(u, updated[len(state) :])


@njit(inline="always")
def _capture_and_fade(live: Live, row: int, y: Array) -> None:
    for i in range(len(y)):
        live.captured[row, i] = y[i]
        y[i] -= live.found[i] * live.fading[0] / FADE_SAMPLES
    live.fading[0] = max(live.fading[0] - 1, 0)


@njit(inline="always")
def _limit_and_capture(live: Live, row: int, state: Array, u: Array, excess: Array) -> bool:
    """Take u from the linear law's output to the limited one, and return whether y and u are in bounds."""
    for i in range(len(u)):
        u[i] += live.bias[i] + live.excitation[row, i]
        excess[i] = u[i] - min(max(u[i], live.low[i]), live.high[i])
    for i in range(len(u)):
        wanted = u[i]
        for j in range(len(u)):
            wanted -= live.direct[i, j] * excess[j]
        u[i] = min(max(wanted, live.low[i]), live.high[i])
        for j in range(len(state)):
            state[j] += live.gain[i, j] * (wanted - u[i])
        live.mean[i] += (u[i] - live.mean[i]) / MEAN_SAMPLES
        live.captured[row, len(live.found) + i] = u[i]
    within = True
    for i in range(len(live.floor)):
        value = live.captured[row, i]
        if value <= live.floor[i] or value >= live.ceiling[i]:
            within = False
    return within


@njit()
def _convert(values: Array, converters: Converters, saturated: Array) -> None:
    for i in range(len(values)):
        value, step = values[i], converters.step[i]
        if step:
            value = step * np.rint(value / step)
        if value < converters.low[i] or value > converters.high[i]:
            value = min(max(value, converters.low[i]), converters.high[i])
            saturated[converters.rows[i]] += 1
        values[i] = value


@njit()
def _record(tally: Tally, sample: int, signals: Array) -> None:
    if sample % tally.stride == 0:
        _copy(tally.traces[sample // tally.stride], signals)
    if sample >= tally.settled:
        # Welford's update keeps a small variance beside a large mean.
        weight, mean, squares = 1 / (sample - tally.settled + 1), tally.mean, tally.squares
        for i in range(len(signals)):
            change = signals[i] - mean[i]
            mean[i] += weight * change
            squares[i] += change * (signals[i] - mean[i])


@njit()
def _add_bilinear(
    effect: Array, products: Array, passes: int, result: Array, terms: Array, product: Array, equations: Array
) -> None:
    """Solve v = M(s) (x + R v) for the coefficients v of the bilinear term, and add its effect."""
    size = len(terms)
    x_at, s_at = len(result) - size - len(products), len(result) - len(products)
    for _ in range(passes):
        product[:] = 0
        for k in range(len(products)):
            s = result[s_at + k]
            if passes > 1:
                for j in range(size):
                    s += terms[j] * effect[j, s_at + k]
            for i in range(size):
                for j in range(size):
                    product[i, j] += s * products[k, i, j]
        for i in range(size):
            for j in range(size):
                total = 1.0 if i == j else 0.0
                for k in range(size):
                    total -= product[i, k] * effect[j, x_at + k]
                equations[i, j] = total
            total = 0.0
            for k in range(size):
                total += product[i, k] * result[x_at + k]
            equations[i, size] = total
        _solve(equations, terms)
    _add_rows(result, effect, 0, terms)


@njit()
def _pace(strengths: Array, result: Array) -> float:
    """Return the change of s over the step, relative to the resonance's width or its distance from it."""
    pace = 0.0
    for i, strength in enumerate(strengths):
        at = len(result) - (len(strengths) - i) * TERMS
        change = math.sqrt(12) * abs(result[at + 1])
        pace = max(pace, change * strength / max(1.0, abs(result[at]) * strength))
    return pace


@njit(error_model="numpy")
def _sum_products(sums: Array, products: Products, read: Array) -> None:
    sums[:] = 0
    for k in range(len(products.weights)):
        weight = products.weights[k]
        value = weight.real
        if products.over[k] != ABSENT:
            distance, width = read[products.over[k]] - products.poles[k].real, products.poles[k].imag
            value = (value * distance - weight.imag * width) / (distance**2 + width**2)
        for j in range(products.factors.shape[1]):
            if products.factors[k, j] != ABSENT:
                value *= read[products.factors[k, j]]
        sums[products.sums[k]] += value


@njit()
def _sum_at_nodes(at_nodes: Array, products: Products, coefficients: Array, read: Array, sums: Array) -> None:
    for node in range(TERMS):
        read[:] = 0
        for i in range(len(read)):
            for j in range(TERMS):
                read[i] += AT_NODES[node, j] * coefficients[i * TERMS + j]
        _sum_products(sums, products, read)
        for i in range(len(sums)):
            at_nodes[i * TERMS + node] = sums[i]


@njit()
def _pace_past_poles(products: Products, coefficients: Array) -> float:
    """Return what `_pace` does, for the resonances of the nonlinear readings."""
    pace = 0.0
    for k in range(len(products.over)):
        if products.over[k] != ABSENT:
            at, pole = products.over[k] * TERMS, products.poles[k]
            change = math.sqrt(12) * abs(coefficients[at + 1])
            pace = max(pace, change / max(abs(pole.imag), abs(coefficients[at] - pole.real)))
    return pace


@njit(error_model="numpy")
def _solve(equations: Array, solution: Array) -> None:
    """Eliminate with row pivoting, in place. At this size a call to LAPACK costs more than the work."""
    size = len(solution)
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            if math.fabs(equations[i, k]) > math.fabs(equations[pivot, k]):
                pivot = i
        if pivot != k:
            for j in range(k, size + 1):
                equations[k, j], equations[pivot, j] = equations[pivot, j], equations[k, j]
        for i in range(k + 1, size):
            factor = equations[i, k] / equations[k, k]
            for j in range(k + 1, size + 1):
                equations[i, j] -= factor * equations[k, j]
    for i in range(size - 1, -1, -1):
        total = equations[i, size]
        for j in range(i + 1, size):
            total -= equations[i, j] * solution[j]
        solution[i] = total / equations[i, i]
