"""The cross-fade, against the eigenvalues of the whole loop, and against a fade in time."""

import json

import control
import numpy as np
import pytest
from scipy.linalg import block_diag, expm

import cavlock
from cavlock import Controller, Plant, Problem, Response, Timing
from cavlock.analysis.loop.cross_fade import cross_fade
from cavlock.analysis.loop.sampled_measurement import SampledMeasurement
from cavlock.analysis.loop.sampled_model import SampledModel
from cavlock.analysis.loop.stability import StableLoop, on_measurement, on_model
from cavlock.cli import display
from cavlock.results.cross_fade import fade_to
from cavlock.results.existing import compared

DT = 1e-4
TIMING = Timing(sample_rate_hz=1 / DT, delay_s=DT)
HZ = np.geomspace(0.1, 3e4, 6000)


def mode(hz, damping):
    w = 2 * np.pi * hz
    return control.ss([[0, w], [-w, -2 * damping * w]], [[0], [w]], [[1, 0]], 0)


def pi(proportional, integral):
    integral = np.atleast_2d(integral)
    count = min(integral.shape)
    if count < integral.shape[1]:
        return control.ss(np.zeros((count, count)), integral, np.eye(count), proportional)
    return control.ss(np.zeros((count, count)), np.eye(count), integral, proportional)


def digital(system):
    return Controller(system.sample(DT, "tustin"), delay_s=DT)


def one_sample(plant, old, new, blend):
    """Advance the plant, the old controller, the held output and the new controller. Inputs are faded."""
    (a, b, c), (ko, kn) = (plant.A, plant.B, plant.C), (old.system, new.system)
    ends = np.cumsum([0, len(a), ko.nstates, b.shape[1], kn.nstates])
    x, xo, u, xn = (slice(*ends[i : i + 2]) for i in range(4))
    flow = np.zeros((ends[-1], ends[-1]))
    flow[x, x], flow[x, u] = a, b
    if not old.dt:
        flow[x, x] -= (1 - blend) * b @ ko.D @ c
        flow[x, xo], flow[xo, x], flow[xo, xo] = -b @ ko.C, (1 - blend) * ko.B @ c, ko.A
    step = expm(flow * DT)
    step[u] = 0
    for k, states, share in [(kn, xn, blend), *[(ko, xo, 1 - blend)] * bool(old.dt)]:
        step[states, states], step[states, x] = k.A, share * k.B @ c
        step[u, states] = -k.C
        step[u, x] -= share * k.D @ c
    return step


def growth(plant, old, new, blend):
    """The largest pole, without the one at 1 that each sensor's two integrators leave."""
    poles = np.linalg.eigvals(one_sample(plant, old, new, blend))
    return np.abs(
        poles[np.argsort(np.abs(poles - 1))[min(plant.noutputs, plant.ninputs) * (0 < blend < 1) :]]
    ).max()


def random_loop(random, sensors, actuators):
    """Each controller holds the resonances by its own phase, so a blend of the two may not."""
    modes = [mode(10 ** random.uniform(2.3, 3.8), 10 ** random.uniform(-2, -0.7)) for _ in range(3)]
    plant = control.ss(
        block_diag(*(each.A for each in modes)),
        np.vstack([each.B * random.normal(size=actuators) for each in modes]),
        np.hstack([each.C * random.normal(size=(sensors, 1)) for each in modes]),
        0,
    )
    undo = np.linalg.pinv(np.reshape(plant.dcgain(), (sensors, actuators)))

    def gains():
        mixed = undo @ (
            np.eye(sensors) + 1.5 * random.normal(size=(sensors, sensors)) * (1 - np.eye(sensors))
        )
        return pi(mixed * 0.1 * random.normal(), mixed * 10 ** random.uniform(1, 2.7))

    return plant, gains(), gains()


def judged(plant, old, new, *, measured):
    if measured:
        sampled = SampledMeasurement(Response(HZ, Plant(plant).response(HZ)), DT, DT)
        stable = on_measurement(sampled, new)
    else:
        stable = on_model(sampled := SampledModel(Plant(plant), DT, DT), new)
    return cross_fade(stable, sampled, old) if isinstance(stable, StableLoop) else None


def assert_agrees(fade, plant, old, new, *, within):
    edges = np.array([edge for each in fade.unstable for edge in each if 0 < edge < 1])
    for blend in np.r_[np.linspace(0.001, 0.999, 60), edges - 1.1 * within, edges + 1.1 * within]:
        if 0 < blend < 1 and np.abs(edges - blend).min(initial=1) > within:
            is_unstable = any(low < blend < high for low, high in fade.unstable)
            assert is_unstable == (growth(plant, old, new, blend) > 1), blend


@pytest.mark.parametrize("analogue", [False, True])
@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (2, 1), (2, 2)])
def test_the_unstable_blends_are_those_of_the_eigenvalues(shape, analogue):
    random, outcomes = np.random.default_rng(7), []
    while len(outcomes) < 8 or len(set(outcomes)) < 2:
        plant, old, new = random_loop(random, *shape)
        old, new, measured = (
            Controller(old) if analogue else digital(old),
            digital(new),
            len(outcomes) in (2, 5),
        )
        if fade := judged(plant, old, new, measured=measured):
            assert_agrees(fade, plant, old, new, within=1e-2 if measured else 1e-3 if analogue else 2e-5)
            outcomes.append(bool(fade.unstable))


def crossed(coupling):
    """Two loops, whose blend has the integral gain 1 - 2 coupling sqrt(b (1 - b)) in one direction."""
    plant = control.append(mode(1000, 0.7), mode(1000, 0.7))
    ahead = 100 * np.array([[1, 2 * coupling], [0, 1]])
    return plant, pi(0, ahead), digital(pi(0, ahead.T))


@pytest.mark.parametrize("measured", [False, True])
@pytest.mark.parametrize("coupling", [1.00001, 1.5])
def test_an_unstable_stretch_between_stable_ends_is_found_however_narrow(coupling, measured):
    plant, old, new = crossed(coupling)
    half = np.sqrt(1 - coupling**-2) / 2
    fade = judged(plant, digital(old), new, measured=measured)
    ((low, high),) = fade.unstable
    assert -1e-5 < 0.5 - half - low < 3e-4
    assert -1e-5 < high - 0.5 - half < 3e-4
    assert not judged(plant, digital(crossed(0.9999)[1]), crossed(0.9999)[2], measured=measured).unstable


@pytest.mark.parametrize("analogue", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_single_loop_can_be_unstable_only_between_the_ends(seed, analogue):
    """A double boost needs its full gain, and a slow PI cannot make up for it."""
    random = np.random.default_rng(seed)
    plant = mode(random.uniform(1500, 3000), random.uniform(0.3, 0.7))
    boost = control.ss(-random.uniform(1, 5), 1, random.uniform(200, 400), 1)
    old, new = pi(random.uniform(0, 0.2), random.uniform(10, 30)), digital(pi(0, 800) * boost * boost)
    old = Controller(old) if analogue else digital(old)
    fade = judged(plant, old, new, measured=bool(seed % 2))
    ((low, high),) = fade.unstable
    assert 0 < low < 0.01 < 0.05 < high < 0.5
    assert_agrees(fade, plant, old, new, within=1e-4)


def test_the_worst_peak_is_that_of_the_worst_blend():
    plant, old, new = crossed(0.7)
    old, fade = digital(old), judged(plant, digital(old), new, measured=False)
    hz = np.geomspace(0.1, 5000, 3000)
    held = Plant(plant).response(hz) * (np.sinc(hz * DT) * np.exp(-3j * np.pi * hz * DT))[:, None, None]
    loops = [held @ ((1 - b) * old.response(hz) + b * new.response(hz)) for b in np.linspace(0, 1, 41)]
    peak = 1 / np.linalg.svd(np.eye(2) + loops, compute_uv=False).min()
    assert fade.peak == pytest.approx(peak, rel=2e-3)


def record(plant, old, new, *, sampled=False):
    problem = Problem(Plant(plant), TIMING, existing=old)
    return fade_to(new, problem, compared(problem, new, None), sampled=sampled)


@pytest.mark.parametrize(("coupling", "stable"), [(0.7, True), (1.5, False)])
def test_a_fade_in_time_does_what_is_said(coupling, stable):
    plant, old, new = crossed(coupling)
    found = record(plant, Controller(old), new)
    state, errors = np.r_[1.0, np.zeros(9)], []
    for blend in np.linspace(0, 1, 200):  # a second in all
        state = np.linalg.matrix_power(one_sample(plant, Controller(old), new, blend), 50) @ state
        state[0] += 1e-3
        errors.append(np.abs(plant.C @ state[:4]).max())
    assert found["stable"] is stable
    assert (max(errors[40:]) < 2e-3) if stable else (max(errors) > 1e3)
    assert ("Do not fade" in found["summary"]) is not stable


@pytest.mark.parametrize(("corner", "fragile"), [(3, False), (600, True)])
def test_a_stable_fade_with_little_margin_is_advised_against(corner, fragile):
    """At a low gain, a double integrator has next to no phase margin."""
    found = record(mode(2000, 0.5), Controller(pi(0, 5)), digital(pi(0, 1000) * pi(1, corner)))
    assert found["stable"]
    assert (found["peak_sensitivity"] > 4) == ("safer not to fade" in found["summary"]) == fragile


def test_an_analogue_pi_that_no_digital_loop_could_run_is_judged_as_analogue():
    plant, new = control.ss(-600, 600, 1, 0), digital(pi(0, 200))
    found = record(plant, Controller(pi(25, 2e4)), new, sampled=True)
    assert found["stable"]
    assert "if the existing one is analogue." in found["summary"]
    assert "the study's delay" in found["summary"]
    assert max(growth(plant, Controller(pi(25, 2e4)), new, b) for b in np.linspace(0.01, 0.99, 20)) < 1


@pytest.mark.parametrize(
    ("old", "why"),
    [
        (Controller(pi(0, 50).sample(2 * DT, "tustin")), "different sample rates"),
        (Controller(pi(1e3, 1e4)), "still has a gain"),
    ],
)
def test_what_cannot_be_judged_is_not_called_stable(old, why):
    found = record(control.ss(-600, 600, 1, 0), old, digital(pi(0, 200)))
    assert found["stable"] is None
    assert why in found["summary"]


def test_the_result_the_terminal_and_the_report_say_it(tmp_path, capsys):
    hz = np.geomspace(1, 5e3, 200)
    values = Plant(mode(1000, 0.7)).response(hz).ravel()
    np.savetxt(
        tmp_path / "plant.csv",
        np.c_[hz, values.real, values.imag],
        delimiter=",",
        header="frequency_hz,real,imag",
        comments="",
    )
    (tmp_path / "study.toml").write_text(
        'format = 1\nvariation = false\n[plant]\nfile = "plant.csv"\n[existing]\npi = { integral = 100 }\n'
        '[identify]\nmethod = "maximum-likelihood"\norder = 2\n[synthesize]\nmethod = "pi"\n'
        "[discretize]\nsample_rate_hz = 1e4\n"
    )
    result = cavlock.run(tmp_path / "study.toml", tmp_path / "out")
    fade = json.loads((tmp_path / "out/result.json").read_text())["existing"]["cross_fade"]
    assert (fade["stable"], fade["unstable_blends"]) == (True, [])
    assert fade["peak_sensitivity"] == pytest.approx(result.figures["peak_sensitivity"], rel=0.02)
    display.result(result, tmp_path)
    assert fade["summary"] in capsys.readouterr().out
    assert "is stable at every blend" in (tmp_path / "out/report.html").read_text()
