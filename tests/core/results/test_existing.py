"""The budget from spectra and the existing controller, against a loop that is written out by hand."""

import json
from dataclasses import replace
from unittest.mock import patch

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import cavlock
from cavlock import (
    CavlockError,
    Controller,
    Export,
    MeasuredNoise,
    NoiseSource,
    Plant,
    Problem,
    Response,
    Stage,
    Timing,
)
from cavlock.analysis.loop.points import Points
from cavlock.analysis.verdict.band_loop import extra_unstable_poles
from cavlock.cli import display
from cavlock.plugin_host.registry import registered
from cavlock.report import render
from cavlock.report.as_exported import worse_as_exported
from cavlock.report.step import step_plot
from cavlock.results.existing import Side, compared
from cavlock.results.record import result_record
from support.reports import Page

DT, CORNER_HZ, GAINS = 1e-4, 100, (1, 2)
OURS, THEIRS = 150.0, 30.0  # integral gains
HZ = np.geomspace(0.1, 5e4, 700)
BAND, LIMIT_BAND = (2, 300), (400, 4000)


def integrator(gain, hz):
    z = np.exp(2j * np.pi * hz * DT)
    return gain * DT / 2 * (z + 1) / (z - 1)


def sampled(gain):
    return control.ss(0, 1, gain, 0).sample(DT, "tustin")


def sensitivity(gain, hz):
    """The plant is a lag behind a hold."""
    pole = np.exp(-2 * np.pi * CORNER_HZ * DT)
    return 1 / (1 + integrator(gain, hz) * (1 - pole) / (np.exp(2j * np.pi * hz * DT) - pole))


def shaking(hz):
    return np.where(hz <= 1000, 1 / np.maximum(hz, 1), 0)


def by_source(gain, band):
    paths = {
        "shaking": lambda hz: shaking(hz) * sensitivity(gain, hz),
        "detector": lambda hz: 1e-2 * (1 - sensitivity(gain, hz)),
    }
    corners = [hz for hz in (1, 30, 1000) if band[0] < hz < band[1]]
    return {
        name: quad(lambda hz, path=path: abs(path(hz)) ** 2, *band, points=corners, limit=200)[0] ** 0.5
        for name, path in paths.items()
    }


def worst_rms(gain, band):
    return max(np.hypot(*by_source(gain * each, band).values()) for each in GAINS)


class Integral(cavlock.Settings):
    minimize: str | None = None
    band_hz: tuple[float, float] = BAND

    def synthesize(self, problem):
        found = {
            "floor_rms": 0.01,
            "best_at_these_margins_rms": 0.02,
            "binding": [{"limit": "gain_margin_db"}],
        }
        return cavlock.Outcome(problem.controller(sampled(OURS)), found)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("existing")
    for gain in GAINS:
        Response(HZ, gain / (1 + 1j * HZ / CORNER_HZ)).save(folder / f"{gain}.npz")
    (folder / "shaking.csv").write_text("frequency_hz,density\n1,1\n1000,0.001\n")
    with patch.dict(registered):
        cavlock.register("synthesizer", "integral", Integral)
        return cavlock.run(
            cavlock.Study(
                format=1,
                plant={"file": [folder / f"{gain}.npz" for gain in GAINS]},
                errors={"length": {"like": "y1", "unit": "m"}},
                noises={
                    "shaking": {"file": folder / "shaking.csv", "to": {"y1": 1, "length": 1}},
                    "detector": {"density": 1e-2, "to": {"y1": 1}},
                },
                existing={"pi": {"integral": THEIRS}},
                identify={"method": "subspace", "order": 1},
                synthesize={"method": "integral"},
                discretize={"sample_rate_hz": 1 / DT, "delay_s": 0},
                require={"rms": [{"signal": "length", "band_hz": LIMIT_BAND, "at_most": 1}]},
            )
        )


def with_existing(result, existing):
    return replace(result, problem=replace(result.problem, existing=existing))


def as_response(gain, low=0.5, high=200):
    hz = np.geomspace(low, high, 600)
    return Response(hz, integrator(gain, hz), inputs=["y1"], outputs=["u1"])


def test_each_signal_is_budgeted_where_it_is_worst(result):
    budget = result.noise
    for noise, band in ((budget.residual, BAND), (budget.errors["length"], (1e-9, 0.5 / DT))):
        each = [by_source(OURS * gain, band) for gain in GAINS]
        worst = int(np.argmax([np.hypot(*one.values()) for one in each]))
        assert noise.measurement == worst + 1
        assert noise.rms_by_source == pytest.approx(each[worst], rel=3e-3)
        assert noise.cumulative_rms[0] == pytest.approx(noise.rms)
    assert budget.residual.rms == pytest.approx(result.figures["residual_rms"], rel=1e-9)
    assert budget.residual.open_loop_rms == pytest.approx((1 / BAND[0] - 1 / BAND[1]) ** 0.5, rel=1e-3)
    assert budget.errors["length"].open_loop_rms == pytest.approx((2 - 1e-3) ** 0.5, rel=1e-3)
    above = np.interp(20, budget.frequency_hz, budget.residual.cumulative_rms)
    whole = by_source(OURS * GAINS[budget.residual.measurement - 1], (20, BAND[1]))
    assert above == pytest.approx(np.hypot(*whole.values()), rel=5e-3)


def test_an_unstable_loop_has_no_budget(result):
    with pytest.raises(CavlockError, match="unstable loop has no noise budget"):
        cavlock.noise_budget(Controller(sampled(-OURS)), result.problem)


def test_an_existing_pi_has_every_figure(result):
    found = result.existing
    assert (found["stable"], found["band_hz"]) == (True, None)
    assert found["figures"]["residual_rms"] == pytest.approx(worst_rms(THEIRS, BAND), rel=3e-3)
    assert found["figures"]["lock_bandwidth_hz"] == pytest.approx(THEIRS / (2 * np.pi), rel=0.06)
    assert found["design_figures"] == result.figures


def test_a_response_and_the_design_are_compared_over_its_band(result):
    found = with_existing(result, as_response(THEIRS)).existing
    assert (found["stable"], found["band_hz"]) == (None, pytest.approx((0.5, 200)))
    hz = np.geomspace(0.5, 200, 5000)
    for figures, gain in ((found["figures"], THEIRS), (found["design_figures"], OURS)):
        assert figures["residual_rms_band_hz"] == pytest.approx([2, 200])
        assert figures["residual_rms"] == pytest.approx(worst_rms(gain, (2, 200)), rel=3e-3)
        assert figures["peak_sensitivity"] == pytest.approx(abs(sensitivity(2 * gain, hz)).max(), rel=1e-3)
        assert figures["gain_margin_db"] is None  # its phase reaches 180 degrees only above the band
        assert figures["rms"][0]["rms"] is None
    assert found["design_figures"]["phase_margin_deg"] == pytest.approx(result.figures["phase_margin_deg"])


@pytest.mark.parametrize(
    ("existing", "stable", "words", "has_figures"),
    [
        (as_response(THEIRS), None, "shows no instability", True),
        (as_response(THEIRS, high=2), None, "stability cannot be judged", True),
        (as_response(THEIRS, 6e3, 7e3), None, "cannot be judged. Its response begins", False),
        (as_response(-THEIRS), False, "looks unstable", False),
        (Controller(control.ss(0, 1, -THEIRS, 0)), False, "is unstable", False),
    ],
)
def test_a_doubt_about_the_existing_loop_is_said(
    result, existing, stable, words, has_figures, tmp_path, capsys
):
    result = with_existing(result, existing)
    record = json.loads(json.dumps(result_record(result, tmp_path), allow_nan=False))["existing"]
    assert (record["stable"], record["figures"] is not None) == (stable, has_figures)
    display.result(result, tmp_path)
    files = render(result)
    assert all(
        words in text
        for text in (record["summary"], capsys.readouterr().out, Page(files["report.html"]).text)
    )
    assert ("Existing" in files["figures/sensitivity.svg"]) == has_figures


@given(st.floats(-1.5, 2.5), st.sampled_from([-1, 1]), st.integers(1, 2))
def test_the_phase_counts_the_unstable_roots(exponent, sign, integrators):
    below = np.polymul([1, *[0] * integrators], np.poly([-1, -3]))
    above = sign * 10**exponent * np.array([1, 0.2] if integrators > 1 else [1])
    hz = np.geomspace(1e-5, 1e3, 20_000)
    loop = (np.polyval(above, 2j * np.pi * hz) / np.polyval(below, 2j * np.pi * hz))[:, None, None]
    unstable = (np.roots(np.polyadd(above, below)).real > 0).sum()
    assert extra_unstable_poles(Points(hz, loop, np.ones_like(loop))) == unstable


def test_the_residual_leads_the_terminal_and_the_page(result, tmp_path, capsys):
    display.result(result, tmp_path)
    lines = capsys.readouterr().out.splitlines()
    starts = ["Residual length", "Floor", "Best at these margins", "Limits that bind", "RMS of length"]
    assert [line[: len(start)] for line, start in zip(lines[1:], starts, strict=False)] == starts
    assert " m RMS" in lines[1]
    assert ("from 2 to 300 Hz" in lines[1], "estimate" in lines[3], "gain margin" in lines[4]) == (True,) * 3
    files = render(result)
    text = Page(files["report.html"]).text
    assert text.index(f"Residual length (RMS) {worst_rms(OURS, BAND):.3g} m 2 Hz") < text.index(
        "Lock bandwidth"
    )
    assert f"{worst_rms(THEIRS, BAND) / worst_rms(OURS, BAND):.3g} times smaller" in text
    for plot in (
        "loop-gain",
        "nyquist",
        "sensitivity",
        "controller",
        "sensor-noise",
        "noise-1",
        "noise-actuator-1",
    ):
        assert "Existing" in files[f"figures/{plot}.svg"]


def test_a_witness_and_no_integrator(tmp_path, capsys):
    hz = HZ[::4]
    values = np.stack([1 / (1 + 1j * hz / CORNER_HZ), 0 * hz], axis=1)[..., None]
    Response(hz, values, outputs=["cavity", "witness"]).save(tmp_path / "plant.npz")

    class Gain(cavlock.Settings):
        def synthesize(self, problem):
            return cavlock.Outcome(problem.controller(control.ss(0.5, [[1, 1]], 0.1, [[3, 0.5]], DT)))

    with patch.dict(registered):
        cavlock.register("synthesizer", "gain", Gain)
        result = cavlock.run(
            cavlock.Study(
                format=1,
                plant={"file": tmp_path / "plant.npz"},
                noises={"floor": {"density": 1, "to": {"cavity": 1, "witness": 1}}},
                existing={"pi": {"integral": [[THEIRS, 0]]}},
                identify={"method": "subspace", "order": 1},
                synthesize={"method": "gain"},
                discretize={"sample_rate_hz": 1 / DT, "delay_s": 0},
            )
        )
    assert result.existing["stable"]  # though its PI comes with an integrator on the witness
    display.result(result, tmp_path)
    files, printed = render(result), capsys.readouterr().out
    text = Page(files["report.html"]).text
    assert ("in-loop" in printed, "in-loop" in text) == (True, True)
    assert "Lock bandwidth" not in printed[: printed.index("existing")] + text[: text.index("Beside the")]
    for plot, title in (("fit", "→ witness"), ("nyquist", "witness"), ("step", "witness / step")):
        assert title not in files[f"figures/{plot}.svg"]


def test_the_step_of_a_fast_loop_with_a_weak_integrator_is_resolved(result):
    quick = result.problem.controller(control.ss([[1, 0], [0, 0.9998]], [[1e-7], [0.02]], [[1, 1]], 0, DT))
    figures = result.problem.verify(quick)
    drawn = step_plot(replace(result, discrete=quick, figures=figures)).rows[0][0].curves[0]
    assert figures["lock_bandwidth_hz"] < 1e-3
    assert (np.abs(drawn.y - drawn.y[-1]) > 0.02).sum() > 5


def test_a_response_on_a_model_with_noises_of_its_own():
    w = 2 * np.pi * CORNER_HZ
    system = control.ss(-w, [[w, w]], [[1], [1]], 0)
    problem = Problem(Plant(system, noises=["w"], errors=["z"]), Timing(sample_rate_hz=1 / DT))
    design = problem.controller(sampled(OURS))
    problem = replace(problem, existing=as_response(OURS, 0.01, 4999))
    found = compared(problem, design, Side(problem.verify(design), None))
    exact = cavlock.noise_budget(design, problem).errors["z"].rms
    assert found.existing.noise.errors["z"].rms == pytest.approx(exact, rel=2e-3)


def test_a_controller_may_leave_a_sensor_out():
    model = Plant(control.ss(-600, 600, [[0], [1]], 0), sensors=["witness", "cavity"])
    noise = MeasuredNoise({"white": NoiseSource(1.0, {"witness": 1.0})})
    problem = Problem(model, Timing(sample_rate_hz=1 / DT), noise=noise)
    budget = cavlock.noise_budget(Controller(sampled(OURS), sensors=["cavity"]), problem)
    assert budget.in_loop
    assert [each.rms for each in budget.errors.values()] == pytest.approx([(0.5 / DT) ** 0.5, 0])


def test_the_step_plot_has_an_existing_system_but_no_response(result):
    def existing_curves(result):
        return [each for each in step_plot(result).rows[0][0].curves if each.label == "Existing controller"]

    (curve,) = existing_curves(result)
    # Its loop is far slower than the plant's lag, so the error decays at the rate of its integral gain.
    assert curve.y == pytest.approx(np.exp(-THEIRS * curve.x / 1e3), abs=0.05)
    assert curve.y[-1] < 0.7
    assert curve.style == "dash-dot"
    assert not existing_curves(with_existing(result, as_response(THEIRS)))
    assert not existing_curves(with_existing(result, Controller(control.ss(0, 1, -THEIRS, 0))))


def test_a_worse_export_is_told_with_the_residuals_unit_and_beside_an_infinite_margin(result):
    designed = {**result.figures, "gain_margin_db": None, "residual_rms": 1.0, "residual_rms_unit": "nm"}
    exported = Stage("export", "coarse", "", figures=designed | {"gain_margin_db": 12.0, "residual_rms": 2.0})
    (told,) = worse_as_exported(replace(result, figures=designed, stages=(exported,), export=Export({})))
    assert told.endswith("expect: residual length 2 nm, gain margin 12 dB.")
