from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import cavlock
from cavlock.analysis.verdict.derived import derived, lower_gain_text
from cavlock.cli import display
from cavlock.report.page import main_figures, verdict
from cavlock.report.variation import EXACT, envelope_plots, variation_section, variation_text
from cavlock.results.existing import Side, compared


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    file, hz = tmp_path_factory.mktemp("varied") / "plant.npz", np.geomspace(1, 5e3, 300)
    cavlock.Response(hz, 1 / (1 - (hz / 900) ** 2 + 0.2j * hz / 900)).save(file)
    return cavlock.Study(
        format=1,
        plant={"file": file},
        identify={"method": "subspace", "order": 2},
        synthesize={"method": "pi"},
        discretize={"sample_rate_hz": 1e4, "delay_s": 1e-4},
        require={"peak_sensitivity": 1.5},
        existing={"pi": {"proportional": 0.0, "integral": 200}},
    )


@pytest.fixture(scope="module")
def result(study):
    return cavlock.run(study)


def test_the_terminal_and_the_page_give_the_worst_peak_its_limit_and_its_case(result, capsys):
    varied = result.figures["variation"]
    display.result(result, Path("out"))
    said = capsys.readouterr().out
    own, beside = (line for line in said.splitlines() if line.startswith("Peak under the variation"))
    assert f"{varied['peak_sensitivity']:.4g}" in own
    assert own.endswith("at most 2: met")
    assert beside.endswith(f"{result.existing['figures']['variation']['peak_sensitivity']:.2f}")
    assert all(words in said for words in (varied["case"]["words"], "Gain margin, down", "Unity-gain"))
    tile = dict(main_figures(result))["Peak under the variation"]
    assert (tile.text, tile.remark) == (f"{varied['peak_sensitivity']:.2f}", "at most 2 (met)")
    assert varied["case"]["words"] in " ".join(verdict(result).reasons)


def test_the_envelope_reaches_the_worst_peak(result):
    most, least = envelope_plots(result)[0].rows[0][0].curves[:2]
    assert most.y.max() == pytest.approx(result.figures["variation"]["peak_sensitivity"], rel=1e-3)
    assert (least.y < most.y)[:-1].all()  # the loop has no gain at Nyquist


def test_the_cost_compares_the_estimate_with_the_objective(result):
    estimate = {"estimate_without_variation": 1.25 * result.figures["lock_bandwidth_hz"]}
    stages = tuple(replace(each, diagnostics=estimate) for each in result.stages)
    assert "cost about 20% in the lock bandwidth" in variation_text(replace(result, stages=stages))[-1]


def test_a_plant_that_is_not_varied_is_called_exact(result):
    exact = replace(result, figures={k: v for k, v in result.figures.items() if k != "variation"})
    assert EXACT in verdict(exact).reasons
    assert not list(variation_section(exact))


def test_a_loop_that_the_variation_makes_unstable_shows_no_peak(result, capsys):
    lost = {
        "stable": False,
        "reasons": ["The loop is unstable with more gain."],
        "case": {"words": "more gain"},
    }
    failed = replace(result, figures={**result.figures, "variation": lost}, failures=("Unstable.",))
    assert dict(main_figures(failed))["Peak under the variation"].text == "unstable"
    assert not next(variation_section(failed)).blocks
    display.figures(failed.figures, failed.failures)
    assert "Peak under the variation  UNSTABLE" in capsys.readouterr().out


def test_a_loop_that_is_unstable_at_a_lower_gain_says_so_beside_its_verdict(result, capsys):
    figures = {**result.figures, "stable_gain_range": [0.1, 100.0]}
    assert (derived(figures)["gain_margin_down_db"], derived(figures)["gain_margin_up_db"]) == (20, 40)
    display.figures(figures, ())
    assert capsys.readouterr().out.startswith("STABLE\nThe loop is unstable below 0.1 of its gain.")
    assert "unstable below 0.1" in verdict(replace(result, figures=figures)).reasons[1]
    assert not lower_gain_text(result.figures)


def test_an_existing_response_has_the_worst_peak_of_the_same_controller_as_a_system(result):
    hz = np.geomspace(1, 5e3, 600)
    values = result.discrete.system(np.exp(2j * np.pi * hz * result.discrete.dt))
    problem = replace(result.problem, existing=cavlock.Response(hz, values))
    found = compared(problem, result.discrete, Side(result.figures, None))
    expected = result.figures["variation"]["peak_sensitivity"]
    assert found.existing.figures["worst_peak_sensitivity"] == pytest.approx(expected, rel=0.03)


def test_a_sweep_varies_the_variation_and_judges_a_sample_as_measured(study):
    rows = cavlock.sweep(study, vary={"variation.gain": [0, 0.1]}, samples=1, gain_spread=0.1, workers=1).rows
    exact, sample, varied, _ = rows
    ratios = [row["worst_peak_sensitivity"] / row["peak_sensitivity"] for row in (exact, varied)]
    assert 1 <= ratios[0] < ratios[1]
    assert "peak_sensitivity" in sample
    assert "worst_peak_sensitivity" not in sample
