import json
import os
import re
import subprocess
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from cavlock import CavlockError, Controller, Signal, create
from cavlock.numerics import state_space
from support import boards
from support.boards import LinienClient, linien_registers, run_linien
from support.filter_targets import from_matrices, lock_controller
from support.studies import write_csv

CLOCK = 125e6
HZ_A_COUNT = 4.7432


def export(controller, **options):
    return create("backend", "linien", **options).export(controller)


def pi(proportional, integral_hz, rate_hz=CLOCK):
    step = 2 * np.pi * integral_hz / rate_hz
    return from_matrices(1, step, 1, proportional + step / 2, rate_hz)


def configured(made, **changed):
    client, names = LinienClient(**changed), {}
    exec(made.files["linien_lock.py"], names)
    return client.configured(names["configure"])


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(2000, 8191), st.integers(1, 8191), st.integers(0, 100), st.sampled_from([1, -1]))
def test_a_pid_comes_back_as_its_counts_and_runs_as_read_back(p, i, d, sign):
    derivative = d / 256
    gains = sign * np.array([i / 2**22, -derivative, p / 4096 + derivative])
    made = export(from_matrices(np.diag([1, 0]), [[1], [1]], [gains[:2]], gains[2], CLOCK)).value
    assert configured(made) == [-sign * p, -sign * i, -sign * d]
    y, k = 0.01 * (1 + np.random.default_rng(p).normal(size=200)), made.realized.system
    wanted = -signal.dlsim((k.A, k.B, k.C, k.D, k.dt), y)[1].ravel()
    np.testing.assert_allclose(run_linien(configured(made), y), wanted, atol=4e-7)


@pytest.mark.parametrize("rate_hz", [5e4, 781250, CLOCK])
def test_a_design_at_any_rate_is_verified_at_the_clock(rate_hz):
    made = export(pi(0.25, 200 * HZ_A_COUNT, rate_hz))
    assert configured(made.value) == [-1024, -200, 0]
    assert made.value.timing.sample_rate_hz == CLOCK
    assert made.value.realized.dt == 8e-9
    assert not made.warnings


@pytest.mark.parametrize(
    ("system", "registers"), [(([], [], [], 0.5), [-2048, 0, 0]), ((1, 3e-3, 1, 0), [0, -101, 0])]
)
def test_a_single_term_passes(system, registers):
    assert configured(export(Controller(state_space(*system, 1e-6))).value) == registers


@pytest.mark.parametrize(
    ("pid_only_mode", "stated", "verified"), [(False, 0, 320e-9), (True, 0, 125e-9), (True, 1e-6, 1e-6)]
)
def test_the_delay_is_never_below_the_boards(pid_only_mode, stated, verified):
    made = export(replace(pi(0.1, 1e3), delay_s=stated), pid_only_mode=pid_only_mode).value
    assert made.timing.delay_s == verified
    assert configured(made, pid_only_mode=pid_only_mode)
    with pytest.raises(RuntimeError, match="other mode"):
        configured(made, pid_only_mode=not pid_only_mode)


def test_the_sign_holds_whatever_the_polarities():
    made = export(pi(-0.25, -200 * HZ_A_COUNT)).value
    keys = ["control_channel", "sweep_channel", "polarity_fast_out1", "polarity_fast_out2"]
    for values in product((0, 1), (0, 1, 2), (False, True), (False, True)):
        assert configured(made, **dict(zip(keys, values, strict=True))) == [1024, 200, 0]
    with pytest.warns(UserWarning, match="slow integrator"):
        configured(made, pid_on_slow_enabled=True)


def test_liniens_own_client_sets_the_sign_though_its_cache_is_stale(require, tmp_path):
    linien_python = os.environ.get("CAVLOCK_LINIEN_PYTHON", "CAVLOCK_LINIEN_PYTHON, from `make linien`")
    require(linien_python)
    script = tmp_path / "linien_lock.py"
    script.write_text(export(pi(-0.25, -200 * HZ_A_COUNT)).value.files[script.name])
    keys = ["control_channel", "sweep_channel", "polarity_fast_out1", "polarity_analog_out0"]
    changes = [
        dict(zip(keys, values, strict=True))
        for values in product((0, 1), (0, 1, 2), (False, True), (False, True))
    ]
    done = subprocess.run(
        [linien_python, "-I", Path(boards.__file__).with_name("linien_board.py"), script],
        input=json.dumps([*changes, {"pid_only_mode": True}]),
        env=os.environ | {"HOME": str(tmp_path), "XDG_DATA_HOME": str(tmp_path)},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    *registers, refusal = json.loads(done.stdout)
    assert registers == [[1024, 200, 0]] * len(changes)
    assert "other mode" in refusal


@pytest.mark.parametrize(("proportional", "integral_hz"), [(5, 1e3), (0.1, 1e5), (0.001, 2), (0.05, 1)])
def test_the_analogue_gain_of_a_refusal_would_do(proportional, integral_hz):
    with pytest.raises(CavlockError, match="in the loop would do") as refusal:
        export(pi(proportional, integral_hz))
    gain = float(re.search(r"gain of (\S+)", str(refusal.value))[1])
    assert configured(export(pi(proportional / gain, integral_hz / gain)).value)[1] < 0


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (pi(1, 0.1), "No analogue gain would do"),
        (pi(-0.5, 1e3), "opposite signs"),
        (pi(0.1, 1e3, 250e6), "125000000"),
        (lock_controller(0, 1e6, 1), "differs from a PID"),
        (from_matrices([[1, 1], [0, 1]], [[0], [1]], [[1e-6, 0]], 0, 1e6), "several integrators"),
        (from_matrices(1.01, 1, 1, 0, 1e6), "unstable pole"),
        (Controller(state_space(0, 1, 1, 0)), "Discretize"),
    ],
)
def test_refusals(controller, message):
    with pytest.raises(CavlockError, match=message):
        export(controller)


def test_a_wrapping_gain_and_a_narrow_range_are_told_of():
    wraps, narrow = export(replace(pi(1.6, 211 * HZ_A_COUNT), actuators=(Signal("u", "V", 0.5),))).warnings
    assert "beyond 0.625 V" in wraps
    assert "no output limit" in narrow


@pytest.mark.parametrize(("peak", "count"), [(1.55, 6), (1.5, 5)])
def test_the_rounding_is_the_nearest_that_meets_the_requirements(tmp_path, command, no_report, peak, count):
    hz = np.geomspace(1, 3e5, 400)

    def plant(hz):
        return 40 / (1 + 1j * hz / 1e3)

    def true_peak(i):
        return np.abs(
            1 / (1 + plant(hz) * i * HZ_A_COUNT / (1j * hz) * np.exp(-2j * np.pi * hz * 324e-9))
        ).max()

    assert true_peak(count) < peak < true_peak(count + 1)
    write_csv(tmp_path / "plant.csv", hz, plant(hz))
    (tmp_path / "study.toml").write_text(
        f"""format = 1
        plant = {{ file = "plant.csv" }}
        identify = {{ method = "vector-fitting", order = 1 }}
        synthesize = {{ method = "pi", integral = {2 * np.pi * 5.6 * HZ_A_COUNT} }}
        discretize = {{ sample_rate_hz = 125e6, delay_s = 320e-9 }}
        export = {{ backend = "linien" }}
        require = {{ peak_sensitivity = {peak} }}
        report = {{ best_pi = false }}
        """
    )
    command("run", tmp_path / "study.toml", "--out", tmp_path / "out")
    assert linien_registers(tmp_path / "out" / "export") == [0, -count, 0]
    stage = json.loads((tmp_path / "out" / "result.json").read_text())["stages"][-1]
    assert stage["figures"]["peak_sensitivity"] == pytest.approx(true_peak(count), rel=1e-3)
    assert any(f"i is {count} for a design of 5.6" in each for each in stage["warnings"])
