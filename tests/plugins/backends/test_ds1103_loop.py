"""The RTLib program on the mock board, in closed loop with the nonlinear cavity."""

import ctypes
from pathlib import Path

import numpy as np
import pytest

import cavlock
from cavlock.simulation.loop import CompiledLaw, SimulatedLoop
from support.ds1103 import Board

STEP_V, SAMPLES, CODE_V = 0.1, 5000, 20 / 2**16
Law = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)


@pytest.fixture(scope="module")
def baseline():
    """The paper's controller, and a cavity whose linear form is the plant that it was designed for."""
    study = cavlock.Study.load(Path(__file__).parents[3] / "studies" / "baseline")
    plant = study.plant.simulate
    parts = {
        "cavity": {"length_m": 0.2, "power_w": 1e-3, "input_rate_hz": 140e3, "output_rate_hz": 60e3},
        "y1": {
            "component": "homodyne",
            "gain_v_per_rthz": 1e-7,
            "filter": study.plant.filter.model_dump(include={"kind", "order", "corner_hz"}),
        },
    }
    piezo = {"component": "mirror-piezo", "modes": [mode.model_dump() for mode in plant.modes]}
    gain_per_pm = cavlock.Bench({**parts, "u1": {**piezo, "gain_m_per_v": 1e-12}}).plant.control_path.dcgain()
    bench = cavlock.Bench({**parts, "u1": {**piezo, "gain_m_per_v": 1e-12 * plant.gain / gain_per_pm}})
    return cavlock.run(study).discrete, bench


def sensor_under(law, controller, bench):
    """Return the sensor's voltage after a step, with noise. All quantisation is left to the law."""
    loop = SimulatedLoop(controller, bench._assembly, ["y1"], bits=None)
    traces = loop.run(SAMPLES, [STEP_V], law=CompiledLaw(law, 0)).traces
    return traces[:, [signal.name for signal in bench._assembly.signals].index("y1")]


def on_board(controller, bench, build_c, converters):
    board = Board(cavlock.create("backend", "ds1103").export(controller), build_c, converters).closed()
    sensor = sensor_under(Law(("mock_law", board.library)), controller, bench)
    board.check()
    return sensor


def simulated(controller, bench):
    run = cavlock.simulate(controller, bench, SAMPLES * controller.dt, inject={"y1": STEP_V}, bits=16)
    return run.traces["y1"]


def truncating_python_law(system):
    state = np.zeros(system.nstates)

    def step(_, y, u):
        read = CODE_V * np.rint([ctypes.c_double.from_address(y).value / CODE_V])
        wanted = -(system.C @ state + system.D @ read).item()
        ctypes.c_double.from_address(u).value = CODE_V * np.trunc(wanted / CODE_V)
        state[:] = system.A @ state + system.B @ read

    return Law(step)


def test_with_a_dac_that_rounds_as_the_simulator_does_they_are_equal(baseline, build_c):
    difference = abs(on_board(*baseline, build_c, "rounding") - simulated(*baseline)).max()
    print(f"rounding DAC: at most {difference:.2g} V from cavlock.simulate")
    assert difference < 1e-9 * CODE_V


def test_with_the_truncating_dac_the_truncation_is_the_only_difference(baseline, build_c):
    controller, bench = baseline
    board = on_board(controller, bench, build_c, "truncating")
    unexplained = abs(board - sensor_under(truncating_python_law(controller.system), *baseline)).max()
    difference = abs(board - simulated(*baseline)).max()
    print(f"truncating DAC: at most {difference:.2g} V from cavlock.simulate")
    print(f"truncating DAC: at most {unexplained:.2g} V from a Python controller that truncates")
    assert unexplained < 1e-9 * CODE_V
    # Both loops hunt between neighbouring DAC codes, out of step with each other.
    assert 0 < difference < 2 * CODE_V * bench.plant.control_path.dcgain()
    assert board[0] == pytest.approx(STEP_V, abs=CODE_V)
    assert abs(board[SAMPLES // 2 :].mean()) < CODE_V
