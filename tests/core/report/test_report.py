import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cavlock import Outcome, Plant, Response, Signal, Study, run
from cavlock.cli import display
from cavlock.report import bode, loop_plots, render
from cavlock.report.blocks import Plot
from cavlock.report.comparison import comparison_table
from cavlock.report.drawing import draw
from cavlock.report.panels import Curve, Panel
from cavlock.report.scale import thinned
from cavlock.report.step import step_plot
from cavlock.results.result import Stage
from support.plants import TWO_PI, lag, random_plant, reference_plant, response_of
from support.reports import HZ, Page, result_of

BASELINE = Path(__file__).parents[3] / "studies" / "baseline"


def page_of(files):
    return Page(files["report.html"])


def plots_in(files):
    return {name.removeprefix("figures/").removesuffix(".svg") for name in files if name.endswith(".svg")}


@pytest.fixture(scope="module")
def passed():
    rows = [
        {"quantity": "Order", "published": 13, "figure": "model_order", "status": "stated"},
        {"quantity": "Rate", "published": "not given", "value": 50.0, "unit": "kHz", "status": "assumed"},
    ]
    diagnostics = {"hankel_values": [1, 0.1, 1e-4, 0], "tried": [{"order": 4, "cost": 0.25}], "edge_hz": 7.5}
    return result_of(
        reference_plant(),
        20,
        diagnostics=diagnostics,
        report={"compare": rows},
        require={"gain_margin_db": 6},
    )


@pytest.fixture(scope="module")
def files(passed):
    return render(passed)


def test_a_passed_page_has_the_verdict_first_then_figures_and_plots(passed, files):
    text, margin = page_of(files).text, f"{passed.figures['gain_margin_db']:.1f} dB"
    expected = [
        "Passed",
        "Nothing has run on a board",
        "A doubt.",
        f"Gain margin {margin} up {margin}, down infinite; at least 6 dB (met)",
        "Order 13 15 changed",
        "Rate not given 50 kHz assumed",
        "Edge 7.5 Hz",
        "Order Cost 4 0.25",
    ]
    places = [text.index(words) for words in expected]
    assert places == sorted(places)
    assert "is simulated" not in text
    stages = {"stage-1-discretize-1"}
    of_the_loop = {"loop-gain", "nyquist", "sensitivity", "step", "sensor-noise"}
    assert plots_in(files) == {"plant", "fit", "controller"} | of_the_loop | stages


def test_the_page_refers_only_to_itself_and_links_to_each_plot(files):
    page = page_of(files)
    ids = [value for name, value in page.attributes if name == "id"]
    links = [value for name, value in page.attributes if name.endswith(("href", "src"))]
    links += re.findall(r"url\((.*?)\)", files["report.html"])
    assert len(ids) == len(set(ids))
    assert links
    assert set(links) - {f"#{name}" for name in ids} == files.keys() - {"report.html"}


def test_the_files_repeat_whatever_the_users_matplotlib_settings(passed, files):
    with mpl.rc_context({"axes.facecolor": "black", "text.usetex": True}):
        assert render(passed) == files
        assert mpl.rcParams["text.usetex"]


def test_users_text_stays_text():
    name = '<b id="a">$\\nonsense$ & 腔'
    report = {"title": "<script>x</script>", "description": "{{ 6 * 7 }}"}
    sensors = [Signal(name, "$V$\x01")]
    files = render(result_of(lag(1000), 20, sensors=sensors, report=report, diagnostics={"<i>": "<i>"}))
    page = page_of(files)
    assert not page.tags & {"script", "i"}
    assert all(words in page.text for words in report.values())
    for plot in ("plant", "step"):
        assert name in "".join(ElementTree.fromstring(files[f"figures/{plot}.svg"]).itertext())


def test_an_unstable_loop_has_no_margins_and_no_step():
    result = result_of(reference_plant(), 400)
    files = render(result)
    text = page_of(files).text
    assert "Failed: the loop is unstable The loop is unstable on the model" in text
    assert "Passed" not in text
    assert " dB at " not in text
    assert plots_in(files) == {"plant", "fit", "controller", "loop-gain", "nyquist"}


def test_a_model_alone_that_misses_a_requirement():
    result = result_of(lag(1000), 20, gains=(), require={"lock_bandwidth_hz": 100, "edge_gain": 0.5})
    files = render(result)
    text = page_of(files).text
    assert f"Failed: a requirement is missed {result.failures[0]}" in text
    assert all(words in text for words in ("no measurement", "100 Hz (missed)", "0.5 (not checked)"))
    assert "fit" not in plots_in(files)


@pytest.mark.parametrize(("outputs", "inputs"), [(2, 1), (2, 3)])
def test_each_channel_of_a_non_square_plant_is_in_its_own_panel(outputs, inputs):
    system = random_plant(1, outputs, inputs)
    result = result_of(system, 10, gains=(1, 1.2))
    rows = bode.plant_plot(result).rows
    for i, j in np.ndindex(outputs, inputs):
        panel = rows[2 * i][j] if inputs > 1 else rows[0][i]
        assert panel.title == f"u{j + 1} → y{i + 1}"
        assert 10 ** (panel.curves[1].y / 20) == pytest.approx(1.2 * abs(response_of(system, HZ)[:, i, j]))
    assert "Worst measured Measurement 1 Measurement 2 Model" in page_of(render(result)).text


@pytest.mark.parametrize("system", [reference_plant(), random_plant(2, 2, 2)])
def test_both_margins_are_marked_on_the_curve_that_sets_them(system):
    result = result_of(system, 15, gains=(1, 1.3))
    plot = loop_plots.loop_gain_plot(result, loop_plots.loop_traces(result))
    marked = [(panel, mark) for row in plot.rows for panel in row for mark in panel.marks]
    assert len(marked) == 2
    for panel, mark in marked:
        assert np.interp(mark.x, panel.curves[1].x, panel.curves[1].y) == pytest.approx(mark.y, abs=0.2)


def test_the_step_of_an_integrator_loop_is_an_exponential():
    plot = step_plot(result_of(lag(1e5), 10, report={"step": 0.5}))
    error, output = plot.rows[0][0].curves
    assert plot.rows[0][0].xlabel == "Time (ms)"
    assert error.y == pytest.approx(0.5 * np.exp(-TWO_PI * 10 * error.x / 1e3), abs=2e-3)
    assert output.y[[0, -1]] == pytest.approx([0, -0.5], abs=2e-3)


def test_a_long_noisy_measurement_makes_a_small_plot(passed):
    hz = np.geomspace(1, 2e4, 30_000)
    noisy = Response(hz, 1 + np.random.default_rng(0).normal(size=len(hz)))
    assert len(draw(bode.plant_plot(replace(passed, unfiltered=(noisy,))))) < 50_000


@given(st.integers(0, 1000), st.integers(2, 5000))
def test_thinning_keeps_the_extremes_of_every_step(seed, count):
    rng = np.random.default_rng(seed)
    x, y = np.r_[0, np.sort(rng.uniform(size=count)), 1 - 1e-15], rng.normal(size=count + 2)
    few_x, few_y = thinned(x, y, 20)
    assert len(few_x) <= 42
    for step in np.unique(np.floor(20 * x)):
        whole, kept = y[np.floor(20 * x) == step], few_y[np.floor(20 * few_x) == step]
        assert (kept.min(), kept.max()) == (whole.min(), whole.max())


@pytest.mark.parametrize("heights", [[0, 0], [np.nan, np.inf], [3, 3], [1e-300, 1e300]])
@pytest.mark.parametrize("log", [False, True])
def test_degenerate_curves_can_be_drawn(heights, log):
    panel = Panel([Curve(np.array([1, 1e4]), np.array(heights), "", "black")], "y", "x", ylog=log)
    labels = {text.strip() for text in ElementTree.fromstring(draw(Plot("p", "", "", [[panel]]))).itertext()}
    assert {"1", "10", "100", "1k", "10k"} <= labels


def test_an_export_that_rounding_made_unstable_is_called_unstable(passed):
    stage = Stage("export", "c", "controller.c", figures={"stable": False})
    text = page_of(render(replace(passed, stages=(*passed.stages, stage), failures=("As c runs it.",)))).text
    assert "Failed: the loop is unstable As c runs it." in text
    assert "controller.c" not in text


def test_the_baseline_says_that_its_measurement_is_simulated():
    files = render(run(BASELINE))
    assert "The measurement is simulated" in page_of(files).text
    assert all("Simulated measurement" in files[f"figures/{name}.svg"] for name in ("plant", "fit"))
    assert "Reduced, order 6" in files["figures/controller.svg"]


def test_the_comparison_follows_a_study_that_was_changed():
    study = Study.load(BASELINE)
    result = result_of(lag(1000), 20)

    def rows(study):
        table = comparison_table(replace(result, study=study))
        return {row[0].text: [cell.text for cell in row[1:]] for row in table.rows}

    assert rows(study)["Resonances"] == ["520; 2,100; 5,000 Hz", "520; 2,100; 5,000 Hz", "stated"]
    assert not any("not set" in row for row in rows(study).values())
    changed = rows(study.updated(synthesize={"sensor_noise": 50}, plant={"filter": None}))
    assert changed["Sensor noise, epsilon 2"] == ["500", "50", "changed"]
    assert changed["Filter order"] == ["8", "not set", "changed"]
    assert changed["Control weight, r"][2] == "stated"


GRID = [10.0, 100.0, 1000.0]
SIZES = (np.arange(1, 13).reshape(3, 2, 2) / 777).tolist()
GIVEN = {"level": 0.9, "frequency_hz": GRID, "band": SIZES, "bound": (2 * np.array(SIZES)).tolist()}
MODES = [{"frequency_hz": 1500.1234, "frequency_std_hz": 0.052, "damping": 1.0, "damping_std": None}]


def identified(**diagnostics):
    stage = Stage("identify", "other", "order 8", diagnostics)
    return replace(result_of(random_plant(0, 2, 2), 5), stages=(stage,))


def test_each_entry_shows_its_own_band_and_bound():
    gains = bode.fit_plot(identified(uncertainty=GIVEN)).rows[2][0]
    curves = {curve.label: 10 ** (curve.y / 20) for curve in gains.curves}
    assert curves["90% confidence band"] == pytest.approx(np.array([3, 7, 11]) / 777)
    assert curves["90% bound on model error"] == pytest.approx(np.array([6, 14, 22]) / 777)


def test_the_page_tabulates_the_modes_and_does_not_list_the_arrays():
    text = page_of(render(identified(uncertainty=GIVEN, modes=MODES))).text
    assert "1,500.123 0.052 1 -" in text
    assert "Uncertainty:" not in text


@pytest.mark.parametrize(
    "fault",
    [{"band": [1, 2, 3]}, {"bound": "wide"}, {"level": 95}, {"level": None}, {"frequency_hz": GRID[::-1]}],
)
def test_a_malformed_uncertainty_is_named_and_not_drawn(fault):
    plot = bode.fit_plot(identified(uncertainty=GIVEN | fault))
    assert "is not drawn" in plot.caption
    assert not any("%" in curve.label for curve in plot.rows[0][0].curves)


def test_the_terminal_shows_every_list_of_rows(capsys):
    diagnostics = {"modes": MODES, "order_choice": [{"order": 4, "score": 0.25}], "uncertainty": GIVEN}
    display.model(Outcome(Plant(lag(100)), diagnostics))
    text = " ".join(capsys.readouterr().out.split())
    assert "1,500.123 0.052 1 -" in text
    assert text.endswith("Order choice Order Score 4 0.25")
