"""The Nyquist plot, and what the page, the record and the terminal say of the actuators."""

from dataclasses import replace
from pathlib import Path

import control
import numpy as np
import pytest

import cavlock
from cavlock.cli import display
from cavlock.report import render
from cavlock.report.loop_plots import loop_traces
from cavlock.report.nyquist import compressed, nyquist_plot
from cavlock.results.record import result_record
from support.plants import lag, mode
from support.reports import DT, Page, result_of


def test_the_plane_is_true_to_scale_near_the_critical_point_and_logarithmic_beyond():
    gains = np.array([0, -1.5 + 1j, 20j, -200, 201])
    np.testing.assert_allclose(compressed(gains, 200), [0, -1.5 + 1j, 2.5j, -3, np.nan])


def test_the_nyquist_curve_comes_as_near_as_the_peak_says_though_a_mode_lies_between_the_points():
    hz = np.geomspace(1, 2e4, 100)
    result = result_of(
        lag(3000) * mode(np.sqrt(hz[70] * hz[71]), 0.005), 5, hz=hz, require={"peak_sensitivity": 1.6}
    )
    ((panel,),) = nyquist_plot(result, loop_traces(result)).rows
    distance = {curve.label: np.hypot(curve.x + 1, curve.y) for curve in panel.curves}
    np.testing.assert_allclose(distance["Peak sensitivity 1.6"], 1 / 1.6)
    assert result.figures["model"]["peak_sensitivity"] > 1.5
    (mark,) = panel.marks
    for nearest in (np.nanmin(distance["Measurement"]), np.hypot(mark.x + 1, mark.y)):
        assert 1 / nearest == pytest.approx(result.figures["peak_sensitivity"], rel=5e-3)


def test_the_page_the_record_and_the_summary_give_the_hand_over(capsys):
    # Through one lag, an integrator meets a constant gain at 50 Hz, and half a sample short of 90 degrees.
    result = result_of(lag(300) * np.ones((1, 2)), 20)
    step = 2 * np.pi * 50 * DT
    discrete = result.discrete.with_system(control.ss(1, 1, [[step], [0]], [[step], [1]], DT))
    figures = cavlock.verify(discrete, model=result.model, measurements=result.measurements)
    result = replace(result, discrete=discrete, figures=figures)
    (stored,) = result_record(result, Path())["handovers"]
    assert (stored["hz"], stored["margin_deg"]) == pytest.approx((50, 90.18), rel=1e-4)
    files = render(result)
    assert "u1 to u2 50 Hz 90.2\N{DEGREE SIGN}" in Page(files["report.html"]).text
    assert "Share (%)" in files["figures/actuator-shares.svg"]
    display.result(result, Path())
    assert "Hand-over from u1 to u2 at 50 Hz; its least margin is 90.2 deg" in capsys.readouterr().out
