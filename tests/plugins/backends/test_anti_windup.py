"""The compiled controller at its limits, in a closed loop."""

import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cavlock import Export, Outcome, create
from cavlock.numerics import sampled_plant
from cavlock.simulation.limited_loop import LimitedLoop
from cavlock.simulation.recovery import choose_limiter
from support import limited_loops as loops


def offered(controller, limits=1.0):
    return create("backend", "c", output_limits=limits).export(controller).value.limiters


def chosen(model, controller):
    limiters = offered(controller)
    return limiters[choose_limiter(limiters, controller, model).value]


def sampled(model):
    return sampled_plant(model.system, loops.DT, loops.DT)


@pytest.fixture
def close_loop(run_c):
    """Give the y and u of a limiter's C files around a model, with a disturbance on every sensor."""

    def run(limiter, model, disturbance):
        plant = sampled(model)
        added = np.repeat(disturbance, plant.noutputs)
        numbers = np.concatenate([[plant.nstates], plant.A.ravel(), plant.B.ravel(), plant.C.ravel(), added])
        return np.hsplit(run_c(Outcome(Export(limiter.files())), numbers, "plant_loop.c"), [plant.noutputs])

    return run


def errors(limiter, model, step, samples=4000):
    """The peak and the area of the error after a step, by the law as `Limiter` states it."""
    plant, law = sampled(model), limiter.system
    x, own = np.zeros((plant.nstates, len(step))), np.zeros((law.nstates, len(step)))
    found = []
    for _ in range(samples):
        y = plant.C @ x + step
        v = -(law.C @ own + law.D @ y)
        u = np.clip(v, -1, 1)
        x, own = plant.A @ x + plant.B @ u, law.A @ own + law.B @ y + limiter.gain @ (v - u)
        found.append(np.abs(y).max(axis=0))
    return np.array([np.max(found, axis=0), np.sum(found, axis=0)])


KINDS = {
    "pendulum": lambda spread: loops.pendulum(0.01 * spread**4, 100 * spread**0.5),
    "pendulum with a strong integrator": lambda spread: loops.pendulum(4 * spread),
    "lag": lambda spread: loops.slow_lag(2 * spread),
    "phase lock": lambda spread: loops.phase_lock(150 * spread),
    "piezo": lambda spread: loops.notched_piezo(300 * spread),
    "coupled": lambda spread: loops.coupled(),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_chosen_law_is_no_worse_than_clipping(kind):
    rng = np.random.default_rng(list(KINDS).index(kind))
    model, controller = KINDS[kind](2 ** rng.uniform(-1, 1))
    steps = np.geomspace(1.5, 40, 8) * rng.uniform(0.8, 1.2, 8) / np.abs(controller.system.D).max()
    steps = np.minimum(steps, 0.5)
    clipping = offered(controller)[-1]
    assert not clipping.gain.any()
    assert np.all(errors(chosen(model, controller), model, steps) < 1.25 * errors(clipping, model, steps))


def test_without_a_model_a_weak_integrator_is_not_kicked_by_a_few_railed_samples(close_loop):
    model, controller = loops.pendulum(integrator_hz=1e-4)
    step = 3 / controller.system.D.item()
    y, u = close_loop(offered(controller)[0], model, np.full(2000, step))
    assert 2 <= np.sum(np.abs(u) == 1) < 30
    assert np.abs(y).max() < 1.01 * step
    assert np.abs(y[500:]).max() < 0.01 * step


@pytest.mark.parametrize(
    ("ratio", "coupling_hz", "fast_zero_hz"), [(30, 0, None), (3, 2, None), (100, 5, None), (30, 0, 3e3)]
)
def test_a_slow_actuator_follows_the_fast_one(ratio, coupling_hz, fast_zero_hz, close_loop):
    model, controller = loops.fast_and_slow(ratio, coupling_hz, fast_zero_hz)
    limiter, part = offered(controller)[0], 3000 + 200 * ratio
    assert limiter.name.startswith("cascade")
    # A drift over half the slow range, a step back, an overload, and its end.
    shares = np.concatenate([np.linspace(0, 0.5, part), np.repeat([0, 2, 0], [part, 2 * part, 2 * part])])
    y, u = close_loop(limiter, model, ratio * shares)
    assert np.abs(u[:part, 1]).max() < 0.9
    assert np.abs(u[part : 2 * part, 1]).max() == 1
    assert_allclose(u[4 * part - 1], -1, atol=1e-3)
    for end in (2 * part, 6 * part):
        assert np.abs(y[end - 500 : end]).max() < 1e-3 * ratio
        assert np.abs(u[end - 500 : end]).max() < 0.05


@pytest.mark.parametrize(
    ("loop", "size", "law"),
    [
        (loops.fast_and_slow, 15, 0),
        (loops.fast_and_slow, 15, -1),
        (loops.pendulum, 0.2, 0),
        (loops.coupled, 3, 0),
    ],
)
def test_the_cores_simulation_is_the_compiled_loop(loop, size, law, close_loop):
    model, controller = loop()
    limiter, sensors = offered(controller, (-0.8, 1.0))[law], np.ones(len(model.sensors))
    y, u = close_loop(limiter, model, np.append(np.linspace(0, size, 1000, endpoint=False), np.zeros(4000)))
    simulated = LimitedLoop(sampled(model), limiter, np.zeros(len(model.actuators)))
    ramp = simulated.run(simulated.disturbed(simulated.at_rest(), 0 * sensors, size / 1000), 1000, 10**4)
    after = simulated.run(simulated.disturbed(ramp.state, 0 * sensors), 4000, 10**4)
    at = np.concatenate([*ramp.samples, *(1000 + each for each in after.samples)])
    assert after.end == 4000
    assert_allclose(np.vstack(ramp.y + after.y), y[at], atol=1e-6 * size)
    assert_allclose(np.vstack(ramp.u + after.u), u[at], atol=1e-6)
    assert np.flatnonzero(np.isin(u, (-0.8, 1)).any(axis=1)).max() + 1 == 1000 + after.railed_until


@pytest.mark.parametrize(
    ("limits", "claim"),
    [(None, "NO OUTPUT IS LIMITED"), ({"u2": 1.0}, "Only u[1] is limited"), (1.0, "Each output is limited")],
)
def test_the_header_claims_only_the_limits_that_there_are(limits, claim):
    export = create("backend", "c", output_limits=limits).export(loops.fast_and_slow()[1]).value
    assert claim in export.files["controller.h"]
    assert ("limited" in export.files["controller.h"]) == (limits is not None)


@pytest.mark.parametrize("precision", ["double", "float"])
def test_a_cascade_passes_its_self_test(precision, build_c):
    outcome = create("backend", "c", output_limits=1.0, precision=precision).export(loops.fast_and_slow()[1])
    assert subprocess.run([build_c(outcome, "selftest/selftest.c")], check=False).returncode == 0
    files = outcome.value.files
    files["controller.c"] = files["controller.c"].replace("-= K.M", "+= K.M")
    assert subprocess.run([build_c(outcome, "selftest/selftest.c")], check=False).returncode == 1
