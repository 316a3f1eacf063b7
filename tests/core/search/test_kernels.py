"""The compiled loops against numpy, LAPACK, SciPy and differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from cavlock.analysis.loop.margins import disk_matrices
from cavlock.search import kernels
from cavlock.search.goals.margins import ClassicalMargins
from cavlock.search.goals.rows import Rows
from cavlock.search.grids.case_grid import CaseGrid
from cavlock.search.grids.grid_loop import GridLoop
from cavlock.search.kernels.table import Kind

seeded = settings(max_examples=25, deadline=None, derandomize=True)
seeds, sizes = st.integers(0, 10_000), st.integers(1, 6)


def random_stack(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


@seeded
@given(seeds, sizes, sizes, sizes)
def test_products(seed, rows, inner, columns):
    first, second = random_stack(seed, 7, rows, inner), random_stack(seed + 1, 7, inner, columns)
    np.testing.assert_allclose(kernels.product(first, second), first @ second, atol=1e-13)


@seeded
@given(seeds, sizes, st.sampled_from([1e-6, 1, 1e9]))
def test_closing_a_loop(seed, size, gain):
    loop = gain * random_stack(seed, 20, size, size)
    loop[0, 0, 0] = -1 if size > 1 else 0  # the first pivot is zero
    inverse, determinant = kernels.closed(loop)
    whole = np.eye(size) + loop
    np.testing.assert_allclose(inverse[1:] @ whole[1:], np.tile(np.eye(size), (19, 1, 1)), atol=1e-10)
    np.testing.assert_allclose(inverse[0], np.linalg.inv(whole[0]), rtol=1e-6, atol=1e-9 / gain)
    np.testing.assert_allclose(determinant, np.linalg.det(whole), rtol=1e-8)


@pytest.mark.parametrize("size", [1, 3])
def test_a_loop_through_minus_one_has_a_huge_sensitivity(size):
    inverse, determinant = kernels.closed(-np.eye(size, dtype=complex)[None])
    assert determinant[0] == 0
    assert 1e50 < np.abs(inverse).max() < np.inf


@seeded
@given(seeds, sizes, sizes, st.sampled_from([0, 1e-9, 1e-3, 1]))
def test_the_largest_singular_value_even_among_equal_ones(seed, rows, columns, spread):
    matrices = np.eye(rows, columns) + spread * random_stack(seed, 10, rows, columns)
    exact = np.linalg.norm(matrices, 2, axis=(1, 2))
    np.testing.assert_allclose(kernels.largest(matrices, np.zeros(10)), exact, rtol=1e-7)
    assert (kernels.largest(matrices, np.full(10, np.inf)) >= exact * (1 - 1e-12)).all()


@seeded
@given(seeds, sizes, sizes)
def test_singular_rows_hold_every_value_near_the_bound_with_its_slope(seed, rows, columns):
    matrix, change = random_stack(seed, 1, rows, columns), 1e-7 * random_stack(seed + 1, 2, 3)
    before, after = random_stack(seed + 2, 1, rows, 2), random_stack(seed + 3, 1, 3, columns)
    values = np.linalg.svd(matrix[0], compute_uv=False)
    moved = np.linalg.svd((matrix - before @ change @ after)[0], compute_uv=False)
    table, _ = kernels.singular_rows(matrix, values[:1], np.arange(1), 0.3, np.array([1j]), before, after)
    found, near = Rows.of([table], 2, 3), values > 0.3 * values[0]
    order = np.argsort(-found.excess)
    np.testing.assert_allclose(found.excess[order], np.log(values[near] / values[0]), atol=1e-10)
    slopes = np.einsum("ki,ij,kj->k", found.left, change, found.right).real
    np.testing.assert_allclose(slopes[order], np.log(moved / values)[near], rtol=1e-3, atol=1e-11)


@seeded
@given(seeds, sizes)
def test_disks_are_the_verdicts_and_none_near_the_limit_is_left_out(seed, size):
    units = np.geomspace(1, 30, size)
    side = (
        random_stack(seed, 30, size, size) * units / units[:, None] * np.geomspace(0.01, 1, 30)[:, None, None]
    )
    exact = np.linalg.norm(disk_matrices(side), 2, axis=(1, 2))
    near, matrices, _ = kernels.disks(side, float(np.median(exact)))
    assert set(np.flatnonzero(exact > np.median(exact))) <= set(near)
    np.testing.assert_allclose(np.linalg.norm(matrices, 2, axis=(1, 2)), exact[near], rtol=1e-3)


@seeded
@given(seeds)
def test_turning_is_the_sum_of_the_steps(seed):
    curve = random_stack(seed, 200)
    curve[[0, 50, -1]] = complex(-1, -0.0), -2, -3  # on the cut of the logarithm
    assert kernels.turning(curve) == pytest.approx(np.angle(curve[1:] / curve[:-1]).sum(), abs=1e-9)
    curve[70] = np.nan
    assert np.isnan(kernels.turning(curve))


def test_margins_of_an_integrator_with_a_delay():
    hz, delay_s = np.geomspace(1, 400, 2000), 1e-3
    plant = (np.exp(-2j * np.pi * hz * delay_s) / (1j * hz))[:, None, None]
    grid = CaseGrid(hz, 1j * hz, plant)

    def rows(gain):
        loop = GridLoop(grid, np.full(plant.shape, gain, complex), [0])
        found = Rows.of(ClassicalMargins(np.log(3), np.radians(60)).tables(loop), 1, 1)
        at = [np.flatnonzero(found.kind == kind)[0] for kind in (Kind.gain_margin_db, Kind.phase_margin_deg)]
        return found.excess[at], (found.left[at] * found.right[at]).real[:, 0]

    # The phase is -180 degrees at 250 Hz, and the gain is 1 at 100 Hz, where 54 degrees are left.
    excess, slopes = rows(100)
    np.testing.assert_allclose(excess, [np.log(3 / 2.5), np.radians(6)], atol=1e-3)  # the ellipse's width
    np.testing.assert_allclose(slopes, [1 / 100, 2 * np.pi * delay_s], rtol=1e-2)


@seeded
@given(seeds, st.integers(1, 12), st.integers(0, 40))
def test_a_step_is_the_least_of_its_problem(seed, size, count):
    rng = np.random.default_rng(seed)
    units, root = 10 ** rng.uniform(-6, 6, size), rng.normal(size=(size + 3, size))
    slopes, excess, gradient = rng.normal(size=(count, size)), rng.normal(size=count), rng.normal(size=size)
    room = np.where(np.arange(size) == 1, 0, np.inf)

    def merit(step):
        beyond = np.maximum(excess + slopes @ step, 0)
        return gradient @ step + 20 * beyond @ beyond + np.sum((root @ step) ** 2)

    metric = (root * units).T @ (root * units)
    step = units * kernels.bounded_step(slopes * units, excess, 20.0, gradient * units, metric, -room, room)
    assert not step[room == 0].any()
    assert merit(step) <= minimize(merit, np.zeros(size), bounds=np.c_[-room, room]).fun + 1e-5
