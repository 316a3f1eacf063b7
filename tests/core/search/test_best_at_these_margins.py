"""The estimate of the best at any order, against LQG and against a conic solver."""

import control
import cvxpy as cp
import numpy as np
import pytest

from cavlock import Problem, Requirements, Timing
from cavlock.search import ResidualRms, Search
from support.lqg import lqg_rms, noisy_model, shaken_mirror

DT = 1e-4
LOOSE = {"peak_sensitivity": 50, "disk_margin": 0.01, "stable_controller": False}


def estimate(model, delay=0, grown=False, **wanted):
    """Start from a feeble proportional controller, so that all is the estimate's own work."""
    timing, sensors = Timing(sample_rate_hz=1 / DT, delay_s=delay * DT), len(model.sensors)
    search = Search(
        Problem(model, timing, requirements=Requirements(**LOOSE | wanted), variation=None),
        ResidualRms(),
        integrate=[],
    )
    start = search.verify(control.ss([], [], [], np.full((1, sensors), 0.01), DT))
    return search.best_at_these_margins(search.grow(effort=0.3) if grown else start, effort=0.3)


@pytest.mark.parametrize("witness", [False, True])
def test_under_a_limit_on_the_drive_it_is_lqg_with_a_price_on_the_drive(witness):
    model = shaken_mirror(witness)
    error, drive = lqg_rms(model, DT, 2, effort=0.1)
    assert error > 1.5 * lqg_rms(model, DT, 2)[0]
    assert estimate(model, 2, rms=[{"signal": "u0", "at_most": drive}]) == pytest.approx(error, rel=0.01)


@pytest.mark.parametrize(
    ("wanted", "centre", "radius"), [({"peak_sensitivity": 1.1}, 0, 1.1), ({"disk_margin": 1.6}, 0.5, 0.625)]
)
def test_under_a_margin_it_is_what_a_conic_solver_finds(wanted, centre, radius):
    """The plant is a lag, so T = 1 - S may be any filter with the loop's two samples of delay."""
    pole, slow, density = 5e3, 1e3, 0.02
    model = noisy_model(np.diag([-pole, -slow]), [[pole], [0]], [[0], [100]], [1, 1], [1, 1], [density])
    z, decay = np.exp(1j * np.pi * (np.arange(200) + 0.5) / 200), np.exp(-slow * DT)
    disturbance = np.sqrt(100**2 / (2 * slow) * (1 - decay**2)) / np.abs(z - decay)
    t = z[:, None] ** -np.arange(2.0, 62) @ cp.Variable(60)
    parts, step = [], slow * DT
    for node, weight in zip(*np.polynomial.legendre.leggauss(3), strict=True):
        # Between two samples the lag blends its two values. So does the disturbance, with a rest of its own.
        at = (node + 1) / 2
        moved = t + cp.multiply((z - 1) * np.expm1(-pole * DT * at) / np.expm1(-pole * DT), t)
        early, late = np.sinh(step * np.array([1 - at, at])) / np.sinh(step)
        rest = np.full(200, np.sqrt(100**2 / slow * early * late * np.sinh(step)))
        rows = cp.multiply(disturbance, early + late * z - moved), density * np.sqrt(0.5 / DT) * moved, rest
        parts += [np.sqrt(weight / 2) * row for row in rows]
    parts = cp.hstack(parts)
    best = cp.Problem(cp.Minimize(cp.norm(parts)), [cp.abs(1 - t - centre) <= radius]).solve() / np.sqrt(200)
    assert best > 1.03 * lqg_rms(model, DT, 1)[0]
    assert estimate(model, 1, **wanted) == pytest.approx(best, rel=0.005)


@pytest.mark.parametrize(
    ("wanted", "disk"),
    [({"gain_margin_db": 24}, 2 * np.tanh(np.log(10) * 24 / 40)), ({"phase_margin_deg": 60}, 2 / np.sqrt(3))],
)
def test_a_classical_margin_costs_something_but_less_than_the_disk_that_implies_it(wanted, disk):
    model = shaken_mirror(False)
    classical = estimate(model, 4, grown=True, **wanted)  # such a limit is not convex, so the start matters
    assert 1.01 * estimate(model, 4) < classical < estimate(model, 4, disk_margin=disk)


def test_there_is_none_from_a_design_that_misses_a_requirement():
    assert estimate(shaken_mirror(False), rms=[{"signal": "error", "at_most": 1e-3}]) is None
