"""The noise budget in a run's report, record and terminal summary."""

import json
from dataclasses import replace

import numpy as np
import pytest

from cavlock import (
    Bench,
    Block,
    Controller,
    Outcome,
    Plant,
    Port,
    Result,
    Study,
    noise_budget,
    verify,
)
from cavlock.cli import display
from cavlock.numerics import state_space
from cavlock.report import bode, render
from cavlock.report.wording import number
from cavlock.results.record import result_record
from cavlock.results.result import Stage
from cavlock.results.writing import write
from support.reports import Page

DT = 2e-5


class Walk:
    """A detuning that wanders as a random walk, with an offset, and a piezo that sets its rate."""

    def build(self, name):
        system = state_space(np.zeros((1, 1)), np.array([[1, 2.0]]), np.ones((2, 1)), np.zeros((2, 2)))
        inputs = [Port("piezo", "V", 100, role="actuator"), Port("q", "vacuum", role="noise")]
        read = [Port("signal", "V", role="sensor"), Port("detuning", "Hz", role="error", offset=3)]
        return Outcome(Block(system, inputs, read, quantum_limits={"detuning": lambda hz: 0 * hz + 2e-3}))


def result_of(gain):
    bench = Bench({"<rig>": Walk()})
    system = state_space(np.ones((1, 1)) / 2, np.ones((1, 1)), np.zeros((1, 1)), np.array([[gain / DT]]), DT)
    controller = Controller(system, sensors=bench.plant.sensors, actuators=bench.plant.actuators)
    figures = verify(controller, model=bench.plant)
    study = Study(
        format=1,
        identify={"method": "subspace"},
        synthesize={"method": "integral-lqg"},
        discretize={"sample_rate_hz": 1 / DT},
        report={"limit_band_hz": (0, 1000)},
    )
    stages = Stage("assemble", "bench", "1x1"), Stage("discretize", "tustin", "", figures=figures)
    return Result(
        study=study,
        unfiltered=(),
        measurements=(),
        bench=bench,
        model=bench.plant,
        controller=controller,
        reduced=controller,
        discrete=controller,
        figures=figures,
        noise=noise_budget(controller, bench, limit_band_hz=(0, 1000)) if figures["stable"] else None,
        failures=tuple(figures.get("reasons", ())),
        stages=stages,
        export=None,
        input_sha256={},
    )


def test_the_budget_reaches_the_page_the_record_and_the_terminal(tmp_path, capsys):
    result, rms = result_of(0.3), np.sqrt(4 * DT / (1 - 0.7**2))
    write(result, render, tmp_path)
    display.result(result, tmp_path)
    record, terminal = json.loads((tmp_path / "result.json").read_text()), capsys.readouterr()
    error, piezo = record["noise"]["errors"]["detuning"], record["noise"]["actuators"]["piezo"]
    between = np.sqrt(rms**2 * (1 + 0.7 + 0.7**2) / 3 + 2 * DT)
    assert (error["rms"], error["offset"], error["limit_rms"]) == pytest.approx((between, 3, 2))
    assert piezo["range_used"] == pytest.approx(4 * rms * 0.3 / DT / 100)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<rig>" not in page
    for words in ("<rig> (quantum)", "Shot-noise limit", "0 Hz to 1 kHz", "Assemble bench 1x1"):
        assert words in Page(page).text
    assert page.count("Residual detuning") == 3  # the headline, the figures and the stages
    assert f"{rms:.4g} Hz RMS" in terminal.out
    for text in (page, terminal.err, record["warnings"][0]):
        assert "will saturate" in text


def test_an_unstable_loop_has_no_budget(tmp_path):
    result = result_of(-0.3)
    assert "noise" not in result_record(result, tmp_path)
    assert "Shot-noise" not in render(result)["report.html"]


def test_a_model_without_a_bench_has_a_budget_but_no_limit(tmp_path):
    result = result_of(0.3)
    record = result_record(replace(result, noise=noise_budget(result.discrete, result.model)), tmp_path)
    assert record["noise"]["errors"]["detuning"]["limit_rms"] is None


def test_a_wide_plant_is_turned_and_leaves_out_the_paths_that_it_lacks():
    gains = np.array([[1.0, 2, 3, 4, 5], [0, 0, 0, 0, 6]])
    model = Plant(state_space(-np.eye(2), gains, np.eye(2), 0 * gains))
    plot = bode.plant_plot(replace(result_of(0.3), model=model))
    titles = [[panel and panel.title for panel in row] for row in plot.rows[::2]]
    assert titles == [[f"u{j} → y1", "u5 → y2" if j == 5 else None] for j in range(1, 6)]
    assert "A gap is a path that is zero." in plot.caption


def test_a_ratio_is_shown_without_its_unit():
    assert (number(4e-5, "1"), number(4e-5, "Hz")) == ("4e-5", "4e-5 Hz")
