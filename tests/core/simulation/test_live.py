"""The loop that runs a piece at a time, against `simulate` and against the exported C."""

import ctypes
import subprocess

import numpy as np
import pytest

import cavlock
from cavlock import CavlockError, Controller, LiveLoop, Signal
from cavlock.numerics import state_space

DT = 2e-5


def bench(noise=1e-6, offset_hz=0.5):
    """A sensor that reads the sum of two actuators and an offset, through a lag."""
    drive = {"component": "generic-actuator", "output": "extra_detuning", "gain": 1.0, "poles_hz": [2e3]}
    sensor = {"component": "generic-sensor", "input": "extra_detuning", "gain": 1.0, "bandwidth_hz": 1e4}
    sensor |= {"converter_noise_v_per_rthz": noise}
    return cavlock.Bench({"slow": drive, "fast": drive, "y": sensor, "offset": {"detuning_hz": offset_hz}})


def pi(gain=0.02, **sensor):
    system = state_space(np.diag([1, 0.9]), [[gain], [0.02]], np.eye(2), [[0.1], [0.2]], DT)
    actuators = [Signal("slow", "V", 1.0), Signal("fast", "V", 1.0)]
    sensors = [Signal("y", "V", **{"range": 10.0} | sensor)]
    return Controller(system, sensors=sensors, actuators=actuators, delay_s=1.5 * DT)


def quiet(samples):
    return np.zeros((samples, 2))


def test_pieces_add_up_to_the_run_of_simulate():
    loop = LiveLoop(pi(), bench(), seed=3, bits=None)
    pieces = np.vstack([loop.advance(quiet(count))[0] for count in (1, 700, 29_299)])
    whole = cavlock.simulate(pi(), bench(), 30_000 * DT, seed=3, bits=None, max_points=30_000)
    np.testing.assert_allclose(pieces[:, 0], whole.traces["y"], rtol=0, atol=1e-12)


@pytest.mark.parametrize("law", [0, -1])
def test_a_limiter_runs_as_its_c_does(law, tmp_path, require):
    require("gcc")
    export = cavlock.create("backend", "c").export(pi()).value
    limiter = export.limiters[law]
    for name, text in {**export.files, **(limiter.files() if limiter.files else {})}.items():
        if name.startswith("controller."):
            (tmp_path / name).write_text(text)
    subprocess.run(["gcc", "-shared", "-fPIC", "controller.c", "-o", "c.so"], cwd=tmp_path, check=True)
    library, state = ctypes.CDLL(tmp_path / "c.so"), (ctypes.c_double * 1000)()
    library.controller_reset(state)

    loop = LiveLoop(pi(), bench(noise=2e-3, offset_hz=0.97), bits=None)
    loop.hand_over(limiter)
    captured = loop.advance(quiet(3000))[0]
    wanted = np.zeros((len(captured), 2))
    for y, u in zip(captured[:, :1].copy(), wanted, strict=True):
        library.controller_step(state, ctypes.c_void_p(y.ctypes.data), ctypes.c_void_p(u.ctypes.data))
    assert 0.05 < np.mean(wanted[:, 0] == limiter.low[0]) < 0.95
    np.testing.assert_allclose(captured[:, 1:], wanted, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("sensor", "push", "culprit", "bound"),
    [
        ({"linear_range": 0.1}, 0.4, "y", 0.1),
        ({"linear_range": 0.1}, -0.4, "y", 0.1),
        ({"range": 0.125}, 0.4, "y", 0.125 * (1 - 2**-15)),
        ({}, 2, "fast", 1),
    ],
)
def test_a_guarded_run_stops_at_the_first_sample_out_of_bounds(sensor, push, culprit, bound):
    loop, late = LiveLoop(pi(**sensor), bench(offset_hz=0.01)), quiet(40_000)
    late[30_000:, 1] = push
    captured, found = loop.advance(late, guarded=True)
    size = np.abs(captured[:, ["y", "slow", "fast"].index(culprit)])
    assert found == culprit
    assert size[:-1].max() < bound <= size[-1]
    captured, found = loop.advance(late)
    assert (len(captured), found) == (len(late), None)


def test_a_new_controller_sees_the_error_that_it_finds_rise_from_zero():
    idle, strong = (pi().with_system(state_space([], [], [], [[gain], [0]], DT)) for gain in (0, 0.5))
    loop = LiveLoop(idle, bench(noise=1e-12), bits=None)
    loop.advance(quiet(500))
    loop.hand_over(strong)
    y, u, _ = loop.advance(quiet(1000))[0].T
    hidden = 0.5 * np.clip(1 - np.arange(1000) / 512, 0, 1)
    np.testing.assert_allclose(u, -0.5 * (y - hidden), rtol=0, atol=1e-8)


@pytest.mark.parametrize("excitation", [np.zeros(5), np.zeros((5, 1)), quiet(0), quiet(5) + np.nan])
def test_a_bad_excitation_is_refused(excitation):
    with pytest.raises(CavlockError, match="finite, and samples x 2"):
        LiveLoop(pi(), bench()).advance(excitation)


@pytest.mark.parametrize(
    "system", [state_space(1, 1, 1, 0, DT), state_space(1, 1, [[1], [1]], [[0], [0]], 2 * DT)]
)
def test_a_controller_of_another_size_or_rate_is_refused(system):
    with pytest.raises(CavlockError, match="The loop has 1 sensors, 2 actuators"):
        LiveLoop(pi(), bench()).hand_over(Controller(system))
