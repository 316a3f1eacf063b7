import subprocess
import sys

import numpy as np
import pytest

from cavlock import Outcome, Plant, Response, Signal
from support.plants import lag, reference_plant
from support.reports import Page, result_of


def shown(value):
    """What a notebook shows. It must not clash with its host's page, or with a second copy of itself."""
    html = value._repr_html_()
    page = Page(html)
    assert not page.tags & {"html", "body", "script", "svg", "i"}
    assert not any(name == "id" for name, _ in page.attributes)
    assert all(source.startswith("data:image/svg") for name, source in page.attributes if name == "src")
    return page.text, [text for name, text in page.attributes if name == "alt"]


def test_a_result_shows_its_verdict_figures_and_plots():
    result = result_of(lag(1000), 20, sensors=[Signal("<i>")], report={"title": "<i>Mine</i>"})
    text, plots = shown(result)
    assert "<i>Mine</i> Passed" in text
    assert f"Lock bandwidth {result.figures['lock_bandwidth_hz']:.3g} Hz" in text
    assert plots == ["Loop gain", "Sensitivity"]


def test_an_unstable_result_shows_no_figure():
    text, plots = shown(result_of(reference_plant(), 400))
    assert "Failed: the loop is unstable" in text
    assert "Lock bandwidth" not in text
    assert plots == ["Loop gain"]


def test_the_report_is_imported_only_when_something_is_shown():
    script = """
import sys, cavlock
assert "numpy" not in sys.modules
outcome = cavlock.Outcome(1, {"points": 3})
assert "cavlock.report" not in sys.modules
assert "Points" in outcome._repr_html_()
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_response_shows_its_plot():
    assert shown(Response([1, 10, 100], np.ones(3), outputs=["<i>"]))[1] == ["Response"]


@pytest.mark.parametrize("value", [Plant(lag(100)), Response([1, 10, 100], np.ones(3))])
def test_an_outcome_shows_its_diagnostics_and_warnings(value):
    text, _ = shown(Outcome(value, {"corner_hz": np.float64(2500)}, ("A <i> doubt.",)))
    assert all(words in text for words in (repr(value), "A <i> doubt.", "Corner 2.5 kHz"))
