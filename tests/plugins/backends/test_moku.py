import ast
import json
import runpy
import sys
from fractions import Fraction
from unittest.mock import Mock, create_autospec

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import signal

from cavlock import CavlockError, create
from support.filter_targets import (
    AWKWARD_NAME,
    SEEDS,
    assert_responds,
    band,
    from_matrices,
    integrators,
    lock_controller,
)

RATE = 125e6 / 1024


def export(controller, **options):
    return create("backend", "moku", **options).export(controller)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(SEEDS)
def test_the_file_is_minus_k_in_fixed_point(seed):
    controller = lock_controller(seed, RATE, pairs=seed % 4, gain=10.0 ** (seed % 9 - 2))
    made, frequency = export(controller).value, band(controller)
    (gain,), *lines = (line.split(",") for line in made.files["moku_filter.txt"].splitlines())
    rows = np.array(lines, float)
    assert rows.shape == (4, 6)
    assert np.abs(rows).max() < 4
    assert (rows * 2**45 % 1 == 0).all()
    assert (
        sum(1 + Fraction(a1) + Fraction(a2) == 0 for a1, a2 in rows[:, 4:]) == integrators(made.realized) == 1
    )
    sections = np.c_[rows[:, :1] * rows[:, 1:4], np.ones(4), rows[:, 4:]]
    response = float(gain) * signal.sosfreqz(sections, frequency, fs=RATE)[1]
    assert_responds(-response, made.realized.response(frequency), 1e-8)
    assert_responds(-response, controller.response(frequency), 1e-4)


def test_rounding_shows_in_the_realized_controller_and_a_warning():
    outcome = export(from_matrices(1, 2.4 * 2.0**-45, 1, 0, RATE))
    assert_responds(outcome.value.realized.response([RATE / 2]), -(2.0**-45), 1e-12)
    assert "16.67%" in outcome.warnings[0]


def test_a_rate_as_the_maker_prints_it_passes_with_a_warning():
    assert "61035.15625" in export(lock_controller(0, 61.04e3)).warnings[0]


@pytest.mark.parametrize(
    ("controller", "options", "message"),
    [
        (lock_controller(0, 50e3), {}, "Moku:Go 61035.15625"),
        (lock_controller(0, RATE), {"device": "pro"}, "cannot sample"),
        (lock_controller(0, RATE, pairs=4), {}, "order 10"),
        (from_matrices(5, 1, 1, 0, RATE), {}, "outside"),
        (from_matrices(1, 1e9, 1, 0, RATE), {}, "too large"),
        (from_matrices(1, 1e-16, 1, 0, RATE), {}, "too small"),
    ],
)
def test_refusals(controller, options, message):
    with pytest.raises(CavlockError, match=message):
        export(controller, **options)


class Box:
    """Stands for the maker's DigitalFilterBox, in a state that an earlier user left."""

    def __init__(self):
        self.state, self.is_on = {}, True

    def enable_output(self, channel, signal=True, output=True, gain_range="0dB"):
        self.is_on = signal and output

    def _set(self, key, channel, value):
        assert not self.is_on, "a half-set filter must not reach the actuator"
        self.state[key, channel] = value

    def set_control_matrix(self, channel, input_gain1, input_gain2):
        self._set("matrix", channel, (input_gain1, input_gain2))

    def set_input_gain(self, channel, gain):
        self._set("input_db", channel, gain)

    def set_output_gain(self, channel, gain):
        self._set("output_db", channel, gain)

    def set_custom_filter(self, channel, sample_rate, scaling, coefficients):
        self._set("filter", channel, (sample_rate, scaling, np.array(coefficients)))


def script(tmp_path, controller, **options):
    (tmp_path / "moku_lock.py").write_text(export(controller, **options).value.files["moku_lock.py"])
    return runpy.run_path(tmp_path / "moku_lock.py")["configure"]


@pytest.mark.parametrize(
    ("device", "rate", "name"),
    [("go", 488281.25, "488.3kHz"), ("lab", 1953125, "1.9531MHz"), ("delta", 305175.78125, "305.2kHz")],
)
def test_the_script_sets_minus_k_with_the_output_off(tmp_path, device, rate, name):
    controller, box = lock_controller(3, rate, gain=1e4, sensors=[AWKWARD_NAME]), Box()
    script(tmp_path, controller, device=device)(
        box, 2, **({"gain_range": "20dB"} if device == "delta" else {})
    )
    printed, scaling, rows = box.state["filter", 2]
    assert (printed, box.state["matrix", 2], box.state["input_db", 2], box.is_on) == (name, (0, 1), 0, True)
    assert (("output_db", 2) in box.state) == (device == "delta")
    sections = np.c_[rows[:, :1] * rows[:, 1:4], np.ones(4), rows[:, 4:]]
    response = scaling * signal.sosfreqz(sections, band(controller), fs=rate)[1]
    assert_responds(-response, controller.response(band(controller)), 1e-4)


def test_the_makers_client_takes_the_scripts_calls(tmp_path):
    instruments = pytest.importorskip("moku.instruments", reason="the maker's client, moku, is not installed")
    box = object.__new__(instruments.DigitalFilterBox)  # its constructor would connect
    box.slot, box.operation_group, box.session = 1, "digitalfilterbox", Mock(**{"post.return_value": {}})
    configure = script(tmp_path, lock_controller(0, 4882812.5))
    with pytest.raises(TypeError, match="gain_range"):
        configure(box)
    assert not box.session.post.called
    configure(box, gain_range="14dB")
    switches = [call.args[2] for call in box.session.post.call_args_list if call.args[1] == "enable_output"]
    assert [each["gain_range"] for each in switches] == ["14dB", "14dB"]
    sent = {call.args[1]: json.loads(json.dumps(call.args[2])) for call in box.session.post.call_args_list}
    assert sent["set_custom_filter"]["sample_rate"] in box.set_custom_filter.__doc__
    assert np.shape(sent["set_custom_filter"]["coefficients"]) == (4, 6)
    assert sent["enable_output"]["output"] is True


@pytest.mark.parametrize("rate", [RATE, 4882812.5])
def test_the_scripts_example_runs_and_keeps_the_instruments_state(tmp_path, monkeypatch, rate):
    instruments = pytest.importorskip("moku.instruments", reason="the maker's client, moku, is not installed")
    client = create_autospec(instruments.DigitalFilterBox)
    monkeypatch.setattr(instruments, "DigitalFilterBox", client)
    configure = script(tmp_path, lock_controller(0, rate))
    monkeypatch.setitem(sys.modules, "moku_lock", Mock(configure=configure))
    example = ast.get_docstring(ast.parse((tmp_path / "moku_lock.py").read_text()), clean=False)
    exec("\n".join(line[4:] for line in example.splitlines() if line.startswith("    ")), {"address": None})
    client.assert_called_once_with(None, persist_state=True)
    client.return_value.set_custom_filter.assert_called_once()


def test_the_latency_is_a_range_with_a_warning_until_it_is_measured():
    assumed, measured = (create("backend", "moku", **each) for each in ({}, {"latency_s": 2e-5}))
    found = assumed.target_at(RATE), measured.target_at(RATE)
    assert [(each.least_delay_s, each.delay_s) for each in found] == [
        (0, pytest.approx(33.768e-6)),
        (None, 2e-5),
    ]
    assert "not published" in assumed.export(lock_controller(0, RATE)).warnings[-1]
    assert not measured.export(lock_controller(0, RATE)).warnings
