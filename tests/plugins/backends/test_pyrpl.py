from unittest.mock import MagicMock, PropertyMock

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings

from cavlock import CavlockError, create
from support import pyrpl_gateware as gateware
from support.filter_targets import (
    AWKWARD_NAME,
    SEEDS,
    assert_responds,
    band,
    from_matrices,
    integrators,
    lock_controller,
)

RATE = 125e3


def export(controller, **options):
    return create("backend", "pyrpl", **options).export(controller)


def script(controller, folder, name="lock.py", **options):
    (folder / name).write_text(export(controller, **options).value.files["pyrpl_lock.py"], encoding="ascii")
    return str(folder / name)


def registers(controller, folder, **options):
    return gateware.registers_of(gateware.on_a_mock(script(controller, folder, **options)))


def assert_runs(found, controller, tolerance=5e-3):
    """The gateware gives -K after the delay that the backend declares, up to a twentieth of the rate."""
    hz = band(controller) / 4
    delay_s = create("backend", "pyrpl").target_at(1 / controller.dt).delay_s
    wanted = -controller.response(hz)[:, 0, 0] * np.exp(-2j * np.pi * hz * delay_s)
    assert_responds(gateware.response(found, hz), wanted, tolerance)


def random_controller(seed, rate_hz):
    return lock_controller(seed, rate_hz, seed % 4, (-1) ** seed * 10, 0.01, sensors=[AWKWARD_NAME])


def lags(count, rate_hz=RATE):
    poles = np.linspace(0.1, 0.9, count)
    return from_matrices(np.diag(poles), np.ones((count, 1)), (1 - poles) / count, 1, rate_hz)


@settings(max_examples=15, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(SEEDS)
def test_the_modules_give_minus_k(tmp_path, seed):
    controller = random_controller(seed, RATE)
    realized = export(controller).value.realized
    assert_runs(registers(controller, tmp_path), controller)
    assert_responds(realized.response(band(controller)), controller.response(band(controller)), 1e-4)
    assert integrators(realized) == 1


def test_pyrpl_itself_sets_the_registers_whatever_they_held(pyrpl_python, tmp_path):
    controllers = [
        random_controller(seed, 125e6 / loops) for seed, loops in enumerate([1023, 500, 125, 100] * 2)
    ]
    controllers += [lags(27), lags(3, 125e6 / 4), from_matrices([], [], [], 100, RATE)]
    scripts = [script(each, tmp_path, f"lock{index}.py") for index, each in enumerate(controllers)]
    jobs = [{"script": each, "arguments": {}, "junk": junk} for junk in (False, True) for each in scripts]
    rewired = {"sensor": "in2", "actuator": "out2", "pid": "pid1"}
    *found, other = gateware.load(pyrpl_python, tmp_path, [*jobs, jobs[-1] | {"arguments": rewired}])
    for controller, clean, after_junk in zip(controllers, found, found[len(scripts) :], strict=False):
        assert_runs(clean, controller, 0.03 if controller.dt < 2e-6 else 5e-3)
        # Limits of 0.1 and 0.3 V protect the actuator, and so are all that is left of the earlier settings.
        assert after_junk == clean | {"pid": clean["pid"] | {"low": 819, "high": 2458}}
        iir, pid = clean["iir"], clean["pid"]
        # Signal 10 is in1, and 4 the IIR. The IIR's flags are on, then bypass; a filter's top bit is on.
        assert (iir["input"], iir["output"], iir["flags"], iir["filter"] & 0x80) == (10, 0, 1, 0)
        assert (pid["input"], pid["output"], pid["flags"], pid["filter"] & 0x80808080) == (4, 1, 0, 0)
        assert (pid["i"], pid["ival"], pid["setpoint"], pid["low"], pid["high"]) == (0, 0, 0, 0x2000, 0x1FFF)
    assert (other["iir"]["input"], other["pid"]["output"], other["pid"]["p"]) == (11, 2, 26 * 2**12)


@pytest.mark.parametrize(
    "controller",
    [
        from_matrices([[0.9, 1], [0, 0.9]], [[0], [1]], [[0.01, 0]], 0, RATE),
        from_matrices(np.diag([-0.5, 0, 1]), np.ones((3, 1)), [1, 0.3, 0.01], 0, RATE),
        from_matrices(0.9, 9, 1, 11, RATE),
        lags(26).with_system(lags(26).system + from_matrices(1, 0.01, 1, 0, RATE).system),
    ],
    ids=["double pole", "poles with no root in Hz", "large gain", "every section"],
)
def test_awkward_controllers_run(controller, tmp_path):
    assert_runs(registers(controller, tmp_path), controller)


def test_no_section_clips_at_the_stated_level(tmp_path):
    # Two resonances that nearly cancel: each has a gain of 50, and their sum about 3.
    def mode(angle):
        return 0.99 * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])

    a = np.block([[mode(0.3), np.zeros((2, 2))], [np.zeros((2, 2)), mode(0.3006)]])
    controller = from_matrices(a, [[1], [0], [1], [0]], [1, 0, -1, 0], 0, RATE)
    tone = 0.1 * np.sin(0.3 * np.arange(1500))
    output, clipped = gateware.run(registers(controller, tmp_path), tone)
    gain = abs(controller.response(np.array([0.3 * RATE / (2 * np.pi)])).item())
    assert not clipped
    assert np.abs(output[-200:]).max() == pytest.approx(0.1 * gain, rel=0.03)
    assert gateware.run(registers(controller, tmp_path, signal_level_v=0.01), tone)[1]
    assert "can wind up" in export(controller, signal_level_v=0.3).warnings[0]


def test_the_integrator_counts_one_step_holds_and_winds_up_to_two_volts(tmp_path):
    found = registers(from_matrices(1, 0.125, -1, -0.125, RATE), tmp_path)
    output = gateware.run(found, np.r_[np.full(800, 2.0**-13), np.zeros(800)])[0]
    assert output[801] == output[-1] == 100 * 2.0**-13
    output = gateware.run(found, np.r_[np.full(500, 0.5), np.full(32, -0.5)])[0]
    assert output[514] > 0.999
    assert output[-1] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("version", ["0.9.3.6", "0.9.5.0"])
def test_an_old_release_is_refused_untouched(version, tmp_path):
    board = MagicMock()
    with pytest.raises(RuntimeError, match=r"0\.9\.7 or later"):
        gateware.on_a_mock(script(lags(1), tmp_path), version, board)
    assert not board.mock_calls
    assert gateware.on_a_mock(script(lags(1), tmp_path), "0.10.0rc1").pid0.output_direct == "out1"


def test_coefficients_that_did_not_load_leave_the_output_off(tmp_path):
    board = MagicMock()
    type(board.iir).coefficients = PropertyMock(return_value=np.zeros((14, 6)))
    with pytest.raises(RuntimeError, match="cannot hold"):
        gateware.on_a_mock(script(lags(1), tmp_path), board=board)
    assert board.pid0.output_direct == board.iir.output_direct == "off"


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (from_matrices(1, 1e-6, 1, 0, RATE), "steady error below 0.47 mV"),
        (from_matrices(1 - 1e-6, 1e-6, 1, 1, RATE), "up to 7.63 steps"),
        (from_matrices(np.eye(2, k=1), [[0], [1]], [1, 0], 0, 125e6 / 4), "different instants"),
    ],
)
def test_a_doubt_is_told(controller, message):
    assert message in " ".join(export(controller).warnings)


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (lags(1, 50e3), "122189.638"),
        (lags(1, 300e3), "whole number"),
        (lags(1, 122.2e3), "Design it for PyRPL's 122189.638"),
        (lags(28), "27 at most"),
        (lags(8, 125e6 / 4), "7 at most"),
        (
            from_matrices(np.eye(3) / 2 + np.eye(3, k=1), [[0], [0], [1]], [1, 0, 0], 0, RATE),
            "repeated poles",
        ),
        (from_matrices(1.1, 1, 1, 0, RATE), "stable poles only"),
        (from_matrices(0.5, 1, 1, 50000, RATE), "beyond the PID"),
        (from_matrices(1, 1e-9, 1, 0, RATE), "too small"),
        (from_matrices([[1 - 1e-6, 1e-5], [-1e-5, 1 - 1e-6]], [[0], [1e-5]], [1, 0], 1, RATE), "no longer"),
    ],
)
def test_refusals(controller, message):
    with pytest.raises(CavlockError, match=message):
        export(controller)
