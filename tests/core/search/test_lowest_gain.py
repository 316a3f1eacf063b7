"""A search keeps a loop stable while its gain is turned down, where the plant allows that."""

import control
import numpy as np
import pytest

from cavlock import Controller, Plant, Problem, Response, Timing, Variation
from cavlock.numerics import bilinear, low_pass, state_space
from cavlock.search import Search
from cavlock.search.goals.lowest_gain import LowestGain
from cavlock.search.goals.rows import Rows
from cavlock.search.grids.case_grid import CaseGrid
from cavlock.search.grids.grid_loop import GridLoop

DT = 1e-4
TIMING = Timing(sample_rate_hz=1 / DT, delay_s=DT)
FLAT, HZ = Plant(low_pass(3000)), np.geomspace(0.1, 4000, 1500)


def boosted(zero_hz, pole_hz=0.5):
    """An integrator with two boosts. Its phase passes 180 degrees if they are long enough."""
    boost = control.tf([1, 2 * np.pi * zero_hz], [1, 2 * np.pi * pole_hz])
    return Controller(bilinear(control.ss(control.tf(1500, [1, 0]) * boost * boost), DT), delay_s=DT)


def measured(plant):
    return {"model": plant, "measurements": (Response(HZ[::5], plant.response(HZ[::5])),)}


@pytest.mark.parametrize(
    ("given", "lowest"),
    [
        ({"model": FLAT}, 0),
        (measured(FLAT), 0),
        ({"model": Plant(state_space(0, 100, 1, 0))}, 1),
        (measured(Plant(state_space(0, 100, 1, 0))), 1),
        ({"model": Plant(state_space(50, 100, 1, 0))}, 1),
        ({"model": FLAT, "existing": boosted(1)}, 0),
        ({"model": FLAT, "existing": boosted(30)}, 1),
        ({"model": FLAT, "existing": Response(HZ, boosted(1).response(HZ))}, 0),
        ({"model": FLAT, "existing": Response(HZ, boosted(30).response(HZ))}, 1),
        ({"model": FLAT, "variation": Variation(lowest_gain=0.3)}, 0.3),
    ],
)
def test_what_auto_stands_for(given, lowest):
    assert Search(Problem(timing=TIMING, **given))._task.variation.lowest_gain == lowest


def rows(plant, gain, factor=0.0):
    grid = CaseGrid(HZ, 1j * np.tan(np.pi * HZ * DT), np.ascontiguousarray(plant))
    return Rows.of(LowestGain(factor).tables(GridLoop(grid, gain, [])), *gain.shape[1:])


def loop_of(shape, controller):
    mix = np.array([[1, 0.3], [-0.2, 0.6]])[: shape[0], : shape[1]]
    weights = np.linalg.pinv(mix) * [1, 0.5][: shape[0]]
    return FLAT.response(HZ) * mix, controller.response(HZ) * weights


@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (2, 1), (2, 2)])
def test_the_slopes_are_those_of_a_difference(shape):
    plant, gain = loop_of(shape, boosted(30))
    change = 1e-6 * np.abs(gain) * (np.random.default_rng(0).normal(size=(*shape[::-1], 2)) @ [1, 1j])
    below, here, above = (rows(plant, gain + side * change) for side in (-1, 0, 1))
    assert here.excess.max() > 0
    at = np.searchsorted(np.tan(np.pi * HZ * DT), here.w.imag)
    slopes = np.einsum("ki,kij,kj->k", here.left, change[at], here.right).real
    assert slopes == pytest.approx((above.excess - below.excess) / 2, rel=1e-3, abs=1e-12)


@pytest.mark.parametrize("shape", [(1, 1), (2, 2)])
def test_the_limit_binds_only_above_the_gain_that_the_loop_needs(shape):
    problem = Problem(FLAT, TIMING, variation=None)
    needed = problem.verify(boosted(30))["stable_gain_range"][0] * shape[0]  # the second loop is half as fast
    assert rows(*loop_of(shape, boosted(30)), 0.8 * needed).excess.max() > 0
    assert rows(*loop_of(shape, boosted(30)), 1.6 * needed).excess.max(initial=-1) < 0
    assert rows(*loop_of(shape, boosted(1))).excess.max(initial=-1) < 0


def test_a_search_mends_a_loop_that_needs_its_gain():
    search = Search(Problem(FLAT, TIMING))
    start = search.verify(boosted(30))
    assert start.figures["stable_gain_range"][0] > 0
    assert start.shortfall > 0
    found = search.polish(start.controller)
    assert (found.shortfall, found.figures["stable_gain_range"][0]) == (0, 0)
