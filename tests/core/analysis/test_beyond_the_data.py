"""What a verdict says of the things that a measurement does not show."""

import numpy as np
import pytest

import cavlock
from cavlock import CavlockError, Controller, Plant, Requirements, Response, verify
from cavlock.analysis.verdict.figures import GAIN_MARGIN
from cavlock.analysis.verdict.requirements import failures
from cavlock.cli import display
from cavlock.numerics import bilinear, state_space
from cavlock.report.quantities import figure_cell
from cavlock.results.record import rows_csv
from cavlock.systems.records import controller_record
from support.plants import lag

DT = 1e-4


def integrator(hz):
    return Controller(bilinear(state_space(0, 1, 2 * np.pi * hz, 0), DT), delay_s=DT)


def sweep(shape, hz, noise=0.0):
    scatter = np.random.default_rng(0).normal(size=(len(hz), 2)) @ [1, 1j]
    return Response(hz, shape(1j * hz) * (1 + noise * scatter))


def low_pass(s):
    return 1 / (1 + s / 1000)


SHORT = sweep(low_pass, np.geomspace(1, 300, 80))


def test_a_gain_margin_above_the_measurement_is_the_models_and_says_so(capsys):
    figures = verify(integrator(50), model=Plant(lag(1000)), measurements=[SHORT])
    whole = verify(
        integrator(50), measurements=[sweep(low_pass, np.geomspace(1, 1e5, 600))], unstable_poles=0
    )
    assert figures["gain_margin_db"] == pytest.approx(whole["gain_margin_db"], abs=0.05)
    assert (figures["gain_margin_basis"], "gain_margin_basis" in whole) == ("model", False)
    assert failures(figures, Requirements(gain_margin_db=whole["gain_margin_db"] + 1))
    assert "on the model" in figure_cell(GAIN_MARGIN, figures).remark
    display.figures(figures, ())
    assert "on the model" in capsys.readouterr().out


def test_with_no_model_it_is_not_measured(capsys):
    figures = verify(integrator(50), measurements=[SHORT], unstable_poles=0)
    assert (figures["gain_margin_db"], figures["gain_margin_basis"]) == (None, "not measured")
    assert figure_cell(GAIN_MARGIN, figures).text == "not measured"
    assert b"inf" not in rows_csv([figures], ["gain_margin_db"])
    display.figures(figures, ())
    assert "not measured" in capsys.readouterr().out


def test_a_margin_within_the_measurement_does_not_hide_a_lesser_one_above_it():
    # Three integrators cross -180 degrees at a high gain, too.
    zero = state_space(0, 1, 2 * np.pi * 2, 1)
    system = bilinear(state_space(0, 1, 2 * np.pi * 200, 0) * zero * zero, DT)
    figures = verify(Controller(system, delay_s=DT), model=Plant(lag(1000)), measurements=[SHORT])
    assert figures["measurements"][0]["gain_margin_db"] > 40
    assert figures["gain_margin_db"] == figures["model"]["gain_margin_db"] < 20


@pytest.mark.parametrize("hz", [np.geomspace(10, 2e4, 40), 10.0 * np.arange(1, 801)], ids=["log", "linear"])
@pytest.mark.parametrize("lag_deg", [5, 7, 10])
@pytest.mark.parametrize("sign", [1, -1])
def test_creep_is_no_reason_to_doubt_the_verdict(hz, lag_deg, sign):
    measured = sweep(lambda s: sign * (s / 10) ** (-lag_deg / 90) * low_pass(s), hz, 0.002)
    for gain in (30, -30):
        figures = verify(integrator(gain), measurements=[measured], unstable_poles=0)
        assert figures["stable"] == (gain * sign > 0)
        assert not any("guess" in warning for warning in figures["warnings"])


def test_a_lead_at_the_first_point_is_still_doubted():
    measured = sweep(lambda s: s / (s + 2.5) * low_pass(s), np.geomspace(10, 2e4, 40))
    figures = verify(integrator(30), measurements=[measured], unstable_poles=0)
    assert any("guess" in warning for warning in figures["warnings"])


HZ = np.geomspace(2, 1e4, 120)


def test_a_plant_that_looks_unstable_is_refused_until_its_poles_are_given():
    measured, slow = sweep(lambda s: 1 / (1 - 0.2 * s / 400 + (s / 400) ** 2), HZ, 0.01), integrator(2)
    stored = {"format": 1, "discrete": controller_record(slow)}
    with pytest.raises(CavlockError, match=r"looks like that of an unstable plant.*--unstable-poles"):
        verify(slow, measurements=[measured])
    with pytest.raises(CavlockError, match="looks like that of an unstable plant"):
        cavlock.check(stored, measured)
    assert not cavlock.check(stored, measured, unstable_poles=2)["stable"]
    assert cavlock.check(stored, measured, unstable_poles=0)["stable"]  # the user's word is taken


def test_delay_noise_and_a_right_half_plane_zero_are_not_taken_for_instability():
    measured = sweep(lambda s: (1 - s / 300) / (1 + s / 300) * low_pass(s) * np.exp(-s / 2000), HZ, 0.03)
    assert verify(integrator(5), measurements=[measured])["stable"]


def test_a_measurement_that_cannot_be_fitted_says_what_was_assumed():
    figures = verify(integrator(5), measurements=[sweep(low_pass, np.geomspace(1, 1e4, 5))])
    assert any("was taken to be stable" in warning for warning in figures["warnings"])
