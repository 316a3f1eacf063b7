"""Whole tunings of the built-in devices, all simulated."""

import os
import signal
import subprocess
import sys

import pytest

import cavlock
from cavlock.study.file import study_text
from support.tunable_lab import WIDTH, TunableLab, piezo

pytestmark = pytest.mark.slow


def test_the_example_gets_ten_times_quieter_and_says_that_it_is_simulated(tmp_path):
    result = cavlock.tune(cavlock.example("self_tuning", tmp_path / "study"), tmp_path)
    before, after = (result.tuning[side]["sensor_rms"]["pdh"] for side in ("before", "after"))
    assert result.passed
    assert after < before / 10
    assert "The device is simulated" in (tmp_path / "report.html").read_text()


def test_the_firmware_is_tuned_and_recovers_once_its_resonances_have_moved(tmp_path, require):
    require("gcc")
    with TunableLab.of_study(tmp_path / "firmware") as lab:
        weak = lab.true_rms(3)
        for shift in (1.0, 1.08):
            lab.change(piezo(shift=shift))
            lab.run(2)
            result = cavlock.tune(lab.study, tmp_path / "out")
            assert result.passed
            assert lab.true_rms(12) == pytest.approx(result.figures["residual_rms"], rel=0.15)
            assert lab.true_rms() < weak / 5
        assert lab.peak < WIDTH


@pytest.mark.skipif(os.name != "posix", reason="it sends signals")
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_a_host_that_is_stopped_in_a_trial_leaves_the_earlier_lock(tmp_path, require, how):
    require("gcc")
    with TunableLab.of_study(tmp_path / "firmware") as lab:
        (tmp_path / "study.toml").write_text(
            study_text(lab.study.updated(synthesize={"effort": 0.1}), tmp_path)
        )
        weak = lab.true_rms(3)
        # The process stops itself at the second excitation of the trial.
        script = f"""
import os, signal, cavlock
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
steps = []
def told(share, text):
    steps.append(text.split()[0])
    if steps[-2:] == ["shaping"] * 2 and "recording" in steps[steps.index("shaping"):]:
        os.kill(os.getpid(), signal.{how})
cavlock.tune(".", "out", progress=told)
"""
        ended = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, check=False)
        assert ended.returncode == -getattr(signal, how)
        assert (lab.true_rms(1) < weak / 5) == (how == "SIGKILL")
        lab.run(10)
        assert lab.true_rms(3) == pytest.approx(weak, rel=0.5)
        assert lab.peak < WIDTH
